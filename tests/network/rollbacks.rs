//! Shards that lose their stores while something else remembers: another shard, or the coordinators.

use proxima_client::api::ErrorCode;
use proxima_cluster::NodeId;
use proxima_ledger::Mode;
use serde_json::json;

use crate::{
    faults::traffic::{FUNDS, Stream},
    harness::{Network, room_for, validator, wait_until},
};

const COORDINATOR: NodeId = NodeId::Coordinator { replica: 0 };

/// A network whose shard 0 has paid shard 1 one coin, and has heard that it arrived.
async fn after_a_delivery() -> (Network, Stream) {
    let network = Network::start("").await;
    let stream = Stream::open(&network, "rollbacks", 0, Mode::Receipt).await;
    stream.pay(&network.gateway()).await;
    for index in 0..4 {
        let source = network.client(validator(0, index)).node();
        wait_until("the proof of delivery", async || {
            let outbound = source.validator_status().await.unwrap().outbound;
            outbound.iter().any(|lane| lane.delivered.0 == 1)
        })
        .await;
    }
    (network, stream)
}

/// Wipes these nodes' stores, and starts them without `up`, as containers are.
async fn start_empty(network: &mut Network, nodes: &[NodeId]) {
    for node in nodes {
        network.kill(*node).await;
        network.wipe(*node);
    }
    for node in nodes {
        network.restart(*node).await;
    }
}

#[tokio::test]
async fn a_running_source_closes_its_lane_to_a_wiped_destination_and_the_audit_fails() {
    let _room = room_for(1).await;
    let (mut network, stream) = after_a_delivery().await;
    start_empty(&mut network, &[0, 1, 2, 3].map(|index| validator(1, index))).await;

    for node in [0, 1, 2, 3].map(|index| validator(0, index)) {
        wait_until("the fault", async || {
            network.fault_gauge(node, "lane_cursors").await == 1.0
        })
        .await;
    }
    let fault = network.fault("lane_cursors").await;
    let lane = json!({"source": 0, "destination": 1, "mode": "receipt"});
    assert_eq!(fault["lane"], lane);
    let gateway = network.gateway();
    let refusal = gateway.submit(&stream.transfer(1)).await.unwrap_err();
    assert_eq!(refusal.code(), Some(ErrorCode::LaneBacklog));
    assert!(
        refusal.to_string().contains("lane 0→1 receipt is closed"),
        "{refusal}"
    );
    let sender = gateway.account(stream.sender()).await.unwrap();
    assert_eq!(sender.balance, FUNDS - 1);
    let audit = network.begin("audit").finish().await;
    assert_eq!(audit.status.code(), Some(1), "{audit:?}");

    // The coordinator follows the shard from its new height, so a lane that is sound still works.
    let other = Stream::open(&network, "rollbacks", 0, Mode::Digest).await;
    other.pay(&gateway).await;
}

#[tokio::test]
async fn a_coordinator_whose_log_outlives_every_store_refuses_transfers_and_says_why() {
    let _room = room_for(1).await;
    let (mut network, stream) = after_a_delivery().await;
    let coordinator = network.gateway().node();
    wait_until("the batch to be logged", async || {
        coordinator.coordinator_status().await.unwrap().open_batches == 0
    })
    .await;
    network.kill(COORDINATOR).await;
    let validators: Vec<_> = (0..8)
        .map(|nth| validator(nth / 4, u32::from(nth % 4)))
        .collect();
    start_empty(&mut network, &validators).await;
    network.restart(COORDINATOR).await;

    wait_until("the fault", async || {
        network.fault_gauge(COORDINATOR, "lane_cursors").await == 1.0
    })
    .await;
    let gateway = network.gateway();
    let audit = network.begin("audit").finish().await;
    assert_eq!(audit.status.code(), Some(1), "{audit:?}");
    let refusals = [
        gateway.readyz().await.unwrap_err().to_string(),
        gateway
            .submit(&stream.transfer(0))
            .await
            .unwrap_err()
            .to_string(),
        network.begin("status").finish().await.stdout,
        audit.stdout,
        network.log(COORDINATOR),
    ];
    for text in refusals {
        assert!(text.contains("the network has lost its history"), "{text}");
    }

    // The way out that it names, for an operator who does mean to start afresh.
    start_empty(&mut network, &[COORDINATOR]).await;
    wait_until("the gateway", async || gateway.readyz().await.is_ok()).await;
    let fresh = Stream::open(&network, "afresh", 0, Mode::Receipt).await;
    fresh.pay(&gateway).await;
}
