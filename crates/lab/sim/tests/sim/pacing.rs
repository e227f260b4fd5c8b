//! When validators gossip, propose and ask for proofs of delivery, in virtual time.

use std::collections::BTreeMap;

use proxima_ledger::{BatchNumber, Lane, Mode, ShardId, ValidatorIndex, exchange::Purpose};
use proxima_replica::{Observation, Pacing, Timing};
use proxima_sim::{
    NetworkSpec,
    scenario::Accounts,
    world::{FixedDelay, Micros, NodeId, Settings, Watcher, World},
};

use crate::setup::payment;

const HOP_US: u64 = 10_000;

/// Notes when each batch is first final at its source, and then at its destination.
#[derive(Default)]
struct Stopwatch {
    now: Micros,
    emitted: BTreeMap<(Lane, BatchNumber), Micros>,
    applied: BTreeMap<(Lane, BatchNumber), Micros>,
}

impl Watcher for Stopwatch {
    fn stepped(&mut self, now: Micros, _: NodeId) {
        self.now = now;
    }

    fn validator_observed(&mut self, _: NodeId, observation: Observation) {
        let Observation::Finalized(finalized) = observation else {
            return;
        };
        let header = &finalized.block.executed.header;
        let sides = [
            (&header.outbound, &mut self.emitted),
            (&header.inbound, &mut self.applied),
        ];
        for (batches, times) in sides {
            for batch in batches {
                times.entry((batch.lane, batch.number)).or_insert(self.now);
            }
        }
    }
}

struct TwoShards {
    world: World<FixedDelay, Stopwatch>,
    accounts: Accounts,
    nonces: [u64; 2],
}

impl TwoShards {
    fn start(timing: Timing) -> Self {
        let settings = Settings {
            timing,
            ..Settings::default()
        };
        Self::paced(Pacing::FIXED, NetworkSpec::new(2, 4), settings)
    }

    fn paced(pacing: Pacing, spec: NetworkSpec, settings: Settings) -> Self {
        let accounts = Accounts::new(spec.shards);
        let chain = spec.chain(accounts.allocations()).unwrap();
        let signers = |shard, index| spec.signer(shard, index);
        let mut world = World::new(
            chain,
            settings,
            signers,
            FixedDelay(HOP_US),
            Stopwatch::default(),
        );
        world.settings.pacing = pacing;
        world.start_all();
        world.run_for_ms(2_000);
        Self {
            world,
            accounts,
            nonces: [0; 2],
        }
    }

    /// Through a validator that does not lead the first block.
    fn pay_across(&mut self, from: u16) {
        let [sender, recipient] =
            [from, 1 - from].map(|shard| self.accounts.key(ShardId(shard), 0));
        let nonce = &mut self.nonces[usize::from(from)];
        let payment = payment(
            self.world.chain(),
            sender,
            recipient.address(),
            *nonce,
            Mode::Receipt,
        );
        *nonce += 1;
        let entry = self.world.validator(ShardId(from), ValidatorIndex(0));
        assert_eq!(self.world.submit(entry, &[payment]), Some(vec![Ok(())]));
    }
}

#[test]
fn the_first_transfer_is_gossiped_at_once_and_those_behind_it_together() {
    let mut network = TwoShards::start(Timing::default());
    let gossip = |network: &TwoShards| network.world.traffic()[&Purpose::Gossip].messages;
    for _ in 0..10 {
        network.pay_across(0);
        assert_eq!(gossip(&network), 3);
        network.world.run_for_ms(1);
    }
    network.world.run_for_ms(10);
    assert_eq!(gossip(&network), 6);
    network.world.run_for_ms(1_000);
    let state = network.world.replica(NodeId(3)).unwrap().state();
    let sender = network.accounts.key(ShardId(0), 0).address();
    assert_eq!(state.next_nonce(&sender), 10);
}

/// The mean time from a batch's finality at its source to that at its destination, when the second
/// shard starts half a block after the first: one's batches then just miss the other's blocks.
fn mean_crossing_ms(inbound_wait_ms: u64) -> u64 {
    let mut network = TwoShards::start(Timing {
        inbound_wait_ms,
        ..Timing::default()
    });
    for elapsed_ms in (0..3_000).step_by(5) {
        network.pay_across(0);
        if elapsed_ms >= 65 {
            network.pay_across(1);
        }
        network.world.run_for_ms(5);
    }
    let Stopwatch {
        emitted, applied, ..
    } = &network.world.watcher;
    assert!(applied.len() > 30, "{applied:?}");
    let total_us: u64 = applied
        .iter()
        .map(|(batch, at)| at.0 - emitted[batch].0)
        .sum();
    total_us / applied.len() as u64 / 1_000
}

#[test]
fn a_leader_waits_for_a_batch_that_would_just_miss_its_block() {
    let [hasty, patient] = [0, Timing::default().inbound_wait_ms].map(mean_crossing_ms);
    // Waiting, a batch takes six hops or so. Otherwise one shard's take a block's interval more.
    assert!(patient < 80 && hasty > 100, "{patient} ms and {hasty} ms");
}

/// The blocks that shard 0 makes in three seconds of steady traffic, when commits take `commit_ms`.
fn blocks_made(pacing: Pacing, spec: NetworkSpec, commit_ms: u64) -> usize {
    let settings = Settings {
        write_us: commit_ms * 1_000..=commit_ms * 1_000,
        ..Settings::default()
    };
    let mut network = TwoShards::paced(pacing, spec, settings);
    for _ in 0..600 {
        network.pay_across(0);
        network.world.run_for_ms(5);
    }
    network.world.watcher.emitted.len()
}

#[test]
fn blocks_come_often_unless_the_store_is_slow_or_the_shards_are_many() {
    let spec = NetworkSpec::new(2, 4);
    let [fixed, adaptive] = [Pacing::FIXED, Pacing::ADAPTIVE];
    assert!(2 * blocks_made(adaptive, spec, 1) > 3 * blocks_made(fixed, spec, 1));
    assert!(blocks_made(adaptive, spec, 50) < blocks_made(fixed, spec, 50));
    let many = NetworkSpec::new(64, 1);
    assert_eq!(blocks_made(adaptive, many, 0), 3_000_usize.div_ceil(128));
}

#[test]
fn a_full_block_does_not_wait_for_an_adaptive_interval() {
    let spec = NetworkSpec {
        block_items: 3,
        ..NetworkSpec::new(2, 4)
    };
    let roomy = blocks_made(Pacing::ADAPTIVE, NetworkSpec::new(2, 4), 1);
    assert!(2 * blocks_made(Pacing::ADAPTIVE, spec, 1) > 3 * roomy);
}

#[test]
fn batches_that_come_back_prove_delivery_and_the_last_is_proven_by_a_coordinator() {
    let mut network = TwoShards::start(Timing::default());
    let unproven = |network: &TwoShards| {
        let lanes = network.world.replica(NodeId(1)).unwrap().status().outbound;
        Vec::from_iter(lanes.iter().map(|lane| lane.sent.0 - lane.delivered.0))
    };
    for _ in 0..300 {
        network.pay_across(0);
        network.pay_across(1);
        network.world.run_for_ms(10);
        // Between two polls, five batches would go unproven.
        assert!(unproven(&network).iter().all(|count| *count <= 2));
    }
    network.world.run_for_ms(2_500);
    assert_eq!(unproven(&network), [0]);
}
