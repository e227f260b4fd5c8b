use proxima_client::api::{ErrorCode, Stage};
use proxima_ledger::Mode;

use super::{
    drill::{COORDINATOR, Drill, whole_machine},
    traffic::{RESUME_DEADLINE, Stream},
};
use crate::harness::{Database, Network, room_for, validator, wait_until};

#[tokio::test]
async fn a_nonce_gap_holds_back_its_sender_alone_until_it_is_filled() {
    let drill = Drill::start("").await;
    let stream = Stream::open(&drill.network, "gap", 0, Mode::Digest).await;
    let gateway = drill.network.gateway();
    let behind_gap = gateway.submit(&stream.transfer(1)).await.unwrap();
    drill.traffic.assert_resumes("a nonce was left out").await;
    assert_eq!(
        gateway.transfer(behind_gap).await.unwrap().unwrap().status,
        Stage::Pending
    );

    // Through another validator than the one that took the first.
    drill
        .network
        .client(validator(0, 2))
        .submit(&stream.transfer(0))
        .await
        .unwrap();
    let settles = wait_until("both to settle", async || {
        stream.credits(&gateway).await.unwrap() == 2
    });
    tokio::time::timeout(RESUME_DEADLINE, settles)
        .await
        .expect("the gap was filled");
    drill.finish().await;
}

#[tokio::test]
async fn lanes_left_undelivered_on_an_idle_network_need_no_new_traffic() {
    let (_room, database) = (whole_machine().await, Database::create().await);
    let mut network = Network::start(&database.flag()).await;
    let mut streams = Vec::new();
    for mode in Mode::ALL {
        streams.push(Stream::open(&network, "idle", 0, mode).await);
    }
    network.kill(COORDINATOR).await;
    let source = network.client(validator(0, 0));
    for stream in &streams {
        let id = source.submit(&stream.transfer(0)).await.unwrap();
        let is_debited = async || {
            source
                .transfer(id)
                .await
                .unwrap()
                .is_some_and(|it| it.status == Stage::InFlight)
        };
        wait_until("the debit", is_debited).await;
    }
    // The batches must now come from the stores, and the hints are gone.
    network.stop("TERM").await;
    network.resume(&database.flag()).await;
    let gateway = network.gateway();
    let all_settle = async {
        for stream in &streams {
            wait_until("the credit", async || {
                stream.credits(&gateway).await.unwrap() == 1
            })
            .await;
        }
    };
    tokio::time::timeout(RESUME_DEADLINE, all_settle)
        .await
        .expect("the network is back");
    network.audit().await;
}

#[tokio::test]
async fn a_hot_destination_slows_its_sources_and_starves_nobody() {
    let (_room, database) = (room_for(1).await, Database::create().await);
    let mut network = Network::init(&format!("{} --block-items 20", database.flag())).await;
    // Shard 1 makes blocks at a third of shard 0's pace, so its lanes back up.
    for index in 0..4 {
        network.configure(validator(0, index), "[limits]\nlane_backlog_items = 40");
        network.configure(validator(1, index), "[timing]\nblock_interval_ms = 400");
    }
    network.resume("").await;
    let gateway = network.gateway();
    let mut hot = Vec::new();
    for mode in Mode::ALL {
        hot.push(Stream::open(&network, "hot", 0, mode).await);
    }
    let own = Stream::open(&network, "own", 1, Mode::Receipt).await;

    let (mut sent, mut refusals) = ([0; 3], 0);
    let mut press = async || {
        for (stream, sent) in hot.iter().zip(&mut sent) {
            let transfers: Vec<_> = (*sent..*sent + 2)
                .map(|nonce| stream.transfer(nonce))
                .collect();
            for answer in gateway.submit_all(&transfers).await.unwrap() {
                match answer {
                    Ok(_) => *sent += 1,
                    Err(error) if error.code == ErrorCode::LaneBacklog => refusals += 1,
                    Err(error) => panic!("{error:?}"),
                }
            }
        }
        refusals
    };
    wait_until("a lane to fill", async || press().await > 0).await;
    gateway.submit(&own.transfer(0)).await.unwrap();
    wait_until("the hot shard's own transfer", async || {
        press().await;
        own.credits(&gateway).await.unwrap() == 1
    })
    .await;

    for (stream, sent) in hot.iter().zip(sent) {
        wait_until("the lane to drain", async || {
            stream.credits(&gateway).await.unwrap() == sent
        })
        .await;
    }
    network.audit().await;
}
