//! Conditions that last for a whole run: the delivery method, the pacing, snapshots, slow or
//! narrow links, large blocks, and a flood.

use proxima_byzantine::Abuse;
use proxima_delivery::Delivery;
use proxima_ledger::{
    AccountKey, Allocation, Chain, DEFAULT_BLOCK_ITEMS, Mode, ShardId, SignedTransfer, Transfer,
    VerifiedTransfer, shard_of,
};
use proxima_replica::{Limits, Pacing, Submission};

use super::{Accounts, Adversary, Order, Rollback, Scenario, SnapshotPlan};
use crate::rng::{SeededRng, Stream};

/// What a burst's transfer weighs on a link, with its hint or its batch.
const BYTES_PER_TRANSFER: u64 = 250;

/// What a run is subject to besides its [`Scenario`]. Unlike faults, conditions last to its end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conditions {
    /// The links of node i are slow and narrow if bit i is set.
    pub nodes: u64,
    /// What those links add to each packet's delay.
    pub delay_ms: u64,
    /// The bandwidth of each of those links, if it is limited.
    pub bytes_per_second: Option<u64>,
    /// So many transfers are sent at one moment, by one account of shard 0.
    pub burst_transfers: u64,
    /// What the scenario's adversaries do in place of their strategies.
    pub abuse: Option<Abuse>,
    /// How every validator offers its digest batches.
    pub delivery: Delivery,
    /// Which of every validator's waits follow the load.
    pub pacing: Pacing,
    /// What each validator is told that it waits for a core in every block.
    pub core_wait_ms: u64,
    /// `None` if nobody makes snapshots.
    pub snapshots: Option<SnapshotPlan>,
    pub rollback: Option<Rollback>,
}

impl Conditions {
    /// The conditions of the scenario's seed. If they have a burst, which needs room, `scenario` is
    /// given the default limits and block size.
    pub(super) fn draw(scenario: &mut Scenario, delivery: Delivery) -> Self {
        let rng = &mut SeededRng::new(scenario.seed, Stream::Conditions);
        let pacings = [Pacing::FIXED, Pacing::ADAPTIVE];
        let mut conditions = Self {
            delivery,
            pacing: SeededRng::new(scenario.seed, Stream::AdaptivePacing).pick(&pacings),
            core_wait_ms: SeededRng::new(scenario.seed, Stream::CoreWait).pick(&[0, 300]),
            snapshots: Some(SnapshotPlan::draw(scenario)),
            ..Self::default()
        };
        if scenario.is_calm() {
            return conditions;
        }
        conditions.rollback = Rollback::draw(scenario);
        let spec = &mut scenario.blueprint;
        let validators = u64::from(spec.validators) * u64::from(spec.shards);
        let (everyone, coordinators, one) = (!0, !0 << validators, 1 << rng.below(validators));
        conditions.nodes = rng.pick(&[everyone, everyone, coordinators, one]);
        if rng.chance(0.12) {
            conditions.delay_ms = rng.pick(&[150, 400, 1_000, 4_000]);
        }
        if rng.chance(0.03) {
            conditions.burst_transfers = rng.pick(&[1_500, 3_000]);
            spec.block_items = DEFAULT_BLOCK_ITEMS;
            scenario.settings.limits = Limits::default();
        }
        let has_strategy =
            (scenario.villains.values()).any(|adversary| *adversary != Adversary::Twins);
        if rng.chance(if conditions.burst_transfers > 0 {
            0.5
        } else {
            0.1
        }) {
            conditions.bytes_per_second = Some(rng.pick(&[8_000, 30_000, 125_000]));
        } else if has_strategy && conditions.delay_ms == 0 && rng.chance(0.1) {
            // The API is outside the simulator, and the plan for snapshots draws its own liars.
            let abuses = Abuse::ALL
                .iter()
                .filter(|each| !matches!(each, Abuse::Api(_) | Abuse::FalseSnapshots));
            conditions.abuse = Some(rng.pick(&abuses.copied().collect::<Vec<_>>()));
        }
        conditions
    }

    /// What the adversaries do in place of their strategies.
    pub(crate) fn chosen_abuse(&self) -> Option<Abuse> {
        let has_liars = self.snapshots.is_some_and(|plan| plan.has_liars);
        self.abuse.or(has_liars.then_some(Abuse::FalseSnapshots))
    }

    /// About how long one step of a protocol can take on the slow and narrow links.
    pub(crate) fn step_ms(&self) -> u64 {
        self.delay_ms + self.transmit_ms(2_000)
    }

    pub(crate) fn burst_ms(&self) -> u64 {
        self.transmit_ms(self.burst_transfers * BYTES_PER_TRANSFER)
    }

    fn transmit_ms(&self, bytes: u64) -> u64 {
        (self.bytes_per_second).map_or(0, |rate| bytes * 1_000 / rate.max(1))
    }

    /// Those of the burst, or else the steady ones of the plan for snapshots.
    fn extra_transfers(&self) -> u64 {
        match self.burst_transfers {
            0 => self.snapshots.map_or(0, |plan| plan.steady_transfers),
            burst => burst,
        }
    }

    pub(crate) fn extra_funds(&self, shards: u16) -> Option<Allocation> {
        (self.extra_transfers() > 0).then(|| Allocation {
            address: burst_key(shards).address(),
            balance: self.extra_transfers(),
        })
    }

    pub(crate) fn extra_orders(
        &self,
        chain: &Chain,
        accounts: &Accounts,
        duration_ms: u64,
        seed: u64,
    ) -> Vec<Order> {
        let count = self.extra_transfers();
        if count == 0 {
            return Vec::new();
        }
        let rng = &mut SeededRng::new(seed, Stream::Burst);
        let (key, at_ms) = (burst_key(chain.shard_count()), rng.below(duration_ms));
        let to = accounts.key(ShardId(chain.shard_count() - 1), 0).address();
        let mode = rng.pick(&Mode::ALL);
        let sign = |nonce| {
            let transfer = Transfer {
                from: key.address(),
                to,
                amount: 1,
                nonce,
                mode,
                existing_only: false,
            };
            key.sign(transfer, chain.id())
        };
        let signed: Vec<_> = (0..count).map(sign).collect();
        let verified = SignedTransfer::verify_together(&signed, chain.id());
        let order = |transfer: VerifiedTransfer| Order {
            at_ms: match self.burst_transfers {
                0 => transfer.transfer().nonce * duration_ms / count,
                _ => at_ms,
            },
            submission: Submission {
                transfer,
                hint: rng.chance(0.9),
            },
        };
        let verified = verified.expect("signed with the sender's key");
        verified.into_iter().map(order).collect()
    }
}

fn burst_key(shards: u16) -> AccountKey {
    (0..)
        .map(|index| AccountKey::derive(b"sim burst", index))
        .find(|key| shard_of(&key.address(), shards) == ShardId(0))
        .expect("some key lives in shard 0")
}
