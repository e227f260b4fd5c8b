use proxima_cluster::NodeId;
use proxima_ledger::{Lane, Mode, ShardId};
use proxima_store::coordinator_schema;
use tokio::time::sleep;

use super::{
    drill::{COORDINATOR, Drill, whole_machine},
    traffic::Stream,
    validators::OUTAGE,
};
use crate::harness::{Database, wait_until};

/// How many of prepare, vote, commit and ack have been emitted, when they are the only `2pc` items.
async fn steps_emitted(drill: &Drill) -> u64 {
    let mut steps = 0;
    for source in 0..2 {
        let lane = Lane {
            source: ShardId(source),
            destination: ShardId(1 - source),
            mode: Mode::TwoPhase,
        };
        let outbound = drill.status(source, 0).await.outbound;
        steps += outbound
            .iter()
            .find(|each| each.lane == lane)
            .map_or(0, |each| each.sent.0);
    }
    steps
}

#[tokio::test]
async fn the_coordinator_is_killed_at_each_step_of_two_phase_commit() {
    // Each step crosses four delayed links, which leaves time to kill its carrier half way.
    let (room, database) = (whole_machine().await, Database::create().await);
    let mut drill = Drill::start_on(
        room,
        database,
        "--link-delay 200ms",
        &[Mode::Receipt, Mode::Digest],
    )
    .await;
    let stream = Stream::open(&drill.network, "steps", 0, Mode::TwoPhase).await;
    drill
        .network
        .gateway()
        .submit(&stream.transfer(0))
        .await
        .unwrap();
    for (step, name) in (1..).zip(["prepare", "vote", "commit", "ack"]) {
        wait_until(name, async || steps_emitted(&drill).await >= step).await;
        drill.network.kill(COORDINATOR).await;
        let stage = (
            steps_emitted(&drill).await,
            drill.status(0, 0).await.open_escrows,
        );
        assert_eq!(stage, (step, 1), "the {name} was to be caught on its way");
        drill.network.restart(COORDINATOR).await;
    }
    drill
        .traffic
        .assert_resumes("the coordinator was killed four times")
        .await;
    wait_until("the source to forget", async || {
        drill.status(0, 0).await.open_escrows == 0
    })
    .await;
    assert_eq!(stream.credits(&drill.network.gateway()).await.unwrap(), 1);
    drill.finish().await;
}

#[tokio::test]
async fn the_coordinator_is_wiped_after_a_long_absence() {
    let mut drill = Drill::start("").await;
    drill.network.kill(COORDINATOR).await;
    let chain = drill.network.dir().genesis().unwrap().chain_id();
    drill.database.drop_schema(&coordinator_schema(chain)).await;
    sleep(OUTAGE).await;
    drill.network.restart(COORDINATOR).await;
    drill
        .traffic
        .assert_resumes("a wiped coordinator came back")
        .await;
    drill.finish().await;
}

#[tokio::test]
async fn two_replicas_split_the_lanes_and_one_covers_for_the_other() {
    let mut drill = Drill::start("--coordinators 2").await;
    let replicas = [0, 1].map(|replica| NodeId::Coordinator { replica });
    for replica in replicas {
        let node = drill.network.client(replica).node();
        let has_carried = async || {
            node.metrics()
                .await
                .unwrap()
                .sum("proxima_lane_batches_total", &[])
                > 0.0
        };
        wait_until("each replica to carry batches", has_carried).await;
    }
    for (killed, survivor) in [(replicas[0], replicas[1]), (replicas[1], replicas[0])] {
        drill.traffic.send_to(drill.network.client(survivor));
        drill.network.kill(killed).await;
        drill
            .traffic
            .assert_resumes(&format!("{killed} was killed"))
            .await;
        drill.network.restart(killed).await;
    }
    drill.finish().await;
}
