//! Which runs a load makes: its rounds, the order of the modes, and the search for a rate.

use std::time::Duration;

use proxima_ledger::Mode;

use crate::{
    Extent, Plan, PlanError, Rate, Run, Source,
    plan::{LEAST_SECONDS, PROBE_DURATION},
    rate_search::{Probe, RateSearch},
    workload::Workload,
};

/// Each mode's turn in each round, as the round's number from 0 and the mode. Each round starts one
/// mode later, so that none always meets the freshest network.
pub fn turns_of(plan: &Plan) -> impl Iterator<Item = (u32, Mode)> {
    (0..plan.rounds).flat_map(|round| {
        let modes = plan.modes.iter().cycle().skip(round as usize);
        modes.take(plan.modes.len()).map(move |mode| (round, *mode))
    })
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
