//! One validator that floods its peers and the coordinator.

use proxima_byzantine::Misbehaviour;

use crate::harness::{Network, room_for, validator};

/// The simulator covers the allowances. This covers the queues and links around them.
#[tokio::test]
async fn a_live_network_outlasts_a_flooder() {
    let evidence = [
        (Misbehaviour::FloodGossip, "proxima_invalid_total"),
        (Misbehaviour::FloodRequests, "proxima_throttled_total"),
    ];
    for (strategy, counter) in evidence {
        let _room = room_for(1).await;
        let network = Network::start(&format!("--byzantine 1 --strategy {strategy}")).await;
        network.load(600).await;
        let metrics = network.client(validator(0, 0)).node().metrics().await;
        assert!(metrics.unwrap().sum(counter, &[]) > 0.0, "{strategy}");
    }
}
