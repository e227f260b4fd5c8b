//! What a seed decides: the network, its load, and what goes wrong.
//!
//! A run warms up without faults, goes through a *fault phase* in which users send transfers and
//! faults are injected, and then heals.

mod coordinator_faults;
mod extra_load;
mod faults;
mod link_faults;
mod rollback;
mod snapshots;
mod workload;

use std::{collections::BTreeMap, iter};

pub use coordinator_faults::{CoordinatorFault, FaultyCoordinator};
pub use faults::{Adversary, Fault};
pub use link_faults::{FaultyLinks, LinkFaults, SlowLinks};
use proxima_byzantine::{Misbehaviour, MisbehaviourKind};
use proxima_delivery::Delivery;
use proxima_ledger::{CHAIN_VERSIONS, DEFAULT_BLOCK_ITEMS, Protocol, Routing};
use proxima_replica::{Limits, Pacing, Timing};
pub use rollback::{Backup, Rollback};
pub use snapshots::SnapshotPlan;
pub use workload::{Accounts, Order, Workload};

use crate::{
    Keys, NetworkSpec,
    rng::{SeededRng, Stream},
    world::{NodeId, Settings},
};

/// One seed in this many signs with real BLS keys.
const REAL_KEYS_EVERY: u64 = 100;
/// The share of seeds without any fault, in which the paper's books must be exact.
const CALM_SHARE: f64 = 0.1;

/// The description of one run. Times count from the start of the fault phase.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub seed: u64,
    pub network: NetworkSpec,
    pub settings: Settings,
    /// `None` if nobody makes snapshots.
    pub snapshots: Option<SnapshotPlan>,
    pub workload: Workload,
    /// So many more transfers are sent at one moment, by one account of shard 0.
    pub burst_transfers: u64,
    pub slow_links: SlowLinks,
    /// The length of the fault phase. Every fault ends with it, but adversaries stay Byzantine.
    pub fault_phase_ms: u64,
    /// What links do to packets in the fault phase.
    pub link_faults: LinkFaults,
    /// Crashes, pauses and partitions, each with its time in milliseconds.
    pub faults: Vec<(u64, Fault)>,
    /// The Byzantine validators: at most f a shard, together with those that lose their stores.
    pub adversaries: BTreeMap<NodeId, Adversary>,
    /// The first coordinator's fault. If there is no other coordinator, it ends with the fault
    /// phase.
    pub coordinator_fault: Option<CoordinatorFault>,
    pub rollback: Option<Rollback>,
}

impl Scenario {
    /// A mixed load on the given network, with nothing going wrong.
    pub fn calm(seed: u64, network: NetworkSpec) -> Self {
        Self {
            seed,
            network,
            settings: Settings {
                seed,
                ..Settings::default()
            },
            snapshots: None,
            workload: Workload {
                transfers: 24,
                ..Workload::default()
            },
            burst_transfers: 0,
            slow_links: SlowLinks::default(),
            fault_phase_ms: 3_000,
            link_faults: LinkFaults::fair(1_000),
            faults: Vec::new(),
            adversaries: BTreeMap::new(),
            coordinator_fault: None,
            rollback: None,
        }
    }

    /// Everything that a seed decides. `delivery` pins the delivery method, which is otherwise drawn
    /// from a stream of its own, so neither pinning a method nor adding one moves any other draw.
    pub fn draw(seed: u64, delivery: Option<Delivery>) -> Self {
        let rng = &mut SeededRng::new(seed, Stream::Scenario);
        let mut scenario = Self::calm(seed, draw_spec(seed, rng));
        scenario.workload = Workload::draw(rng);
        scenario.fault_phase_ms = rng.pick(&[500, 2_000, 5_000, 12_000]);
        scenario.link_faults = LinkFaults::fair(rng.pick(&[100, 1_000, 5_000]));
        let settings = &mut scenario.settings;
        settings.coordinators = rng.pick(&[1, 1, 2]);
        settings.uses_codec = rng.chance(0.25);
        settings.write_us = 0..=rng.pick(&[200, 3_000, 30_000]);
        settings.timing.block_interval_ms = rng.pick(&[0, 0, 20, 100, 100, 400]);
        let pacing = &mut SeededRng::new(seed, Stream::Pacing);
        settings.timing.gossip_ms = pacing.pick(&[0, 20, 20, 150]);
        settings.timing.inbound_wait_ms = pacing.pick(&[0, 100, 100]);
        scenario.settings.delivery =
            delivery.unwrap_or_else(|| SeededRng::new(seed, Stream::Delivery).pick(Delivery::ALL));
        scenario.settings.pacing =
            SeededRng::new(seed, Stream::AdaptivePacing).pick(&[Pacing::FIXED, Pacing::ADAPTIVE]);
        scenario.settings.core_wait_ms = SeededRng::new(seed, Stream::CoreWait).pick(&[0, 300]);
        if scenario.network.keys == Keys::Real {
            // Each block costs each validator several pairings.
            scenario.workload.transfers = 4;
        }
        if !rng.chance(CALM_SHARE) {
            tighten(&mut scenario.settings, rng);
            scenario.link_faults.worsen(rng);
            scenario.draw_faults(rng);
        }
        scenario.draw_snapshots();
        if !scenario.is_calm() {
            scenario.rollback = Rollback::draw(&scenario);
            scenario.draw_lasting_trouble();
        }
        scenario
    }

    /// Draws what does not end with the fault phase: slow or narrow links, a burst, and a flood.
    fn draw_lasting_trouble(&mut self) {
        let rng = &mut SeededRng::new(self.seed, Stream::LastingTrouble);
        let validators = u64::from(self.network.validators) * u64::from(self.network.shards);
        let everyone = !0;
        let coordinators = !0 << validators;
        let one_validator = 1 << rng.below(validators);
        self.slow_links.nodes = rng.pick(&[everyone, everyone, coordinators, one_validator]);
        if rng.chance(0.12) {
            self.slow_links.delay_ms = rng.pick(&[150, 400, 1_000, 4_000]);
        }
        if rng.chance(0.03) {
            self.burst_transfers = rng.pick(&[1_500, 3_000]);
            // A burst needs room.
            self.network.block_items = DEFAULT_BLOCK_ITEMS;
            self.settings.limits = Limits::default();
        }
        let has_strategy =
            (self.adversaries.values()).any(|adversary| *adversary != Adversary::Twins);
        let narrow_share = if self.burst_transfers > 0 { 0.5 } else { 0.1 };
        if rng.chance(narrow_share) {
            self.slow_links.bytes_per_second = Some(rng.pick(&[8_000, 30_000, 125_000]));
        } else if has_strategy && self.slow_links.delay_ms == 0 && rng.chance(0.1) {
            // Liars about snapshots are drawn with the plan for snapshots.
            let choices: Vec<_> = Misbehaviour::of_kind(MisbehaviourKind::Flood)
                .chain(Misbehaviour::of_kind(MisbehaviourKind::FalseClaim))
                .filter(|strategy| *strategy != Misbehaviour::FalseSnapshots)
                .collect();
            self.switch_adversaries_to(rng.pick(&choices));
        }
    }

    /// Whether nothing at all goes wrong.
    pub fn is_calm(&self) -> bool {
        self.faults.is_empty()
            && self.adversaries.is_empty()
            && self.coordinator_fault.is_none()
            && self.link_faults == LinkFaults::fair(self.link_faults.fair_delay_us)
            && self.settings.limits == Limits::default()
            && self.settings.timing.view_timeout_ms == Timing::default().view_timeout_ms
    }
}

/// Every voting rule is drawn. One with a fast path has the most corners in its view change, so it
/// is drawn more often.
fn draw_protocol(rng: &mut SeededRng) -> Protocol {
    let weighted = Protocol::ALL.into_iter().flat_map(|protocol| {
        let weight = if protocol.rule().has_fast_path { 4 } else { 1 };
        iter::repeat_n(protocol, weight)
    });
    rng.pick(&weighted.collect::<Vec<_>>())
}

fn draw_spec(seed: u64, rng: &mut SeededRng) -> NetworkSpec {
    let protocol = draw_protocol(rng);
    let tree = Routing::Tree {
        branching: rng.pick(&[2, 3]),
    };
    let has_real_keys = seed % REAL_KEYS_EVERY == REAL_KEYS_EVERY - 1;
    let (shards, validators) = (
        rng.pick(&[1, 2, 2, 2, 3]),
        rng.pick(&[1, 2, 3, 4, 4, 4, 4, 4, 5, 6, 7, 7, 7]),
    );
    NetworkSpec {
        chain_version: SeededRng::new(seed, Stream::ChainVersion).pick(&CHAIN_VERSIONS),
        shards,
        validators: if has_real_keys {
            validators.min(4)
        } else {
            validators
        },
        protocol,
        routing: if !protocol.rule().is_all_to_all && rng.chance(0.35) {
            tree
        } else {
            Routing::Flat
        },
        block_items: rng.pick(&[1, 3, 8, DEFAULT_BLOCK_ITEMS, DEFAULT_BLOCK_ITEMS]),
        keys: if has_real_keys {
            Keys::Real
        } else {
            Keys::StandIn
        },
    }
}

/// Sometimes makes views so short, or limits so low, that a small load runs into them.
fn tighten(settings: &mut Settings, rng: &mut SeededRng) {
    if rng.chance(0.4) {
        settings.timing.view_timeout_ms = rng.pick(&[30, 100, 400]);
    }
    if rng.chance(0.15) {
        settings.limits.pool_transfers = 6;
        settings.limits.lane_backlog_items = 16;
        settings.limits.hints = 3;
    }
}
