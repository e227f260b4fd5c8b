//! One run of a load, and the runs of one mode.

use proxima_chart::grouped;
use proxima_ledger::Mode;
use proxima_sim::world::Usage;
use serde::Serialize;

use super::estimate::Estimate;
use crate::{
    Breakdown, Plan, books::Books, faults::Struck, rate_search::RateSearch, tracker::Tally,
};

/// One mode's run in one round.
#[derive(Clone, Debug, Serialize)]
pub struct Run {
    pub mode: Mode,
    #[serde(flatten)]
    pub tally: Tally,
    /// Transfers that were signed before the clock started. The rest were signed during the run.
    pub presigned: u64,
    #[serde(flatten)]
    pub books: Books,
    /// From 1.
    pub round: u32,
    /// The plan's in the first round, and one more in each after it.
    pub seed: u64,
    /// Absent unless the run had an even schedule.
    pub offered_per_second: Option<f64>,
    #[serde(flatten)]
    pub breakdown: Breakdown,
    /// The faults that began before the run had ended.
    pub(crate) faults: Vec<Struck>,
    /// Live: the share of the load's machine that was in use.
    pub machine_busy: Option<f64>,
    /// Live: the requests that a proxy's rate limit turned away, and that were sent again.
    pub rate_limited: u64,
    /// Simulated: the resource that was in use for longest.
    pub busiest: Option<Usage>,
    pub(crate) rate_search: Option<RateSearch>,
}

impl Run {
    /// A run of the first round, of which nothing else is known yet.
    pub fn new(mode: Mode, tally: Tally, books: Books) -> Self {
        Self {
            mode,
            presigned: tally.counts.submitted,
            tally,
            books,
            round: 1,
            seed: Plan::default().seed,
            offered_per_second: None,
            breakdown: Breakdown::default(),
            faults: Vec::new(),
            machine_busy: None,
            rate_limited: 0,
            busiest: None,
            rate_search: None,
        }
    }

    /// Why the run failed, if it did.
    pub fn failure(&self) -> Option<String> {
        let counts = &self.tally.counts;
        let faults = [
            (counts.lost, "lost"),
            (counts.never_accepted, "never accepted"),
        ];
        let faults: Vec<_> = (faults.into_iter())
            .filter(|(count, _)| *count > 0)
            .map(|(count, what)| format!("{} {what}", grouped(count)))
            .chain((counts.gave_up && counts.unsent > 0).then(|| "given up unfinished".to_owned()))
            .collect();
        (!faults.is_empty()).then(|| format!("{}: {}", self.mode, faults.join(", ")))
    }

    pub(super) fn has_halted(&self) -> bool {
        self.tally.counts.has_halted()
    }
}

/// One mode's runs, one for each round. There is at least one.
#[derive(Clone)]
pub(super) struct Rounds<'a> {
    pub mode: Mode,
    pub runs: Vec<&'a Run>,
}

impl Rounds<'_> {
    pub fn total(&self, of: impl Fn(&Run) -> u64) -> u64 {
        (self.runs.iter()).fold(0, |sum, run| sum.saturating_add(of(run)))
    }

    /// The mean over the runs that have the figure.
    pub fn estimate(&self, of: impl Fn(&Run) -> Option<f64>) -> Option<Estimate> {
        Estimate::of(&Vec::from_iter(self.runs.iter().copied().filter_map(of)))
    }

    pub fn mean(&self, of: fn(&Run) -> Option<f64>) -> Option<f64> {
        Some(self.estimate(of)?.mean)
    }

    pub fn any(&self, holds: impl Fn(&Run) -> bool) -> bool {
        self.runs.iter().copied().any(holds)
    }

    pub fn has_halted(&self) -> bool {
        self.runs.iter().any(|run| run.has_halted())
    }
}
