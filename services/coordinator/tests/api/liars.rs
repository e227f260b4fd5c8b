//! The gateway before one shard of four, whose first validator lies.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use futures_util::future::join_all;
use proxima_client::{
    Client,
    api::{ErrorCode, HistoryQuery, Stage, Submission},
};
use proxima_ledger::{Height, Mode, ShardId, Status, TransferId};
use proxima_testkit::OPENING_BALANCE;
use serde_json::json;

use crate::{
    front::{Act, Asked, Front, start_behind_fronts},
    harness::{Net, Raw, eventually, listener, ready, scrape, url_of},
};

async fn with_liar(lie: fn(&Asked) -> Act) -> (Net, Vec<Front>) {
    let mut net = Net::plan(1, 4);
    net.config.timing.failover_ms = Some(3_000);
    let lie = move |seat, asked: &Asked| match seat {
        (0, 0) => lie(asked),
        _ => Act::Pass,
    };
    start_behind_fronts(net, lie).await
}

/// Pays 10 to an account that genesis does not fund.
fn ten(net: &Net, nonce: u64) -> Submission {
    let (sender, recipient) = (net.account(0, 0), net.account(0, 9));
    net.pay(&sender, recipient.address(), 10, nonce, Mode::Digest)
}

fn id_of(net: &Net, submission: &Submission) -> TransferId {
    submission.signed.transfer.id(net.chain.id())
}

/// Asks a gateway that has not met the liar yet.
async fn afresh<T>(net: &Net, ask: impl AsyncFnOnce(&Client) -> T) -> T {
    let port = listener();
    let gateway = Client::new(&url_of(&port)).unwrap();
    let replica = net.replica(port);
    ready(&gateway).await;
    let answer = ask(&gateway).await;
    replica.stop().await.unwrap();
    answer
}

/// Nothing is sent twice here, so it is the gateway that has to get the transfers through.
async fn what_is_sent_once_settles(lie: fn(&Asked) -> Act) {
    let (net, fronts) = with_liar(lie).await;
    let single = ten(&net, 0);
    let id = net.gateway.submit(&single).await.unwrap();
    assert_eq!((id, fronts[0].submissions()), (id_of(&net, &single), 1));
    net.reaches(id, Stage::Settled).await;
    net.settle(&ten(&net, 1)).await;
    assert_eq!(fronts[0].submissions(), 1, "the gateway went back");
    let failovers = scrape(&net.gateway).await;
    assert!(failovers.sum("proxima_gateway_failovers_total", &[]) >= 1.0);

    let array: Vec<_> = (2..50).map(|nonce| ten(&net, nonce)).collect();
    let ids: Vec<_> = array.iter().map(|it| Ok(id_of(&net, it))).collect();
    afresh(&net, async |gateway| {
        assert_eq!(gateway.submit_all(&array).await.unwrap(), ids);
        let is_paid = async || (net.balance(&net.account(0, 9)).await == 500).then_some(());
        eventually("the array settles", is_paid).await;
    })
    .await;
    assert_eq!(fronts[0].submissions(), 2);
}

#[tokio::test]
async fn a_false_conflict_is_not_passed_on() {
    what_is_sent_once_settles(|asked| {
        if asked.is_submission() {
            Act::PassAndRefuse(ErrorCode::NonceTaken)
        } else {
            Act::Pass
        }
    })
    .await;
}

#[tokio::test]
async fn a_validator_that_is_always_busy_is_left() {
    what_is_sent_once_settles(|asked| {
        if asked.is_submission() {
            Act::Refuse(ErrorCode::PoolFull)
        } else {
            Act::Pass
        }
    })
    .await;
}

#[tokio::test]
async fn a_validator_that_stays_ready_and_never_answers_a_submission_is_left() {
    what_is_sent_once_settles(|asked| {
        if asked.is_submission() {
            Act::Stall
        } else {
            Act::Pass
        }
    })
    .await;
}

#[tokio::test]
async fn what_a_validator_accepts_drops_and_calls_pending_is_sent_to_another() {
    what_is_sent_once_settles(|asked| {
        let accepted = json!({"id": TransferId([7; 32])});
        match asked.body.as_array() {
            Some(array) => Act::Answer(200, json!(vec![accepted; array.len()])),
            None if asked.is_submission() => Act::Answer(202, accepted),
            None if asked.is_for_one_of("transfers") => {
                let id = asked.path.rsplit('/').next();
                Act::Answer(200, json!({"id": id, "status": "pending", "shard": 0}))
            }
            None => Act::Pass,
        }
    })
    .await;
}

#[tokio::test]
async fn real_overload_does_not_multiply_the_traffic() {
    let busy = |_, asked: &Asked| {
        if asked.is_submission() {
            Act::Refuse(ErrorCode::PoolFull)
        } else {
            Act::Pass
        }
    };
    let (net, fronts) = start_behind_fronts(Net::plan(1, 4), busy).await;
    let transfers: Vec<_> = (0..200).map(|nonce| ten(&net, nonce)).collect();
    for some in transfers.chunks(50) {
        for answer in join_all(some.iter().map(|it| net.gateway.submit(it))).await {
            assert_eq!(answer.unwrap_err().code(), Some(ErrorCode::PoolFull));
        }
    }
    let sent: usize = fronts.iter().map(Front::submissions).sum();
    assert!((201..=250).contains(&sent), "{sent} requests for 200");
}

/// Settles a payment, and expects the truth about it from gateways that ask the liar first.
async fn reads_are_true(lie: fn(&Asked) -> Act) {
    let (net, _fronts) = with_liar(lie).await;
    let (id, recipient) = (net.settle(&ten(&net, 0)).await, net.account(0, 9).address());
    for seat in net.seats() {
        let has_block = async || net.validator(seat).proof(id).await.ok().flatten();
        eventually("each validator has the block", has_block).await;
    }
    let status = afresh(&net, async |it| it.transfer(id).await).await;
    assert_eq!(status.unwrap().unwrap().status, Stage::Settled);
    let unknown = afresh(&net, async |it| it.transfer(TransferId([7; 32])).await).await;
    assert_eq!(unknown, Ok(None));
    let proof = afresh(&net, async |it| it.proof(id).await).await;
    let proven = proof.unwrap().unwrap().verify(&net.chain).unwrap();
    assert_eq!(proven.status, Status::Settled);
    let account = afresh(&net, async |it| it.account(recipient).await).await;
    let account = account.unwrap();
    assert_eq!((account.balance, account.nonce), (10, 0));
    assert_eq!(account.height, proven.height);
    let query = HistoryQuery::default();
    let history = afresh(&net, async |it| it.history(recipient, &query).await).await;
    let entries = history.unwrap().entries.into_iter();
    let entries: Vec<_> = entries.map(|it| (it.transfer.id, it.status)).collect();
    assert_eq!(entries, [(id, Status::Settled)]);
    let poll = async |it: &Client| {
        it.shard_outcomes(ShardId(0), Height(1), Duration::ZERO)
            .await
    };
    let page = afresh(&net, poll).await.unwrap();
    let outcomes: Vec<_> = page.blocks.iter().flat_map(|block| block.iter()).collect();
    assert_eq!(
        (page.tip, outcomes),
        (proven.height, vec![(id, Status::Settled)])
    );
    assert_eq!(page.blocks.iter().map(|block| block.items).sum::<u32>(), 1);
}

#[tokio::test]
async fn false_statuses_proofs_accounts_histories_and_outcomes_are_not_passed_on() {
    reads_are_true(|asked| match asked.path.rsplit('/').next().unwrap() {
        "proof" => Act::Edit(|proof| proof["status"] = json!("rejected")),
        "history" => Act::Edit(|page| page["entries"] = json!([])),
        "outcomes" => Act::Edit(|page| {
            page["tip"] = json!(99);
            for block in page["blocks"].as_array_mut().unwrap() {
                block["rejected"] = std::mem::replace(&mut block["settled"], json!([]));
            }
        }),
        id if asked.is_for_one_of("transfers") => Act::Answer(
            200,
            json!({"id": id, "status": "rejected", "shard": 0, "height": 1}),
        ),
        _ if asked.is_for_one_of("accounts") => Act::Answer(
            200,
            json!({"balance": "0", "nonce": "7", "shard": 0, "height": 99}),
        ),
        _ => Act::Pass,
    })
    .await;
}

#[tokio::test]
async fn a_false_count_of_a_blocks_items_is_not_passed_on() {
    reads_are_true(|asked| match &*asked.path {
        "/v1/outcomes" => Act::Edit(|page| {
            for block in page["blocks"].as_array_mut().unwrap() {
                block["items"] = json!(4_096);
            }
        }),
        _ => Act::Pass,
    })
    .await;
}

#[tokio::test]
async fn a_false_404_is_not_passed_on() {
    reads_are_true(|asked| {
        if asked.is_submission() {
            Act::Pass
        } else {
            Act::Refuse(ErrorCode::NotFound)
        }
    })
    .await;
}

#[tokio::test]
async fn an_old_balance_from_a_liar_and_a_laggard_loses_to_the_new_one() {
    let old = json!({"balance": OPENING_BALANCE, "nonce": "0", "shard": 0, "height": 0});
    let stale = move |seat: (u16, u32), asked: &Asked| {
        if asked.is_for_one_of("accounts") && seat.1 < 2 {
            Act::Answer(200, old.clone())
        } else {
            Act::Pass
        }
    };
    let (net, _fronts) = start_behind_fronts(Net::plan(1, 4), stale).await;
    let (id, sender) = (net.settle(&ten(&net, 0)).await, net.account(0, 0).address());
    for seat in net.seats() {
        let has_block = async || net.validator(seat).proof(id).await.ok().flatten();
        eventually("each validator has the block", has_block).await;
    }
    let account = afresh(&net, async |it| it.account(sender).await).await;
    assert_eq!(account.unwrap().balance, OPENING_BALANCE - 10);
}

#[tokio::test]
async fn one_validator_alone_gives_no_balance_but_can_prove_a_status() {
    let are_syncing = Arc::new(AtomicBool::new(false));
    let switch = are_syncing.clone();
    let lie = move |seat: (u16, u32), _: &Asked| match seat.1 {
        0 => Act::Refuse(ErrorCode::Syncing),
        1 | 2 if switch.load(Relaxed) => Act::Refuse(ErrorCode::Syncing),
        _ => Act::Pass,
    };
    let (net, _fronts) = start_behind_fronts(Net::plan(1, 4), lie).await;
    let (id, recipient) = (net.settle(&ten(&net, 0)).await, net.account(0, 9));
    assert_eq!(net.balance(&recipient).await, 10);

    are_syncing.store(true, Relaxed);
    net.reaches(id, Stage::Settled).await;
    Raw::get(
        &net.gateway,
        &format!("/v1/accounts/{}", recipient.address()),
    )
    .await
    .assert_refused(503, "unavailable", "shard 0");
}
