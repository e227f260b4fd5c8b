//! Validators that are killed while they save, fetch or prune. A lock on a table holds each one in
//! the middle of that work until it is dead.

use proxima_cluster::NodeId;
use proxima_ledger::{Height, ShardId, ValidatorIndex};
use proxima_store::validator_schema;

use super::drill::{COORDINATOR, Drill};
use crate::harness::{validator, wait_until};

const RETENTION: &str = "--retain-blocks 8 --snapshot-blocks 4";

fn schema(drill: &Drill, index: u32) -> String {
    let chain = drill.network.dir().genesis().unwrap().chain_id();
    validator_schema(chain, ShardId(0), ValidatorIndex(index))
}

async fn wipe(drill: &mut Drill, index: u32) -> NodeId {
    let node = validator(0, index);
    drill.network.kill(node).await;
    drill.database.drop_schema(&schema(drill, index)).await;
    node
}

async fn wait_until_synced(drill: &Drill, node: NodeId) {
    wait_until("it to vote from a snapshot", async || {
        drill
            .network
            .metric(node, "proxima_state_syncs_total")
            .await
            >= Some(1.0)
            && drill.network.client(node).readyz().await.is_ok()
    })
    .await;
}

#[tokio::test]
async fn a_validator_is_killed_while_it_saves_a_snapshot_prunes_and_fetches_one() {
    let mut drill = Drill::start(RETENTION).await;
    let node = validator(0, 1);
    drill.network.wait_until_pruned(node, Height(1)).await;
    // Of all its work only pruning reads `history`.
    for table in ["snapshot_chunks", "history"] {
        let mut lock = drill
            .database
            .lock(&format!("{}.{table}", schema(&drill, 1)))
            .await;
        lock.wait_until_wanted().await;
        drill.network.kill(node).await;
        drop(lock);
        drill.network.restart(node).await;
        let height = drill.status(0, 0).await.height;
        drill.network.wait_until_pruned(node, height).await;
    }

    // With a peer paused, a wiped validator makes its tables and then waits.
    wipe(&mut drill, 1).await;
    drill.network.signal(validator(0, 0), "STOP");
    drill.network.restart(node).await;
    drill.status(0, 1).await;
    // It has saved the chunks by the time that it reads `escrows`, to install them.
    let mut lock = drill
        .database
        .lock(&format!("{}.escrows", schema(&drill, 1)))
        .await;
    drill.network.signal(validator(0, 0), "CONT");
    lock.wait_until_wanted().await;
    drill.network.kill(node).await;
    drop(lock);
    drill.network.restart(node).await;
    wait_until_synced(&drill, node).await;

    drill.network.kill(validator(0, 3)).await;
    drill
        .traffic
        .assert_resumes("a validator that joined was needed for the quorum")
        .await;
    drill.network.restart(validator(0, 3)).await;
    drill.finish().await;
}

#[tokio::test]
async fn batches_that_are_undelivered_survive_pruning_and_the_loss_of_every_store_in_turn() {
    let mut drill = Drill::start(RETENTION).await;
    drill
        .network
        .wait_until_pruned(validator(0, 0), Height(20))
        .await;
    drill.network.kill(COORDINATOR).await;
    drill.traffic.pause();
    let stream = drill.traffic.stream(0);
    let node = drill.network.client(validator(0, 0));
    let first_height = drill.status(0, 0).await.height;
    while drill.status(0, 0).await.height.0 < first_height.0 + 16 {
        stream.debit(&node).await;
    }
    drill
        .network
        .wait_until_pruned(validator(0, 0), first_height.next())
        .await;
    for index in 0..4 {
        let node = wipe(&mut drill, index).await;
        drill.network.restart(node).await;
        wait_until_synced(&drill, node).await;
    }
    drill.network.restart(COORDINATOR).await;
    drill.finish().await;
}
