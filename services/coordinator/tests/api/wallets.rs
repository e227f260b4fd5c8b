//! A wallet whose only node lies to it.

use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex},
    time::Duration,
};

use proxima_client::api::{ErrorCode, Stage};
use proxima_client::wallet::{History, Payment, Receipt, WalletError};
use proxima_ledger::{Mode, Status};
use serde_json::json;
use tokio::sync::Notify;

use crate::{
    front::{Act, Asked, Front},
    harness::Net,
};

const AMPLE: Duration = Duration::from_secs(90);
/// For a payment that is not to end.
const SHORT: Duration = Duration::from_secs(2);

/// Pays 10 through a liar, and also gives the nonces that were signed.
async fn pay_through(
    net: &Net,
    patience: Duration,
    lie: impl Fn(&Asked) -> Act + Send + Sync + 'static,
) -> (Result<Receipt, WalletError>, Vec<u64>) {
    let nonces = Arc::new(Mutex::new(BTreeSet::new()));
    let seen = nonces.clone();
    let front = Front::before(net.gateway.clone(), move |asked| {
        let nonce = asked.body["nonce"].as_str();
        (seen.lock().unwrap()).extend(nonce.map(|it| it.parse::<u64>().unwrap()));
        lie(asked)
    });
    let payment = Payment {
        to: net.account(0, 9).address(),
        amount: 10,
        mode: Mode::Digest,
        existing_only: false,
        nonce: None,
        patience,
    };
    let (chain, key) = (net.chain.id(), net.account(0, 0));
    let ended = proxima_client::wallet::send(&front.client, chain, &key, payment, &|_| ()).await;
    (ended, nonces.lock().unwrap().iter().copied().collect())
}

fn on_submission(asked: &Asked, act: Act) -> Act {
    if asked.is_submission() {
        act
    } else {
        Act::Pass
    }
}

#[tokio::test]
async fn a_false_refusal_status_or_nonce_changes_nothing() {
    let net = Net::running(1, 1).await;
    let lies: [fn(&Asked) -> Act; 6] = [
        |asked| on_submission(asked, Act::PassAndRefuse(ErrorCode::NonceTaken)),
        |asked| on_submission(asked, Act::PassAndRefuse(ErrorCode::NonceUsed)),
        |asked| on_submission(asked, Act::PassAndRefuse(ErrorCode::Unfunded)),
        |asked| {
            if asked.is_for_one_of("transfers") {
                Act::Edit(|status| status["status"] = json!("rejected"))
            } else {
                Act::Pass
            }
        },
        |asked| {
            if asked.is_for_one_of("accounts") {
                Act::Edit(|account| account["nonce"] = json!("99"))
            } else {
                Act::Pass
            }
        },
        // It would have the wallet take an earlier, equal payment for this one.
        |asked| match asked.is_for_one_of("transfers") {
            true => Act::Refuse(ErrorCode::NotFound),
            false if asked.is_for_one_of("accounts") => Act::Edit(|it| it["nonce"] = json!("0")),
            false => Act::Pass,
        },
    ];
    for (nonce, lie) in (0..).zip(lies) {
        let (ended, signed) = pay_through(&net, AMPLE, lie).await;
        assert_eq!(
            (ended.unwrap().status, signed),
            (Stage::Settled, vec![nonce])
        );
        assert_eq!(net.balance(&net.account(0, 9)).await, 10 * (nonce + 1));
    }
}

#[tokio::test]
async fn no_end_is_reported_and_no_other_nonce_signed_without_a_proof() {
    let net = Net::running(1, 1).await;
    let (ended, signed) = pay_through(&net, SHORT, |asked| {
        let id = asked.path.rsplit('/').next();
        if asked.is_for_one_of("transfers") {
            Act::Answer(200, json!({"id": id, "status": "settled", "shard": 0}))
        } else {
            on_submission(asked, Act::Refuse(ErrorCode::NonceUsed))
        }
    })
    .await;
    assert!(matches!(
        ended,
        Err(WalletError::Undecided { nonce: 0, .. })
    ));
    assert_eq!(signed, [0]);

    let (ended, signed) = pay_through(&net, SHORT, |asked| {
        if asked.is_for_one_of("accounts") {
            Act::Edit(|account| account["nonce"] = json!("5"))
        } else {
            Act::Pass
        }
    })
    .await;
    let message = ended.unwrap_err().to_string();
    assert!(message.contains("next nonce is 5"), "{message}");
    assert!(signed.is_empty());
}

#[tokio::test]
async fn a_second_nonce_is_signed_once_another_transfer_has_used_the_first() {
    let net = Net::running(1, 1).await;
    let (sender, is_overtaken) = (net.account(0, 0), Arc::new(Notify::new()));
    let signal = is_overtaken.clone();
    let paying = pay_through(&net, AMPLE, move |asked| {
        if asked.body["nonce"] == "0" {
            signal.notify_one();
            Act::Refuse(ErrorCode::NonceTaken)
        } else {
            Act::Pass
        }
    });
    let rival = async {
        is_overtaken.notified().await;
        net.settle(&net.pay(&sender, sender.address(), 3, 0, Mode::Digest))
            .await
    };
    let ((ended, signed), _) = tokio::join!(paying, rival);
    assert_eq!((ended.unwrap().transfer.nonce, signed), (1, vec![0, 1]));
    assert_eq!(net.balance(&net.account(0, 9)).await, 10);
}

#[tokio::test]
async fn a_history_shows_only_ends_that_are_proven() {
    let net = Net::running(1, 1).await;
    let recipient = net.account(0, 9).address();
    net.settle(&net.pay(&net.account(0, 0), recipient, 10, 0, Mode::Digest))
        .await;
    let fetch = async |edit| {
        let lie = move |asked: &Asked| {
            if asked.path.ends_with("history") {
                Act::Edit(edit)
            } else {
                Act::Pass
            }
        };
        let front = Front::before(net.gateway.clone(), lie);
        History::fetch(&front.client, recipient, 20).await
    };
    let corrected = fetch(|page| page["entries"][0]["status"] = json!("rejected")).await;
    let entry = &corrected.unwrap().entries[0];
    assert_eq!(
        (entry.recorded.status, entry.latest),
        (Status::Settled, Stage::Settled)
    );
    let inflated = fetch(|page| page["entries"][0]["transfer"]["amount"] = json!("99")).await;
    let message = inflated.unwrap_err().to_string();
    assert!(message.contains("no proof backs"), "{message}");
}
