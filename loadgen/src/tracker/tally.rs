//! The figures that a run collects.

use std::{collections::BTreeMap, time::Duration};

use hdrhistogram::Histogram;
use serde::Serialize;

use super::DryBroker;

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

/// Settled transfers in each step of time since the clock started. Steps widen as a run goes on:
/// to one second after 20 s, and past an hour as far as keeps their number bounded.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Timeline {
    pub step_ms: u64,
    pub settled: Vec<u64>,
}

impl Default for Timeline {
    fn default() -> Self {
        Self {
            step_ms: 50,
            settled: Vec::new(),
        }
    }
}

impl Timeline {
    pub(super) fn record(&mut self, at: Duration) {
        let at_ms = at.as_millis() as u64;
        loop {
            let (most_steps, merge) = match self.step_ms {
                50 => (30, 5),
                250 => (80, 4),
                _ => (3_600, 2),
            };
            if at_ms / self.step_ms < most_steps {
                break;
            }
            let merged = self.settled.chunks(merge).map(|steps| steps.iter().sum());
            self.settled = merged.collect();
            self.step_ms *= merge as u64;
        }
        let step = (at_ms / self.step_ms) as usize;
        self.settled.resize(self.settled.len().max(step + 1), 0);
        self.settled[step] += 1;
    }
}

/// A finished run, as the generator saw it.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Tally {
    #[serde(flatten)]
    pub counts: Counts,
    /// From the start of the clock to the last credit.
    pub seconds: f64,
    /// 0 if the network halted, whatever it had settled until then.
    pub settled_per_second: f64,
    pub latency_ms: Latency,
    pub timeline: Timeline,
    /// Final outcomes of other people's transfers, seen during the run.
    #[serde(skip)]
    pub foreign_outcomes: u64,
}

/// What else the generator saw of a run.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Remarks {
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
    pub dry_brokers: Vec<DryBroker>,
}

/// The slope of the straight line that fits some points best.
#[derive(Debug, Default)]
pub(super) struct Trend {
    count: f64,
    mean: (f64, f64),
    covariance: f64,
    variance: f64,
}

impl Trend {
    pub fn add(&mut self, x: f64, y: f64) {
        self.count += 1.0;
        let step = x - self.mean.0;
        self.mean.0 += step / self.count;
        self.mean.1 += (y - self.mean.1) / self.count;
        self.variance += step * (x - self.mean.0);
        self.covariance += step * (y - self.mean.1);
    }

    /// 0 if the points give none.
    pub fn slope(&self) -> f64 {
        let slope = Some(self.covariance / self.variance).filter(|it| it.is_finite());
        (slope.unwrap_or(0.0) * 1e4).round() / 1e4
    }
}
