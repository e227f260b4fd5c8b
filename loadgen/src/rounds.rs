//! Which runs a load makes: its rounds, the order of the modes, and the search for a rate.

use proxima_ledger::Mode;
use serde::Serialize;

use crate::{PlanError, Rate, Run, workload::Workload};

/// A search ends once the highest rate that held and the lowest that did not are this close.
const RATE_PRECISION: f64 = 1.1;
const MAX_PROBES: usize = 10;
/// No rate below this share of full speed is tried, since a trace would take ever longer.
const LEAST_SHARE_OF_FULL_SPEED: f64 = 1.0 / 16.0;
/// Until a search has rates on both sides, it steps up or down by these factors.
const STEP_UP: f64 = 1.25;
const STEP_DOWN: f64 = 0.6;

/// Each round starts one mode later, so that none always meets the freshest network.
pub(crate) fn order_in(round: u32, modes: &[Mode]) -> Vec<Mode> {
    let mut order = modes.to_vec();
    order.rotate_left(round as usize % modes.len().max(1));
    order
}

/// What a search for a rate tried, and found.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct RateSearch {
    /// 0 if no rate that was tried held.
    pub sustained_per_second: f64,
    pub full_speed_per_second: f64,
    pub probes: Vec<Probe>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Probe {
    pub rate: f64,
    pub sustained: bool,
}

impl RateSearch {
    fn next_rate(&self) -> Option<f64> {
        let held = self.sustained_per_second;
        let full_speed = self.full_speed_per_second;
        let failed = self.probes.iter().filter(|probe| !probe.sustained);
        let rate = match failed.map(|probe| probe.rate).reduce(f64::min) {
            _ if self.probes.len() == MAX_PROBES => return None,
            None if held == 0.0 => full_speed,
            None => held * STEP_UP,
            Some(failed) if held == 0.0 => failed * STEP_DOWN,
            Some(failed) if failed / held <= RATE_PRECISION => return None,
            Some(failed) => (held * failed).sqrt(),
        };
        let rate = rate.round();
        let is_new = self.probes.iter().all(|probe| probe.rate != rate);
        (is_new && rate >= (full_speed * LEAST_SHARE_OF_FULL_SPEED).max(1.0)).then_some(rate)
    }
}

/// One mode's turn in one round: a single run, or the runs of a search. A driver runs each workload
/// that [`Turn::next`] gives, and hands the result to [`Turn::record`].
pub(crate) struct Turn<'a> {
    workload: &'a Workload,
    round: u32,
    search: RateSearch,
    /// The run to report: the fastest that held, or else the latest.
    kept: Option<Run>,
}

impl<'a> Turn<'a> {
    pub fn new(workload: &'a Workload, round: u32) -> Self {
        Self {
            workload,
            round,
            search: RateSearch::default(),
            kept: None,
        }
    }

    pub fn next(&self) -> Result<Option<Workload>, PlanError> {
        let finds_rate = self.workload.plan().finds_rate;
        let rate = match &self.kept {
            None if !finds_rate => return Ok(Some(self.workload.clone())),
            None => Some(Rate::Max),
            Some(kept) if !finds_rate || kept.failure().is_some() => None,
            Some(_) => self.search.next_rate().map(Rate::PerSecond),
        };
        let at = |rate| self.workload.varied(|plan| plan.rate = rate);
        rate.map(at).transpose()
    }

    pub fn record(&mut self, run: Run) {
        let search = &mut self.search;
        // A run that lost transfers is reported, whatever held before it.
        let mut is_kept = search.sustained_per_second == 0.0 || run.failure().is_some();
        match run.offered_per_second {
            None => search.full_speed_per_second = run.tally.settled_per_second,
            Some(rate) => {
                let sustained = run.is_sustained(&self.workload.plan().requirements);
                search.probes.push(Probe { rate, sustained });
                if sustained {
                    search.sustained_per_second = rate;
                    is_kept = true;
                }
            }
        }
        if is_kept {
            self.kept = Some(run);
        }
    }

    /// `None` if nothing ran.
    pub fn finish(self) -> Option<Run> {
        let mut kept = self.kept?;
        kept.round = self.round + 1;
        kept.rate_search = self.workload.plan().finds_rate.then_some(self.search);
        Some(kept)
    }
}
