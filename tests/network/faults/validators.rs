use std::time::Duration;

use proxima_ledger::{ShardId, ValidatorIndex};
use proxima_store::validator_schema;
use tokio::time::sleep;

use super::drill::Drill;
use crate::harness::{Running, validator, wait_until};

/// Longer than the longest view, a link's patience and a query's deadline, so that every kind of
/// waiting has given up by the time that the fault is healed.
pub const OUTAGE: Duration = Duration::from_secs(8);

#[tokio::test]
async fn the_leader_is_killed() {
    let mut drill = Drill::start("").await;
    let mut leaders = Vec::new();
    for shard in 0..2 {
        let leader = validator(shard, drill.status(shard, 0).await.leader.0);
        drill.network.kill(leader).await;
        leaders.push(leader);
    }
    drill
        .traffic
        .assert_resumes("the leaders were killed")
        .await;
    for leader in leaders {
        drill.network.restart(leader).await;
    }
    drill.finish().await;
}

#[tokio::test]
async fn each_validator_is_killed_as_soon_as_the_last_is_back() {
    let mut drill = Drill::start("").await;
    for index in 0..4 {
        let node = validator(0, index);
        drill.network.kill(node).await;
        drill
            .traffic
            .assert_resumes(&format!("{node} was killed"))
            .await;
        drill.network.restart(node).await;
    }
    drill.finish().await;
}

#[tokio::test]
async fn every_node_is_killed_at_once() {
    let mut drill = Drill::start("").await;
    let nodes: Vec<_> = drill
        .network
        .roster
        .nodes
        .iter()
        .map(|entry| entry.node)
        .collect();
    for node in &nodes {
        drill.network.signal(*node, "STOP");
    }
    drill.traffic.pause();
    for node in &nodes {
        drill.network.kill(*node).await;
    }
    for node in nodes {
        drill.network.restart(node).await;
    }
    drill.network.wait_until_level().await;
    drill
        .traffic
        .assert_no_credit_is_lost(&drill.network.gateway())
        .await;
    drill.traffic.send_to(drill.network.gateway());
    drill.traffic.assert_resumes("every node was killed").await;
    drill.finish().await;
}

#[tokio::test]
async fn one_process_is_paused_and_then_a_second_which_costs_the_quorum() {
    let drill = Drill::start("").await;
    // The first is the one that the gateway asks.
    let (first, second) = (validator(0, 0), validator(0, 2));
    drill.network.signal(first, "STOP");
    drill.traffic.assert_resumes("a validator was paused").await;
    drill.network.signal(second, "STOP");
    sleep(OUTAGE).await;
    // The one that is further behind has to catch up before there is a quorum again.
    drill.network.signal(first, "CONT");
    drill.traffic.assert_resumes("the quorum came back").await;
    drill.network.signal(second, "CONT");
    drill.finish().await;
}

#[tokio::test]
async fn a_wiped_validator_sits_out_catches_up_and_then_counts_again() {
    let mut drill = Drill::start("").await;
    let (wiped, other) = (validator(1, 0), validator(1, 3));
    drill.network.kill(wiped).await;
    let chain = drill.network.dir().genesis().unwrap().chain_id();
    drill
        .database
        .drop_schema(&validator_schema(chain, ShardId(1), ValidatorIndex(0)))
        .await;
    drill.network.restart(wiped).await;
    let client = drill.network.client(wiped);
    wait_until("the wiped validator to vote again", async || {
        client.readyz().await.is_ok()
    })
    .await;
    assert!(
        drill.network.log(wiped).contains("nothing is signed"),
        "{}",
        drill.network.log(wiped)
    );

    drill.network.kill(other).await;
    drill
        .traffic
        .assert_resumes("a wiped validator was needed for the quorum")
        .await;
    drill.network.restart(other).await;
    drill.finish().await;
}

#[tokio::test]
async fn of_two_processes_on_one_store_the_first_stops() {
    let mut drill = Drill::start("").await;
    let node = validator(0, 1);
    let mut command = drill.network.sandbox.command("validator --config");
    command.arg(drill.network.dir().config_file(node));
    command.envs(["PROXIMA_API_LISTEN", "PROXIMA_PEER_LISTEN"].map(|name| (name, "127.0.0.1:0")));
    let second = Running::start(&mut command);
    let first = drill.network.client(node);
    wait_until("the first process to stop", async || {
        first.healthz().await.is_err()
    })
    .await;
    wait_until("it to say why", async || {
        drill.network.log(node).contains("superseded")
    })
    .await;
    drill
        .traffic
        .assert_resumes("a second process took a store")
        .await;
    drop(second);
    drill.network.restart(node).await;
    drill.finish().await;
}
