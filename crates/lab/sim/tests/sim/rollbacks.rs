//! A shard that goes back in time while the others run, and proofs that only look like that.

use std::{cell::RefCell, rc::Rc};

use proxima_ledger::{BatchNumber, Lane, LaneProof, Mode, ShardId, exchange::ToValidator};
use proxima_relay::Action;
use proxima_replica::Refusal;
use proxima_sim::world::{Disk, NodeId, RelayConduct, Settings};

use crate::network::TestNetwork;

const COORDINATORS: [NodeId; 2] = [NodeId(8), NodeId(9)];
const LANE: Lane = Lane {
    source: ShardId(0),
    destination: ShardId(1),
    mode: Mode::Receipt,
};

fn with_coordinators(coordinators: usize) -> TestNetwork {
    let settings = Settings {
        coordinators,
        ..Settings::default()
    };
    TestNetwork::set_up(settings, 2, None, &[]).started()
}

fn back_up_destination(network: &TestNetwork) -> Vec<Disk> {
    (4..8)
        .map(|node| network.world.disk(NodeId(node)).clone())
        .collect()
}

fn restore_destination(network: &mut TestNetwork, backup: Vec<Disk>) {
    network.world.watcher.break_history();
    for (node, disk) in (4..).map(NodeId).zip(backup) {
        network.world.restore(node, disk);
    }
    network.world.start_all();
}

fn assert_closed(network: &mut TestNetwork) {
    for node in 0..4 {
        let refusal = network.try_pay(node, 1, Mode::Receipt, 1);
        assert_eq!(refusal, Err(Refusal::LaneClosed(LANE)));
        let faults = network.replica(node).faults();
        assert_eq!(faults.len(), 1);
        assert!(faults[0].to_string().contains("so shard 1 was restored"));
    }
}

fn applied(network: &TestNetwork, mode: Mode) -> u64 {
    let BatchNumber(number) = (network.replica(4).state().tip().applied).get(Lane { mode, ..LANE });
    number
}

#[test]
fn an_idle_source_closes_the_lane_within_seconds_and_opens_it_for_a_higher_proof() {
    for (is_wiped, restarts_coordinator) in [(false, false), (false, true), (true, false)] {
        let mut network = with_coordinators(1);
        network.pay_in_turn(0, 1, Mode::Receipt, 2);
        let mut old = back_up_destination(&network);
        if is_wiped {
            old.fill(Disk::default());
        }
        // One block is the least that a shard can go back by.
        network.pay_in_turn(0, 1, Mode::Receipt, 1);
        let new = back_up_destination(&network);
        if restarts_coordinator {
            network.world.crash(COORDINATORS[0]);
        }
        restore_destination(&mut network, old);
        network.run(5_000);
        assert_closed(&mut network);

        restore_destination(&mut network, new);
        network.run(2_000);
        assert!((0..8).all(|node| network.fault_kinds(node).is_empty()));
        network.pay_in_turn(0, 1, Mode::Receipt, 1);
        assert_eq!(applied(&network, Mode::Receipt), 4);
    }
}

#[test]
fn a_destination_that_makes_other_blocks_up_to_its_old_height_is_noticed_too() {
    let mut network = with_coordinators(1);
    network.pay_in_turn(0, 1, Mode::Receipt, 2);
    let old = back_up_destination(&network);
    network.pay_in_turn(0, 1, Mode::Receipt, 1);
    network.world.pause(COORDINATORS[0]);
    restore_destination(&mut network, old);
    network.run(1_000);
    network.pay_in_turn(4, 1, Mode::Receipt, 1);
    assert_eq!(network.replica(4).state().height().0, network.height(1));
    network.world.resume(COORDINATORS[0]);
    network.run(5_000);
    assert_closed(&mut network);
}

#[test]
fn the_sound_lanes_of_a_restored_shard_go_on_below_its_old_height() {
    let mut network = with_coordinators(1);
    let old = back_up_destination(&network);
    network.pay_in_turn(0, 1, Mode::Receipt, 5);
    restore_destination(&mut network, old);
    network.run(5_000);
    network.pay_in_turn(0, 1, Mode::Digest, 1);
    network.pay_in_turn(4, 0, Mode::Receipt, 1);
    assert_eq!(applied(&network, Mode::Digest), 1);
    let back = network.replica(0).state().tip().applied.get(LANE.reverse());
    assert_eq!(back, BatchNumber(1));
}

/// Shows shard 0 one old header of shard 1's, in place of every other and with each poll.
struct Stale {
    old: Rc<RefCell<Option<ToValidator>>>,
    keeps_fresh_ones: bool,
}

impl RelayConduct for Stale {
    fn rewrite(&mut self, actions: Vec<Action>) -> Vec<Action> {
        let mut rewritten = Vec::new();
        for action in actions {
            if let Action::Send { shard, to, message } = &action
                && *shard == LANE.source
            {
                let old = self.old.borrow().clone();
                rewritten.extend(old.map(|old| Action::Send {
                    shard: *shard,
                    to: to.clone(),
                    message: old,
                }));
                if let ToValidator::Applied(_) = message {
                    self.old.borrow_mut().get_or_insert_with(|| message.clone());
                    if !self.keeps_fresh_ones {
                        continue;
                    }
                }
            }
            rewritten.push(action);
        }
        rewritten
    }
}

#[test]
fn a_stale_proof_does_not_close_a_healthy_lane() {
    for (coordinators, liar) in [(1, 0), (2, 0), (2, 1)] {
        let mut network = with_coordinators(coordinators);
        let old = Rc::<RefCell<_>>::default();
        let conduct = Stale {
            old: Rc::clone(&old),
            keeps_fresh_ones: coordinators == 1,
        };
        (network.world).set_relay_conduct(COORDINATORS[liar], Some(Box::new(conduct)));
        network.pay_in_turn(0, 1, Mode::Receipt, 3);
        let is_stale = |proof: &LaneProof| proof.header.cursor(LANE).unwrap() < BatchNumber(3);
        assert!(matches!(&*old.borrow(), Some(ToValidator::Applied(it)) if is_stale(it)));
        // After a start, the stale one may well be the first header that a validator sees.
        network.world.crash(NodeId(1));
        network.world.start(NodeId(1));
        for _ in 0..300 {
            network.run(100);
            assert!((0..4).all(|node| network.fault_kinds(node).is_empty()));
        }
        network.pay_in_turn(1, 1, Mode::Receipt, 1);
        assert_eq!(network.settled(), 4);
    }
}

#[test]
fn a_lane_that_a_lone_liar_has_closed_opens_when_an_honest_replica_comes() {
    let mut network = with_coordinators(2);
    network.world.crash(COORDINATORS[1]);
    network.run(3_000);
    network.pay_in_turn(0, 1, Mode::Receipt, 3);
    let conduct = Stale {
        old: Rc::new(RefCell::new(Some(ToValidator::NoBlock(LANE.destination)))),
        keeps_fresh_ones: false,
    };
    (network.world).set_relay_conduct(COORDINATORS[0], Some(Box::new(conduct)));
    network.run(3_000);
    assert_closed(&mut network);
    network.world.start(COORDINATORS[1]);
    network.run(2_000);
    network.pay_in_turn(0, 1, Mode::Receipt, 1);
    assert_eq!(network.settled(), 4);
}

#[test]
fn a_coordinator_that_outlives_every_store_is_not_ready_until_they_are_back() {
    let mut network = with_coordinators(1);
    network.pay_in_turn(0, 1, Mode::Receipt, 2);
    let kept: Vec<_> = (0..8)
        .map(|node| network.world.disk(NodeId(node)).clone())
        .collect();
    network.world.watcher.break_history();
    for (disks, is_ready) in [(vec![Disk::default(); 8], false), (kept, true)] {
        for (node, disk) in (0..).map(NodeId).zip(disks) {
            network.world.restore(node, disk);
        }
        network.world.start_all();
        network.run(5_000);
        assert_eq!(
            network.world.relay(COORDINATORS[0]).unwrap().is_ready(),
            is_ready
        );
    }
}
