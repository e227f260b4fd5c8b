//! Lost stores, late starts, and backups that do not belong together.

use proxima_ledger::{Height, Lane, Mode, ShardId};
use proxima_replica::{Fault, PeerMessage, Refusal};
use proxima_sim::world::{NodeId, Packet};

use crate::network::TestNetwork;

const COORDINATOR: NodeId = NodeId(8);
const LANE: Lane = Lane {
    source: ShardId(0),
    destination: ShardId(1),
    mode: Mode::Receipt,
};

/// Stops a network that has carried five batches, and puts one shard back to when it had two. The
/// validators are started again, and the coordinator is not.
fn restored_with_older(shard: usize) -> TestNetwork {
    let mut network = TestNetwork::new(2, None, &[]).started();
    network.pay_in_turn(0, 1, Mode::Receipt, 2);
    let nodes = (4 * shard..4 * shard + 4).map(NodeId);
    let backup: Vec<_> =
        (nodes.map(|node| (node, network.world.disk(node).writes().len()))).collect();
    network.pay_in_turn(0, 1, Mode::Receipt, 3);
    network
        .world
        .nodes()
        .for_each(|node| network.world.crash(node));
    for (node, writes) in backup {
        network.world.roll_back(node, writes);
    }
    (0..8).for_each(|node| network.world.start(NodeId(node)));
    network.reread_nonce(0);
    network
}

#[test]
fn a_lane_whose_ends_come_from_different_backups_takes_nothing() {
    for older in 0..2 {
        let mut network = restored_with_older(older);
        network.run(10_000);
        assert_eq!(
            network.try_pay(0, 1, Mode::Receipt, 1),
            Err(Refusal::Syncing)
        );
        network.world.start(COORDINATOR);
        network.run(4_000);
        let refusal = network.try_pay(0, 1, Mode::Receipt, 1);
        assert_eq!(refusal, Err(Refusal::LaneClosed(LANE)));
        for node in 0..4 {
            let faults = network.replica(node).faults();
            assert_eq!(
                faults.iter().map(Fault::lane).collect::<Vec<_>>(),
                [Some(LANE)]
            );
            let cause = format!("shard {older} was restored from an older backup");
            assert!(faults[0].to_string().contains(&cause), "{}", faults[0]);
        }
        // Other lanes are sound.
        assert_eq!(network.try_pay(0, 1, Mode::Digest, 1), Ok(()));
    }
}

#[test]
fn a_restored_validator_is_not_ready_before_it_can_name_the_fault() {
    let mut network = restored_with_older(0);
    network.world.start(COORDINATOR);
    while !network.replica(0).is_ready() {
        network.run(10);
    }
    assert_eq!(network.fault_kinds(0), ["lane_cursors"]);
}

#[test]
fn a_validator_that_is_only_behind_names_no_fault() {
    let mut network = TestNetwork::new(2, None, &[]).started();
    network.world.crash(NodeId(3));
    network.pay_in_turn(0, 1, Mode::Receipt, 8);
    network.world.start(NodeId(3));
    for _ in 0..50 {
        network.run(100);
        assert!(
            network
                .world
                .nodes()
                .take(8)
                .all(|node| network.fault_kinds(node.0).is_empty())
        );
    }
    assert_eq!(network.try_pay(3, 1, Mode::Receipt, 1), Ok(()));
}

#[test]
fn a_wiped_validator_does_not_take_the_word_of_a_liar_and_a_laggard() {
    let [wiped, laggard, witness, liar] = [0, 1, 2, 3].map(NodeId);
    let mut network = TestNetwork::new(1, Some(liar), &[]).started();
    network.world.crash(laggard);
    network.pay_in_turn(2, 0, Mode::Receipt, 8);
    let height = Height(network.height(0));
    // The liar plays a validator that knows of no block.
    network.world.roll_back(liar, 0);
    network.world.roll_back(wiped, 0);
    network.world.links.loses = Box::new(move |from, to, packet| {
        let is_probe_or_answer = matches!(
            packet,
            Packet::Peer(PeerMessage::Probe { .. } | PeerMessage::Standing { .. })
        );
        from == witness || to == witness || !is_probe_or_answer
    });
    network.world.start_all();
    network.run(10_000);
    assert!(!network.replica(0).is_ready() && !network.replica(0).is_caught_up());
    assert!(
        network.replica(0).faults()[0]
            .to_string()
            .contains("silent: 2. ")
    );

    network.world.links.loses = Box::new(|_, _, _| false);
    network.run(10_000);
    assert_eq!(network.replica(0).state().height(), height);
}

#[test]
fn a_late_first_starter_votes_at_once() {
    let mut network = TestNetwork::new(1, None, &[]);
    (0..3).for_each(|node| network.world.start(NodeId(node)));
    network.run(1_000);
    network.pay_in_turn(0, 0, Mode::Receipt, 2);
    network.world.crash(NodeId(2));
    // It is stopped once before it has heard from anyone, which must not cost it its standing.
    network.world.links.loses = Box::new(|_, _, _| true);
    network.world.start(NodeId(3));
    network.run(100);
    network.world.crash(NodeId(3));
    network.world.links.loses = Box::new(|_, _, _| false);
    network.world.start(NodeId(3));
    network.pay_in_turn(0, 0, Mode::Receipt, 1);
    network.run(10_000);
    assert_eq!(
        (
            network.settled(),
            network.world.watcher.coverage.abstentions
        ),
        (3, 0)
    );
}

#[test]
fn too_many_lost_stores_are_named_with_the_fewest_validators_to_rejoin() {
    for (wiped, flags) in [(2, "--rejoin 0:0:7"), (3, "--rejoin 0:0:7 --rejoin 0:1:7")] {
        let mut network = TestNetwork::new(1, None, &[]).started();
        network.pay_in_turn(0, 0, Mode::Receipt, 5);
        (0..wiped).for_each(|node| network.world.roll_back(NodeId(node), 0));
        network.world.start_all();
        for _ in 0..100 {
            network.run(10);
            let replica = network.replica(0);
            assert!(!replica.is_caught_up() || replica.state().height() == Height(5));
        }
        for node in 0..4 {
            assert_eq!(network.fault_kinds(node), ["no_quorum"]);
            let text = network.replica(node).faults()[0].to_string();
            assert!(text.ends_with(&format!("restart with {flags}")), "{text}");
        }
    }
}
