//! What a seed decides: the network, its load, and what goes wrong.
//!
//! A run warms up without faults, goes through a *fault phase* in which users send transfers and
//! faults are injected, and then heals.

mod conditions;
mod coordinator_faults;
mod faults;
mod link_faults;
mod rollback;
mod snapshots;
mod workload;

use std::{collections::BTreeMap, iter};

pub use conditions::Conditions;
pub use coordinator_faults::{CoordinatorFault, FaultyCoordinator};
pub use faults::{Adversary, Fault};
pub use link_faults::{FaultyLinks, LinkFaults};
use proxima_delivery::Delivery;
use proxima_ledger::{DEFAULT_BLOCK_ITEMS, Protocol, Routing};
use proxima_replica::{Limits, Timing};
pub use rollback::{Backup, Rollback};
pub use snapshots::SnapshotPlan;
pub use workload::{Accounts, Order, Workload};

#[allow(deprecated)]
pub use crate::compat::scenario::{Rogue, RogueConduct, Sky, Villain, Weather};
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
    /// The network's shape.
    pub blueprint: NetworkSpec,
    pub settings: Settings,
    pub workload: Workload,
    /// The length of the fault phase. Every fault ends with it, but adversaries stay Byzantine.
    pub storm_ms: u64,
    /// What links do to packets in the fault phase.
    pub weather: LinkFaults,
    /// Crashes, pauses and partitions, each with its time in milliseconds.
    pub faults: Vec<(u64, Fault)>,
    /// The Byzantine validators: at most f a shard, together with those that lose their stores.
    pub villains: BTreeMap<NodeId, Adversary>,
    /// The first coordinator's fault. If there is no other coordinator, it ends with the fault
    /// phase.
    pub rogue: Option<CoordinatorFault>,
}

impl Scenario {
    /// A mixed load on the given network, with nothing going wrong.
    pub fn calm(seed: u64, spec: NetworkSpec) -> Self {
        Self {
            seed,
            blueprint: spec,
            settings: Settings {
                seed,
                ..Settings::default()
            },
            workload: Workload {
                transfers: 24,
                ..Workload::default()
            },
            storm_ms: 3_000,
            weather: LinkFaults::fair(1_000),
            faults: Vec::new(),
            villains: BTreeMap::new(),
            rogue: None,
        }
    }

    /// The scenario of a seed.
    pub fn draw(seed: u64) -> Self {
        let rng = &mut SeededRng::new(seed, Stream::Scenario);
        let mut scenario = Self::calm(seed, draw_spec(seed, rng));
        scenario.workload = Workload::draw(rng);
        scenario.storm_ms = rng.pick(&[500, 2_000, 5_000, 12_000]);
        scenario.weather = LinkFaults::fair(rng.pick(&[100, 1_000, 5_000]));
        let settings = &mut scenario.settings;
        settings.coordinators = rng.pick(&[1, 1, 2]);
        settings.uses_codec = rng.chance(0.25);
        settings.write_us = 0..=rng.pick(&[200, 3_000, 30_000]);
        settings.timing.block_interval_ms = rng.pick(&[0, 0, 20, 100, 100, 400]);
        let pacing = &mut SeededRng::new(seed, Stream::Pacing);
        settings.timing.gossip_ms = pacing.pick(&[0, 20, 20, 150]);
        settings.timing.inbound_wait_ms = pacing.pick(&[0, 100, 100]);
        if scenario.blueprint.keys == Keys::Real {
            // Each block costs each validator several pairings.
            scenario.workload.transfers = 4;
        }
        if !rng.chance(CALM_SHARE) {
            tighten(&mut scenario.settings, rng);
            scenario.weather.worsen(rng);
            scenario.draw_faults(rng);
        }
        scenario
    }

    /// Whether nothing at all goes wrong.
    pub fn is_calm(&self) -> bool {
        self.faults.is_empty()
            && self.villains.is_empty()
            && self.rogue.is_none()
            && self.weather == LinkFaults::fair(self.weather.fair_delay_us)
            && self.settings.limits == Limits::default()
            && self.settings.timing.view_timeout_ms == Timing::default().view_timeout_ms
    }
}

/// Everything that a seed decides. `delivery` pins the delivery method, which is otherwise drawn
/// from a stream of its own, so neither pinning a method nor adding one moves any other draw.
pub fn draw(seed: u64, delivery: Option<Delivery>) -> (Scenario, Conditions) {
    let drawn = || SeededRng::new(seed, Stream::Delivery).pick(Delivery::ALL);
    let mut scenario = Scenario::draw(seed);
    let conditions = Conditions::draw(&mut scenario, delivery.unwrap_or_else(drawn));
    (scenario, conditions)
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
