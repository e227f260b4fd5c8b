//! Validators that keep all they can: backfill, and budgets of bytes.

use proxima_client::api::{ErrorCode, HistoryQuery};
use proxima_cluster::NodeId;
use proxima_ledger::{Height, Mode};
use serde_json::json;

use crate::{
    faults::traffic::Stream,
    harness::{Database, Network, room_for, validator, wait_for, wait_until},
    retention::{make_blocks, retain},
};

const MIB: f64 = (1 << 20) as f64;

async fn gauge(network: &Network, node: NodeId, name: &str) -> f64 {
    wait_for(name, async || network.metric(node, name).await).await
}

async fn wait_until_ready(network: &Network, node: NodeId) {
    let client = network.client(node);
    wait_until("readiness", async || client.readyz().await.is_ok()).await;
}

async fn replace_store(network: &mut Network, node: NodeId) {
    network.kill(node).await;
    network.wipe(node);
    network.restart(node).await;
    wait_until_ready(network, node).await;
}

async fn restart_with(network: &mut Network, node: NodeId, retained_blocks: &str) {
    network.kill(node).await;
    retain(network, node, retained_blocks);
    network.restart(node).await;
}

async fn wait_for_gap(network: &Network, words: &str) {
    wait_until(words, async || {
        let fault = network.fault("archive_gap").await;
        fault["message"].as_str().unwrap().contains(words)
    })
    .await;
}

#[tokio::test]
async fn each_store_of_a_shard_is_replaced_once_the_last_is_ready_and_all_history_stays() {
    let _room = room_for(1).await;
    let mut network = Network::start("--snapshot-blocks 4 --block-interval 0ms").await;
    let stream = Stream::open(&network, "archive", 0, Mode::TwoPhase).await;
    stream.pay(&network.gateway()).await;
    // One page of blocks would overtake the snapshot of a shorter chain.
    make_blocks(&network, 130).await;
    let history = async |network: &Network, node| {
        let (client, query) = (network.client(node), HistoryQuery::default());
        (client.history(stream.sender(), &query).await).unwrap()
    };
    let before = history(&network, validator(0, 0)).await;
    assert_eq!((before.entries.len(), before.pruned_before), (2, None));
    for node in (0..4).map(|index| validator(0, index)) {
        replace_store(&mut network, node).await;
        assert_eq!(history(&network, node).await, before);
        assert_eq!(
            gauge(&network, node, "proxima_state_syncs_total").await,
            1.0
        );
        assert_eq!(network.fault_gauge(node, "archive_gap").await, 0.0);
    }
    network.wait_until_level().await;
    let audit = network.audit().await;
    assert_eq!(
        (&audit["notes"], &audit["totals"]["validators"]),
        (&json!([]), &json!(8))
    );
}

#[tokio::test]
async fn others_prune_beside_two_archives_and_a_new_archive_waits_only_while_there_is_hope() {
    let _room = room_for(1).await;
    let mut network = Network::init("--shards 1 --block-interval 0ms --retain-blocks 16").await;
    let [newcomer, pruner, holder, other] = [0, 1, 2, 3].map(|index| validator(0, index));
    for archive in [holder, other] {
        retain(&network, archive, "'all'");
    }
    // The shard never counts as idle, which would bring a snapshot too.
    let mut up = network.sandbox.command("up --dir net");
    up.env("PROXIMA_TIMING_ANNOUNCE_MS", "600000");
    network.resume_by(up).await;
    let load = "load --mode receipt --cross-shard 0 --transfers 40 --rate 100 --no-audit";
    while gauge(&network, newcomer, "proxima_oldest_block").await < 32.0 {
        assert!(gauge(&network, newcomer, "proxima_height").await < 900.0);
        network.json(load).await;
    }
    restart_with(&mut network, other, "16").await;
    for node in [pruner, other] {
        network.wait_until_pruned(node, Height(1)).await;
    }

    // The only copy is down. The new archive is not ready, but its shard needs its votes.
    network.kill(holder).await;
    restart_with(&mut network, newcomer, "'all'").await;
    wait_for_gap(&network, "Start those: 2").await;
    let client = network.client(newcomer);
    let refusal = client.readyz().await.unwrap_err();
    assert_eq!(refusal.code(), Some(ErrorCode::Syncing));
    assert_eq!(network.fault_gauge(newcomer, "archive_gap").await, 1.0);
    assert!(network.log(newcomer).contains("archive_gap"));
    network.up().wait_for_note("fault: archive_gap").await;
    assert_eq!(network.json(load).await["runs"][0]["settled"], 40);
    client.get_bytes("/readyz?serving=true").await.unwrap();
    network.restart(holder).await;
    wait_until_ready(&network, newcomer).await;
    assert_eq!(gauge(&network, newcomer, "proxima_oldest_block").await, 1.0);

    // Nobody has the first blocks any more. The fault stays, and nothing waits for it.
    for node in [newcomer, holder] {
        restart_with(&mut network, node, "16").await;
        network.wait_until_pruned(node, Height(1)).await;
    }
    restart_with(&mut network, newcomer, "'all'").await;
    wait_for_gap(&network, "no peer sends").await;
    wait_until_ready(&network, newcomer).await;
}

/// Sends twice as many transfers as the budget could hold, in full blocks.
async fn a_store_levels_off_under_its_budget(database_flag: &str) {
    let _room = room_for(1).await;
    let flags =
        format!("--shards 1 --validators 1 --block-items 200 --retain-bytes 10MiB {database_flag}");
    let (network, node) = (Network::start(&flags).await, validator(0, 0));
    let load = async |transfers| {
        let words = "--mode receipt --cross-shard 0 --accounts 400 --rate 2500 --no-audit";
        let report = (network.json(&format!("load {words} --transfers {transfers}"))).await;
        assert_eq!(report["runs"][0]["settled"], transfers);
    };
    load(8_000).await;
    assert_eq!(gauge(&network, node, "proxima_oldest_block").await, 1.0);
    load(55_000).await;
    // Neither database gives space back, so the last size is the largest.
    let size_mib = gauge(&network, node, "proxima_store_bytes").await / MIB;
    assert!((5.0..10.0).contains(&size_mib), "{size_mib}");
    let oldest = gauge(&network, node, "proxima_oldest_block").await;
    let kept_blocks = gauge(&network, node, "proxima_height").await - oldest;
    assert!(
        oldest > kept_blocks && kept_blocks > 20.0,
        "{oldest} {kept_blocks}"
    );
}

#[tokio::test]
async fn an_embedded_store_levels_off_under_its_budget() {
    a_store_levels_off_under_its_budget("").await;
}

#[tokio::test]
async fn a_store_on_postgres_levels_off_under_its_budget() {
    a_store_levels_off_under_its_budget(&Database::create().await.flag()).await;
}

#[tokio::test]
async fn a_validator_with_a_budget_backfills_what_fits_from_peers_that_have_pruned() {
    let _room = room_for(1).await;
    let mut network = Network::start("--shards 1 --block-items 50 --retain-bytes 2MiB").await;
    let node = validator(0, 3);
    let load = "load --mode receipt --cross-shard 0 --accounts 50 --transfers 5000 --no-audit";
    network.json(load).await;
    for index in 0..4 {
        (network.wait_until_pruned(validator(0, index), Height(1))).await;
    }
    network.wait_until_level().await;
    let height = gauge(&network, node, "proxima_height").await;
    let kept_blocks = height - gauge(&network, node, "proxima_oldest_block").await;
    replace_store(&mut network, node).await;
    let backfilled_blocks = height - gauge(&network, node, "proxima_oldest_block").await;
    assert!(
        backfilled_blocks > kept_blocks / 2.0,
        "{backfilled_blocks} of {kept_blocks}"
    );
    assert_eq!(network.fault_gauge(node, "archive_gap").await, 0.0);
}
