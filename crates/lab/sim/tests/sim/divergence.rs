//! A validator whose state is not its shard's, and offers of snapshots that nobody signed.

use std::{
    rc::Rc,
    sync::{Arc, Mutex},
};

use proxima_ledger::{Height, Mode, ValidatorIndex, snapshot::Retention};
use proxima_replica::{
    Action, Conduct, Event, PeerMessage, Recipients, Refusal, Replica, SnapshotMessage,
};
use proxima_sim::world::{NodeId, Packet};

use crate::network::TestNetwork;

const VICTIM: NodeId = NodeId(3);

/// One shard of archives, in which account 0 has paid account 1 three times.
fn after_three_blocks(mut network: TestNetwork) -> TestNetwork {
    for node in (0..4).map(NodeId) {
        (network.world.settings.snapshots).insert(node, Retention::default().into());
    }
    let mut network = network.started();
    network.pay_in_turn(0, 0, Mode::Receipt, 3);
    network.run(3_000);
    network
}

fn damage(network: &mut TestNetwork, account: usize) {
    let address = network.key(0, account).address();
    network.world.damage_account(VICTIM, address);
    network.world.start(VICTIM);
}

fn run_until_named(network: &mut TestNetwork, each_step: impl Fn(&mut TestNetwork)) {
    let is_named = (0..5_000).any(|_| {
        each_step(network);
        network.run(1);
        network.fault_kinds(VICTIM.0) == ["state_diverged"]
    });
    assert!(is_named && !network.replica(VICTIM.0).is_ready());
    let refusal = network.try_pay(VICTIM.0, 0, Mode::Receipt, 1);
    assert_eq!(refusal, Err(Refusal::Syncing));
}

fn assert_heals(network: &mut TestNetwork) {
    network.run(5_000);
    let (healed, peer) = (network.replica(VICTIM.0), network.replica(0));
    assert!(healed.is_ready() && healed.faults().is_empty());
    assert_eq!(healed.state().snapshot(), peer.state().snapshot());
    // It votes again, and has the right state after its next start too.
    network.world.crash(NodeId(1));
    network.world.crash(VICTIM);
    network.world.start(VICTIM);
    network.run(2_000);
    let settled = network.settled();
    network.pay_in_turn(0, 0, Mode::Receipt, 1);
    network.run(10_000);
    assert_eq!(network.settled(), settled + 1);
    let states = [0, VICTIM.0].map(|node| network.replica(node).state().snapshot());
    assert_eq!(states[0], states[1]);
}

#[test]
fn an_idle_validator_with_a_wrong_balance_names_it_and_heals_at_its_own_height() {
    let mut network = after_three_blocks(TestNetwork::new(1, None, &[]));
    damage(&mut network, 2);
    run_until_named(&mut network, |_| {});
    network.run(5_000);
    assert_eq!(network.replica(VICTIM.0).state().height(), Height(3));
    assert_heals(&mut network);
}

#[test]
fn a_wrong_balance_that_no_block_touches_shows_at_the_next_snapshot() {
    let mut network = after_three_blocks(TestNetwork::new(1, None, &[]));
    damage(&mut network, 2);
    network.run(100);
    network.try_pay(0, 0, Mode::Receipt, 1).unwrap();
    run_until_named(&mut network, |_| {});
    assert_eq!(network.replica(VICTIM.0).state().height(), Height(4));
    assert_heals(&mut network);
}

#[test]
fn a_final_block_that_does_not_execute_is_blamed_on_the_state_and_not_on_peers() {
    let mut network = after_three_blocks(TestNetwork::new(1, None, &[]));
    damage(&mut network, 1);
    // The shard is never idle, so no snapshot comes first.
    run_until_named(&mut network, |network| {
        network.try_pay(0, 0, Mode::Receipt, 1).unwrap();
    });
    assert_eq!(network.replica(VICTIM.0).state().height(), Height(3));
    assert_heals(&mut network);
}

/// Sends the victim whatever the test puts here.
#[derive(Clone, Default)]
struct Puppet(Arc<Mutex<Vec<SnapshotMessage>>>);

impl Conduct for Puppet {
    fn intercept(&mut self, event: Event) -> Event {
        event
    }

    fn rewrite(&mut self, _: &Replica, mut actions: Vec<Action>) -> Vec<Action> {
        let to = Recipients::one(ValidatorIndex(VICTIM.0 as u32));
        for message in self.0.lock().unwrap().drain(..) {
            let to = to.clone();
            let message = PeerMessage::Snapshot(message);
            actions.push(Action::Send { to, message });
        }
        actions
    }
}

#[test]
fn a_made_up_manifest_does_not_start_the_wait_for_a_pruned_block() {
    let (liar, puppet) = (NodeId(0), Puppet::default());
    let (mut network, conduct) = (TestNetwork::new(1, Some(liar), &[]), puppet.clone());
    (network.world).set_conduct(liar, Rc::new(move || Box::new(conduct.clone())));
    let mut network = after_three_blocks(network);
    let offer_as_height_four = |network: &TestNetwork| {
        let mut manifest = network
            .replica(1)
            .held_snapshots()
            .pop()
            .unwrap()
            .certified()
            .clone();
        manifest.manifest.tip.header.height = Height(4);
        puppet.0.lock().unwrap().push(SnapshotMessage::Offer {
            manifest: manifest.into(),
            oldest_block: Height(u64::MAX),
        });
    };
    offer_as_height_four(&network);
    network.run(31_000);

    network.world.links.loses = Box::new(|_, to, packet| {
        to == VICTIM && !matches!(packet, Packet::Peer(PeerMessage::Snapshot(_)))
    });
    network.pay_in_turn(1, 0, Mode::Receipt, 1);
    network.run(5_000);
    assert_eq!(network.replica(1).snapshot_status().height, Height(4));
    offer_as_height_four(&network);
    network.run(5_000);
    assert_eq!(network.replica(VICTIM.0).state().height(), Height(3));

    // A genuine offer does count, once nobody has sent the block for that long.
    network.run(30_000);
    offer_as_height_four(&network);
    network.run(5_000);
    assert_eq!(network.replica(VICTIM.0).state().height(), Height(4));
}
