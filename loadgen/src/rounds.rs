//! Which runs a load makes: its rounds, the order of the modes, and the search for a rate.

use std::time::Duration;

use proxima_ledger::Mode;
use serde::Serialize;

use crate::{
    Extent, Plan, PlanError, Rate, Run, Source, report::LEAST_SECONDS, workload::Workload,
};

/// A search ends once the highest rate that held and the lowest that did not are this close.
const RATE_PRECISION: f64 = 1.1;
const MAX_PROBES: usize = 16;
/// No rate below this share of full speed is tried, since a trace would take ever longer.
const LEAST_SHARE_OF_FULL_SPEED: f64 = 1.0 / 16.0;
/// Until a search has rates on both sides, it steps up or down by these factors. Each step up is larger
/// than the last, in case full speed was held back by its window.
const STEP_UP: f64 = 1.1;
const STEP_DOWN: f64 = 0.6;
/// How long a trial of a search lasts unless the plan has a duration. A backlog shows in that time.
pub(crate) const PROBE_DURATION: Duration = Duration::from_secs(5);

/// Each mode's turn in each round, as the round's number from 0 and the mode. Each round starts one
/// mode later, so that none always meets the freshest network.
pub fn turns_of(plan: &Plan) -> impl Iterator<Item = (u32, Mode)> {
    (0..plan.rounds).flat_map(|round| {
        let modes = plan.modes.iter().cycle().skip(round as usize);
        modes.take(plan.modes.len()).map(move |mode| (round, *mode))
    })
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
    fn next_rate(&self, ceiling: f64) -> Option<f64> {
        let held = self.sustained_per_second;
        let full_speed = self.full_speed_per_second;
        let failed = self.probes.iter().filter(|probe| !probe.sustained);
        let rate = match failed.map(|probe| probe.rate).reduce(f64::min) {
            _ if self.probes.len() == MAX_PROBES => return None,
            None if held == 0.0 => full_speed,
            None => held * STEP_UP.powi(self.probes.len() as i32),
            Some(failed) if held == 0.0 => failed * STEP_DOWN,
            Some(failed) if failed / held <= RATE_PRECISION => return None,
            Some(failed) => (held * failed).sqrt(),
        };
        let rate = rate.round().min(ceiling);
        let is_new = self.probes.iter().all(|probe| probe.rate != rate);
        (is_new && rate >= (full_speed.min(ceiling) * LEAST_SHARE_OF_FULL_SPEED).max(1.0))
            .then_some(rate)
    }
}

/// One mode's turn in one round: a single run, or the runs of a search. A driver runs each workload
/// that [`Turn::next`] gives, and hands the result to [`Turn::record`].
pub(crate) struct Turn {
    workload: Workload,
    round: u32,
    search: RateSearch,
    /// The run to report: the fastest that held, or else the latest.
    kept: Option<Run>,
}

impl Turn {
    pub fn new(workload: &Workload, round: u32) -> Result<Self, PlanError> {
        // With one seed, all rounds would send the same transfers.
        let reseed = |plan: &mut Plan| plan.seed = plan.seed.wrapping_add(round.into());
        Ok(Self {
            workload: workload.varied(reseed)?,
            round,
            search: RateSearch::default(),
            kept: None,
        })
    }

    pub fn seed(&self) -> u64 {
        self.workload.plan().seed
    }

    pub fn next(&self) -> Result<Option<Workload>, PlanError> {
        let plan = self.workload.plan();
        let rows = self
            .workload
            .count()
            .filter(|_| matches!(plan.source, Source::Trace(_)));
        let ceiling = rows.map_or(f64::MAX, |rows| (rows as f64 / LEAST_SECONDS).floor());
        let rate = match (&self.kept, rows) {
            (None, _) if !plan.finds_rate => return Ok(Some(self.workload.clone())),
            (Some(kept), _) if !plan.finds_rate || kept.failure().is_some() => None,
            (_, Some(rows)) if self.search.sustained_per_second >= ceiling => {
                let (seconds, most) = (LEAST_SECONDS, ceiling);
                return Err(PlanError::ShortTrace {
                    rows,
                    seconds,
                    most,
                });
            }
            (None, _) => Some(Rate::Max),
            (Some(_), _) => self.search.next_rate(ceiling).map(Rate::PerSecond),
        };
        let trial = |rate| self.workload.varied(|plan| lengthen_for_search(plan, rate));
        rate.map(trial).transpose()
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
        (kept.round, kept.seed) = (self.round + 1, self.workload.plan().seed);
        kept.rate_search = self.workload.plan().finds_rate.then_some(self.search);
        Some(kept)
    }
}

/// A network's queues would swallow a trial that is too short, at any rate. So a count is only the least.
fn lengthen_for_search(plan: &mut Plan, rate: Rate) {
    plan.rate = rate;
    if let Source::Synthetic(synthetic) = &mut plan.source {
        synthetic.extent = Extent::Duration(match synthetic.extent {
            Extent::Duration(given) => given.max(Duration::from_secs_f64(LEAST_SECONDS)),
            Extent::Transfers(count) => {
                let seconds = rate.per_second().map_or(0.0, |rate| count as f64 / rate);
                Duration::try_from_secs_f64(seconds)
                    .unwrap_or(Duration::MAX)
                    .max(PROBE_DURATION)
            }
        });
    }
}
