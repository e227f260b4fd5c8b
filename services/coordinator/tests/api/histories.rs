//! The history that the gateway gives when validators keep different blocks, and one lies.

use std::sync::{Arc, Mutex};

use proxima_client::api::{HistoryEntry, HistoryPage, HistoryQuery, TransferView};
use proxima_ledger::{Height, Mode, Status};
use serde_json::json;

use crate::{
    front::{Act, start_behind_fronts},
    harness::{Net, draft},
};

#[tokio::test]
async fn one_validator_can_neither_lengthen_nor_shorten_it() {
    let pages = Arc::new(Mutex::new(Vec::<HistoryPage>::new()));
    let served = pages.clone();
    let (net, _fronts) = start_behind_fronts(Net::plan(1, 4), move |(_, index), asked| {
        if asked.path.ends_with("/history") {
            return Act::Answer(200, json!(served.lock().unwrap()[index as usize]));
        }
        Act::Pass
    })
    .await;
    let key = net.account(0, 0);
    let page = |heights: &[u64], has_next: bool, oldest: u64| {
        let entry = |height: &u64| {
            let transfer = draft(&key, key.address(), 1, *height, Mode::Digest);
            HistoryEntry {
                height: Height(*height),
                status: Status::Settled,
                transfer: TransferView::new(transfer, net.chain.id()),
            }
        };
        HistoryPage {
            entries: heights.iter().map(entry).collect(),
            next: (heights.last().filter(|_| has_next)).map(|last| format!("{last}-0")),
            pruned_before: Some(Height(oldest)).filter(|_| oldest > 1),
        }
    };
    let honest = [
        page(&[35, 25, 15, 5], false, 1),
        page(&[35, 25, 15], false, 10),
        page(&[35, 25], false, 20),
    ];
    // The archive's page is full just where the entries of the others end.
    let full = [
        page(&[35, 25], true, 1),
        page(&[35, 25], false, 20),
        page(&[35], false, 30),
    ];
    let going_on = [1, 10, 20].map(|oldest| page(&[35, 25], true, oldest));
    for (fourth, others, expected) in [
        (page(&[35], false, 30), &honest, honest[1].clone()),
        (page(&[], false, 1_000), &honest, honest[1].clone()),
        (
            page(&[99, 35, 25, 15, 5], false, 1),
            &honest,
            honest[1].clone(),
        ),
        (page(&[35, 15, 5], false, 1), &honest, honest[1].clone()),
        (page(&[], false, 40), &full, page(&[35, 25], false, 25)),
        (page(&[35, 25], false, 2), &going_on, going_on[1].clone()),
    ] {
        *pages.lock().unwrap() = [&[fourth][..], others].concat();
        let query = HistoryQuery::default();
        let answer = net.gateway.history(key.address(), &query).await;
        assert_eq!(answer, Ok(expected));
    }
}
