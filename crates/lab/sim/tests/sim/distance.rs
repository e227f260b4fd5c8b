//! Batches on long links, in virtual time: how many link delays they take, and what may go wrong.

use std::collections::BTreeMap;

use proxima_delivery::Delivery;
use proxima_ledger::{
    Mode, ShardId, Status, TransferId,
    exchange::{Purpose, ToCoordinator, ToValidator},
};
use proxima_replica::{Observation, Submission};
use proxima_sim::{
    NetworkSpec,
    scenario::Accounts,
    world::{Links, Micros, NodeId, Packet, Settings, Trip, Watcher, World},
};

use crate::setup::payment;

const COORDINATOR: NodeId = NodeId(8);
const SHARD_HOP_MS: u64 = 3;
/// Long enough that consensus and a block interval take less.
const DELAY_MS: u64 = 300;

type Filter = Box<dyn FnMut(NodeId, &Packet) -> bool>;

/// Links to the coordinator have a delay. Those within a shard are quick.
struct FarCoordinator {
    delay_ms: u64,
    /// Given each packet's recipient.
    loses: Filter,
}

impl Links for FarCoordinator {
    fn carry(&mut self, trip: Trip, arrive: &mut dyn FnMut(Micros)) {
        if matches!(trip.packet, Packet::Peer(_)) {
            arrive(trip.sent_at.plus_ms(SHARD_HOP_MS));
        } else if !(self.loses)(trip.to, trip.packet) {
            arrive(trip.sent_at.plus_ms(self.delay_ms));
        }
    }
}

/// Notes when each transfer is first credited.
#[derive(Default)]
struct Credits {
    now: Micros,
    at: BTreeMap<TransferId, Micros>,
}

impl Watcher for Credits {
    fn stepped(&mut self, now: Micros, _: NodeId) {
        self.now = now;
    }

    fn validator_observed(&mut self, _: NodeId, observation: Observation) {
        if let Observation::Finalized(finalized) = observation {
            let outcomes = finalized.block.executed.outcomes.iter();
            for outcome in outcomes.filter(|each| each.status == Status::Settled) {
                self.at.entry(outcome.id).or_insert(self.now);
            }
        }
    }
}

struct FarShards {
    world: World<FarCoordinator, Credits>,
    accounts: Accounts,
    nonces: [u64; 2],
    submitted: Vec<(TransferId, Micros)>,
}

impl FarShards {
    fn start(delivery: &str, delay_ms: u64) -> Self {
        let (spec, accounts) = (NetworkSpec::new(2, 4), Accounts::new(2));
        let chain = spec.chain(accounts.allocations()).unwrap();
        let links = FarCoordinator {
            delay_ms,
            loses: Box::new(|_, _| false),
        };
        let signers = |shard, index| spec.signer(shard, index);
        let mut world = World::new(
            chain,
            Settings::default(),
            signers,
            links,
            Credits::default(),
        );
        world.settings.delivery = delivery.parse().unwrap();
        world.start_all();
        world.run_for_ms(3_000 + 10 * delay_ms);
        Self {
            world,
            accounts,
            nonces: [0; 2],
            submitted: Vec::new(),
        }
    }

    fn new(delivery: &str) -> Self {
        Self::start(delivery, DELAY_MS)
    }

    /// Of every `unhinted_every` transfers, the first has no hint.
    fn pay(&mut self, from: u16, mode: Mode, count: u64, unhinted_every: Option<u64>) {
        let [sender, recipient] = [from, 1 - from].map(|it| self.accounts.key(ShardId(it), 0));
        let first = self.nonces[usize::from(from)];
        self.nonces[usize::from(from)] += count;
        let pay = |nonce: u64| Submission {
            hint: unhinted_every.is_none_or(|every| !nonce.is_multiple_of(every)),
            ..payment(self.world.chain(), sender, recipient.address(), nonce, mode)
        };
        let payments: Vec<_> = (first..first + count).map(pay).collect();
        let answers = (self.world).submit(NodeId(4 * usize::from(from)), &payments);
        assert!(answers.unwrap().iter().all(Result::is_ok));
        let now = self.world.now();
        (self.submitted).extend(payments.iter().map(|it| (it.transfer.transfer_id(), now)));
    }

    /// Lets all that was submitted settle, and gives each one's latency in that order.
    fn latencies_ms(&mut self) -> Vec<u64> {
        self.world.run_for_ms(30_000);
        let credited = &self.world.watcher.at;
        (self.submitted.drain(..))
            .map(|(id, at)| (credited[&id].0 - at.0) / 1_000)
            .collect()
    }

    /// The link delays that one batch of 40 takes.
    fn delays(&mut self, mode: Mode, unhinted_every: Option<u64>) -> u64 {
        self.pay(0, mode, 40, unhinted_every);
        self.latencies_ms()[0] / DELAY_MS
    }

    fn messages(&self, purpose: Purpose) -> u64 {
        (self.world.traffic().get(&purpose)).map_or(0, |traffic| traffic.messages)
    }

    fn conflicts(&self) -> Vec<u32> {
        self.world.log.values().map(|row| row.conflicts).collect()
    }
}

#[test]
fn every_mode_takes_the_least_link_delays_that_it_can() {
    for (delivery, mode, unhinted_every, delays) in [
        ("bloom", Mode::Receipt, None, 2),
        ("bloom", Mode::TwoPhase, None, 6),
        ("bloom", Mode::Digest, None, 2),
        ("bloom", Mode::Digest, Some(20), 4),
        ("coded", Mode::Digest, Some(20), 2),
    ] {
        let mut network = FarShards::new(delivery);
        let took = network.delays(mode, unhinted_every);
        assert_eq!(took, delays, "{delivery} {mode}");
        assert_eq!(network.messages(Purpose::Fetch), 0);
    }
}

#[test]
fn too_few_symbols_cost_one_round_trip_and_the_next_batch_has_enough() {
    let mut network = FarShards::new("coded");
    let delays = [20, 2, 2, 20].map(|every| network.delays(Mode::Digest, Some(every)));
    assert_eq!(delays, [2, 4, 2, 2]);
    assert_eq!(network.conflicts(), [2, 20, 20, 2]);
}

#[test]
fn no_backlog_grows_at_a_second_of_delay_even_after_an_outage() {
    for mode in Mode::ALL {
        let mut network = FarShards::start("bloom", 1_000);
        for tick in 0..600 {
            match tick {
                100 => network.world.crash(COORDINATOR),
                150 => network.world.start(COORDINATOR),
                _ => {}
            }
            network.pay(0, mode, 1, Some(3));
            network.world.run_for_ms(100);
        }
        let latencies = network.latencies_ms();
        let slowest = latencies[500..].iter().max().unwrap();
        let floor_ms = 2_000 * u64::from(mode.rules().settlement.legs_to_credit());
        let round_trip_ms = 2_000 * u64::from(mode.rules().is_hinted);
        assert!(
            *slowest < floor_ms + round_trip_ms + 500,
            "{mode} {slowest}"
        );
    }
}

/// The header arrives, and the push that follows it is lost.
#[test]
fn a_batch_that_was_not_pushed_is_fetched_without_a_timeout() {
    for mode in [Mode::Receipt, Mode::Digest] {
        let (mut network, mut is_asked) = (FarShards::new("bloom"), false);
        network.world.links.loses = Box::new(move |_, packet| {
            is_asked |= matches!(packet, Packet::ToValidator(ToValidator::Fetch(_)));
            let is_push = matches!(
                packet,
                Packet::ToCoordinator(ToCoordinator::Batch(_) | ToCoordinator::Offer(_))
            );
            is_push && !is_asked
        });
        // The next poll's answer shows that none is coming.
        assert!((4..=5).contains(&network.delays(mode, None)));
        assert_eq!(network.messages(Purpose::Fetch), 1);
    }
}

#[test]
fn the_coordinator_itself_supplies_validators_that_lost_their_hints() {
    for &delivery in Delivery::ALL {
        // Only what f+1 validators lacked counts as a conflict.
        for (losers, conflicts) in [(1, 0), (4, 40)] {
            let mut network = FarShards::new(delivery.name());
            network.world.links.loses = Box::new(move |to, packet| match packet {
                Packet::ToValidator(ToValidator::Hints(_)) => to.0 < 4 + losers,
                Packet::ToValidator(ToValidator::Resolve { .. }) => true,
                _ => false,
            });
            assert!(network.delays(Mode::Digest, None) <= 4, "{delivery}");
            assert_eq!(network.conflicts(), [conflicts], "{delivery}");
        }
    }
}

#[test]
fn a_coordinator_that_lost_its_copy_of_the_hints_still_delivers() {
    for &delivery in Delivery::ALL {
        let mut network = FarShards::new(delivery.name());
        network.world.links.loses =
            Box::new(|_, packet| matches!(packet, Packet::ToCoordinator(ToCoordinator::Offer(_))));
        network.pay(0, Mode::Digest, 40, Some(4));
        network.world.run_for_ms(3 * DELAY_MS);
        network.world.crash(COORDINATOR);
        network.world.links.loses = Box::new(|_, _| false);
        network.world.start(COORDINATOR);
        assert_eq!(network.latencies_ms().len(), 40);
        // They all had to travel to it.
        assert_eq!(network.conflicts(), [40], "{delivery}");
    }
}
