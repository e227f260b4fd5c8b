//! Timeouts and retries on links that are slow or narrow, and stay so.

use proxima_ledger::{Mode, exchange::Purpose};
use proxima_replica::PeerMessage;
use proxima_sim::world::{NodeId, Packet};

use crate::network::TestNetwork;

/// Makes so many blocks one after the other, and gives the bytes that shard 0 spent on `purposes`.
fn spent_on(network: &mut TestNetwork, blocks: u64, to: u16, purposes: &[Purpose]) -> u64 {
    let spent = |network: &TestNetwork| {
        (0..4)
            .map(|node| network.sent_by(node, purposes))
            .sum::<u64>()
    };
    let before = spent(network);
    for _ in 0..blocks {
        let (settled, started) = (network.settled(), network.world.now());
        assert_eq!(network.try_pay(0, to, Mode::Receipt, 1), Ok(()));
        while network.settled() == settled {
            assert!(
                network.world.now() < started.plus_ms(1_000_000),
                "it has stalled"
            );
            network.run(100);
        }
    }
    spent(network) - before
}

#[test]
fn views_start_from_what_recent_heights_took() {
    let mut network = TestNetwork::new(1, None, &[]).started();
    network.world.links.delay_ms = 900;
    assert!(spent_on(&mut network, 8, 0, &[Purpose::ViewChange]) > 0);
    assert_eq!(spent_on(&mut network, 12, 0, &[Purpose::ViewChange]), 0);
}

#[test]
fn a_delay_longer_than_the_configured_views_ends_in_progress() {
    let mut network = TestNetwork::new(1, None, &[]).started();
    network.world.links.delay_ms = 15_000;
    spent_on(&mut network, 3, 0, &[]);
    assert_eq!(network.settled(), 3);
}

#[test]
fn a_fetch_waits_for_the_round_trip() {
    let mut network = TestNetwork::new(1, None, &[]).started();
    network.world.links.delay_ms = 400;
    network.world.links.loses = Box::new(|_, to, packet| {
        to == NodeId(3) && matches!(packet, Packet::Peer(PeerMessage::Gossip(_)))
    });
    assert!(spent_on(&mut network, 16, 0, &[Purpose::BlockFetch]) > 0);
    let pushes = network.world.watcher.coverage.straggler_pushes;
    assert_eq!(spent_on(&mut network, 12, 0, &[Purpose::BlockFetch]), 0);
    assert!(network.world.watcher.coverage.straggler_pushes > pushes);
}

#[test]
fn a_coordinator_waits_for_the_round_trip() {
    let mut network = TestNetwork::new(2, None, &[]).started();
    network.world.links.delay_ms = 800;
    spent_on(&mut network, 8, 1, &[]);
    let retries = network.world.watcher.coverage.delivery_retries;
    assert!(retries > 0);
    spent_on(&mut network, 8, 1, &[]);
    assert_eq!(network.world.watcher.coverage.delivery_retries, retries);
}

#[test]
fn catching_up_over_a_narrow_link_does_not_bury_it_in_copies() {
    let mut network = TestNetwork::new(1, None, &[]).started();
    network.world.crash(NodeId(3));
    assert_eq!(network.try_pay(0, 0, Mode::Receipt, 2_000), Ok(()));
    network.run(5_000);
    // The block takes 15 s on each link.
    network.world.links.bytes_per_second = 20_000;
    network.world.start(NodeId(3));
    network.run(60_000);
    assert_eq!(network.replica(3).state().height().0, network.height(0));
    let copies = network.sent_by(0, &[Purpose::Sync, Purpose::BlockFetch]) / 290_000;
    // Doubling pauses fit five requests for the block into that time, and five for the page.
    assert!(copies <= 10, "{copies}");
}
