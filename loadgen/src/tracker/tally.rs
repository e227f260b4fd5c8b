//! The figures that a run collects.

use std::collections::BTreeMap;

use hdrhistogram::Histogram;
use proxima_ledger::ShardId;
use serde::Serialize;

use super::{DryBroker, Records, Timeline};

/// What became of a run's transfers. `submitted` is `settled + refunded + rejected + pruned + lost`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Counts {
    /// Accepted by the network.
    pub submitted: u64,
    pub settled: u64,
    pub refunded: u64,
    pub rejected: u64,
    /// Ended in a block that was pruned before the load could read how.
    pub pruned: u64,
    /// Accepted, and never seen to end.
    pub lost: u64,
    /// Those of `submitted` whose sender and recipient live in different shards.
    pub cross_shard: u64,
    /// Those of `cross_shard` that carried `hint: false`.
    pub hints_withheld: u64,
    /// Refused to the end, or held back because an earlier nonce of their sender was.
    pub never_accepted: u64,
    /// Scheduled, but the run ended before their turn came.
    pub unsent: u64,
    /// Times that an accepted transfer was sent again because it stayed unsettled.
    pub resent: u64,
    /// Times that a transfer was turned away, by error code.
    pub refusals: BTreeMap<&'static str, u64>,
    /// Whether the run ended because nothing moved for the plan's patience.
    pub gave_up: bool,
}

impl Counts {
    /// Whether the network stopped with work undone.
    pub(crate) fn has_halted(&self) -> bool {
        self.gave_up && self.lost + self.never_accepted + self.unsent > 0
    }
}

/// From scheduled time to credit, over settled transfers, in milliseconds. Zeros if none settled.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Latency {
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub max: f64,
    pub mean: f64,
    /// The 0th to the 100th percentile.
    pub percentiles: Vec<f64>,
}

impl Latency {
    pub(super) fn of(micros: &Histogram<u64>) -> Self {
        let at = |percent: u32| micros.value_at_percentile(percent.into()) as f64 / 1e3;
        Self {
            p50: at(50),
            p90: at(90),
            p99: at(99),
            max: at(100),
            mean: micros.mean().round() / 1e3,
            percentiles: (0..=100).map(at).collect(),
        }
    }
}

/// One shard in one run. A transfer counts where it is credited.
#[derive(Clone, Debug, Default, Serialize)]
pub struct ShardFigures {
    pub shard: ShardId,
    pub settled: u64,
    pub latency_p50_ms: Option<f64>,
    pub latency_p99_ms: Option<f64>,
    /// The most that a sample found: transfers in the mempool, and undelivered outbound items.
    pub mempool_max: Option<u64>,
    pub backlog_max: Option<u64>,
    pub blocks: u64,
    /// The share of a block's room that was used, in the block of the average item. So the small
    /// blocks at a run's start and end count for little.
    pub block_fullness: Option<f64>,
}

/// A finished run, as the generator saw it.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Tally {
    #[serde(flatten)]
    pub counts: Counts,
    /// From the start of the clock to the last credit.
    pub seconds: f64,
    /// In the steady state. 0 if the network halted, whatever it had settled until then.
    pub settled_per_second: f64,
    /// Whether the run was too short for a steady state, so that its throughput is that of all of it.
    pub includes_ramps: bool,
    pub latency_ms: Latency,
    /// The longest time for which transfers from one shard to another waited, and none was credited.
    pub longest_stall_ms: f64,
    /// From the end of the last fault, or its start if it had no end, until latency was back to normal.
    /// Absent without a fault, and if the run ended first.
    pub recovery_ms: Option<f64>,
    pub timeline: Timeline,
    pub shards: Vec<ShardFigures>,
    #[serde(flatten)]
    pub remarks: Remarks,
    #[serde(skip)]
    pub(crate) records: Records,
    /// Final outcomes of other people's transfers, seen during the run.
    #[serde(skip)]
    pub foreign_outcomes: u64,
}

/// What else the generator saw of a run.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Remarks {
    /// The seconds by which latency grew for each second of the schedule. Under a rate that is a
    /// tenth too high for the network, it is 0.1.
    pub latency_growth: f64,
    /// How long the generator itself did not run.
    pub paused_seconds: f64,
    pub interrupted: bool,
    /// Sent, and still on their way when the run was interrupted. They are not in `submitted`.
    pub unfinished: u64,
    /// Settled in two legs.
    pub brokered: u64,
    /// What these left unpaid counts as rejected.
    pub(crate) dry_brokers: Vec<DryBroker>,
    /// How long transfers were due and the window had no room for them.
    pub window_full_seconds: f64,
    /// The mean time from a settled transfer's scheduling to its acceptance.
    #[serde(skip)]
    pub(crate) acceptance_ms: Option<f64>,
}
