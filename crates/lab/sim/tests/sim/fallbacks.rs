//! Digest lanes whose offers fail, by a faulty method or by a lie.

use std::{collections::BTreeMap, rc::Rc};

use proxima_delivery::{Delivery, faulty};
use proxima_ledger::{
    BatchNumber, Lane, Mode, ShardId, Status,
    exchange::{BatchId, FallbackCause, ToCoordinator, ToValidator},
};
use proxima_relay as relay;
use proxima_replica::{Action, Conduct, Event, Observation, Replica, Submission};
use proxima_sim::{
    NetworkSpec,
    scenario::{Accounts, Scenario},
    world::{Disk, FixedDelay, NodeId, Packet, Settings, Watcher, World},
};

use crate::setup::{bloom, payment, run_under};

const COORDINATOR: NodeId = NodeId(8);
const BATCH_ITEMS: u64 = 20;
const FAULTY: [(Delivery, FallbackCause); 6] = [
    (faulty::LOOSE, FallbackCause::TooLoose),
    (faulty::HUGE, FallbackCause::Oversized),
    (faulty::GARBLED, FallbackCause::Unreadable),
    (faulty::BLIND, FallbackCause::WrongItems),
    (faulty::INVENTIVE, FallbackCause::WrongItems),
    (faulty::STINGY, FallbackCause::Incomplete),
];

#[derive(Default)]
struct Seen {
    fallbacks: BTreeMap<FallbackCause, u64>,
    /// The batches for which a validator made an offer.
    offered: Vec<u64>,
    /// The coordinator's questions to the source: each is a round trip.
    questions: u64,
    retries: u64,
    lies: u64,
    /// As the first validator of the destination saw them.
    settled: u64,
    intra_conflicts: u64,
}

impl Watcher for Seen {
    fn sent(&mut self, _: NodeId, packet: &Packet, _: &Disk) {
        match packet {
            Packet::ToCoordinator(ToCoordinator::Offer(offer)) => {
                assert!(offer.sketch.len() < 1 << 20, "a link would drop it");
                self.offered.push(offer.batch_id().unwrap().number.0);
            }
            Packet::ToValidator(
                ToValidator::Fetch(_) | ToValidator::FetchInFull(_) | ToValidator::Resolve { .. },
            ) => self.questions += 1,
            _ => {}
        }
    }

    fn validator_observed(&mut self, node: NodeId, observation: Observation) {
        if let (NodeId(4), Observation::Finalized(finalized)) = (node, observation) {
            let outcomes = finalized.block.executed.outcomes.iter();
            self.settled += outcomes.filter(|it| it.status == Status::Settled).count() as u64;
            self.intra_conflicts += finalized.paper.iter().map(|it| it.times).sum::<u64>();
        }
    }

    fn coordinator_observed(&mut self, _: NodeId, observation: relay::Observation) {
        match observation {
            relay::Observation::FellBack { cause } => {
                *self.fallbacks.entry(cause).or_default() += 1
            }
            relay::Observation::Retried(_) => self.retries += 1,
            relay::Observation::Lie { .. } => self.lies += 1,
            _ => {}
        }
    }
}

/// Shard 0 pays shard 1, a batch a second.
struct OneLane {
    world: World<FixedDelay, Seen>,
    accounts: Accounts,
    sent: u64,
}

impl OneLane {
    /// Its nodes are still down.
    fn new(delivery: Delivery) -> Self {
        let (spec, accounts) = (NetworkSpec::new(2, 4), Accounts::new(2));
        let chain = spec.chain(accounts.allocations()).unwrap();
        let signers = |shard, index| spec.signer(shard, index);
        let (links, watcher) = (FixedDelay(1_000), Seen::default());
        let mut world = World::new(chain, Settings::default(), signers, links, watcher);
        world.settings.delivery = delivery;
        Self {
            world,
            accounts,
            sent: 0,
        }
    }

    fn started(mut self) -> Self {
        self.world.start_all();
        self.world.run_for_ms(3_000);
        self
    }

    /// One transfer of each batch has no hint, so that a supply is needed.
    fn send(&mut self, batches: u64) -> &Seen {
        let [from, to] = [0, 1].map(|shard| self.accounts.key(ShardId(shard), 0));
        for _ in 0..batches {
            let pay = |nonce: u64| Submission {
                hint: !nonce.is_multiple_of(BATCH_ITEMS),
                ..payment(self.world.chain(), from, to.address(), nonce, Mode::Digest)
            };
            let payments: Vec<_> = (self.sent..self.sent + BATCH_ITEMS).map(pay).collect();
            self.sent += BATCH_ITEMS;
            self.world.submit(NodeId(0), &payments).unwrap();
            self.world.run_for_ms(1_000);
        }
        self.world.run_for_ms(5_000);
        assert_eq!(self.world.watcher.settled, self.sent);
        &self.world.watcher
    }
}

#[test]
fn whatever_a_method_does_batches_arrive_in_full_and_offers_are_tried_ever_less() {
    for (method, cause) in FAULTY {
        let mut lane = OneLane::new(method).started();
        let seen = lane.send(40);
        assert_eq!(seen.fallbacks, [(cause, 40)].into(), "{method}");
        assert_eq!(seen.offered, [1, 10, 27], "{method}");
        // Three supplies and a fetch at most for each of those, and nothing for the rest.
        assert!(seen.questions <= 3 * 4, "{method}: {}", seen.questions);
        assert_eq!((seen.retries, seen.lies), (0, 0), "{method}");
        // Both ends' books price every item as one that had to travel.
        assert_eq!(seen.intra_conflicts, 40 * BATCH_ITEMS, "{method}");
        let rows = lane.world.log.values();
        let messages = rows.flat_map(|row| &row.entries).map(|it| it.messages());
        assert_eq!(messages.sum::<u64>(), 40 * (2 + BATCH_ITEMS), "{method}");
    }
}

#[test]
fn a_sound_method_never_falls_back() {
    for &method in Delivery::ALL {
        let mut lane = OneLane::new(method).started();
        assert_eq!(lane.send(40).fallbacks, [].into(), "{method}");
    }
}

#[test]
fn a_lane_returns_to_offers_once_its_validators_have_a_sound_method() {
    let mut lane = OneLane::new(faulty::LOOSE).started();
    lane.send(3);
    lane.world.settings.delivery = bloom();
    for node in (0..4).map(NodeId) {
        lane.world.crash(node);
        lane.world.start(node);
    }
    lane.world.run_for_ms(5_000);
    let seen = lane.send(17);
    assert_eq!(seen.fallbacks, [(FallbackCause::TooLoose, 9)].into());
    // The restarted feed had forgotten the spell, and was told again.
    assert_eq!(seen.offered[..3], [1, 4, 10]);
}

/// Spoils its offers, and answers every request for a batch with the last of them.
#[derive(Default)]
struct OnlyBadOffers(Option<ToCoordinator>);

impl Conduct for OnlyBadOffers {
    fn intercept(&mut self, event: Event) -> Event {
        event
    }

    fn rewrite(&mut self, _: &Replica, mut actions: Vec<Action>) -> Vec<Action> {
        for action in &mut actions {
            let Action::Tell { message, .. } = action else {
                continue;
            };
            if let ToCoordinator::Offer(offer) = message {
                offer.sketch.clear();
                self.0 = Some(message.clone());
            } else if matches!(message, ToCoordinator::Batch(_)) {
                *message = self.0.clone().unwrap();
            }
        }
        actions
    }
}

#[test]
fn a_lying_validator_costs_a_lane_one_spell() {
    // It matters only if the coordinator follows the liar, so each takes the part in turn.
    let fallbacks = (0..4).map(|liar| {
        let mut lane = OneLane::new(bloom());
        (lane.world).set_conduct(NodeId(liar), Rc::new(|| Box::<OnlyBadOffers>::default()));
        lane.started().send(30).fallbacks.values().sum::<u64>()
    });
    let mut fallbacks: Vec<_> = fallbacks.collect();
    fallbacks.sort_unstable();
    assert_eq!(fallbacks, [0, 0, 0, 9]);
}

#[test]
fn a_coordinator_that_asks_for_full_batches_asks_only_for_itself() {
    let mut lane = OneLane::new(bloom()).started();
    let for_ever = BatchId {
        lane: Lane {
            source: ShardId(0),
            destination: ShardId(1),
            mode: Mode::Digest,
        },
        number: BatchNumber(u64::MAX),
    };
    let request = Packet::ToValidator(ToValidator::PushInFull(for_ever));
    lane.world.send(COORDINATOR, (0..4).map(NodeId), request);
    lane.world.run_for_ms(100);
    // It comes back as another replica.
    lane.world.crash(COORDINATOR);
    lane.world.start(COORDINATOR);
    lane.world.run_for_ms(5_000);
    let seen = lane.send(3);
    assert_eq!(
        (&seen.offered[..], seen.fallbacks.len()),
        (&[1, 2, 3][..], 0)
    );
}

#[test]
fn faulty_methods_break_no_invariant_under_seeded_faults() {
    for (nth, (method, _)) in (0..).zip(FAULTY) {
        let mut fallbacks = 0;
        for seed in 8 * nth..8 * (nth + 1) {
            let scenario = Scenario::draw(seed, None);
            // A calm run's books are held to the formulas for batches that are rebuilt.
            if !scenario.is_calm() {
                let verdict = run_under(method, scenario).play();
                assert_eq!(verdict.violation, None, "{method}, seed {seed}");
                fallbacks += verdict.coverage.fallbacks;
            }
        }
        assert!(fallbacks > 0, "{method}");
    }
}
