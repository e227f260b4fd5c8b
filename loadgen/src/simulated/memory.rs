//! How much memory simulations may take, judged before they start.
//!
//! The sizes are fitted to the peak memory of real runs. A load at a fixed rate is taken to keep up,
//! unless that rate is beyond any network of its size.

use std::{num::NonZero, time::Duration};

use proxima_chart::bytes;
use proxima_ledger::{Mode, Settlement};

use super::Simulation;
use crate::{
    Fault, Pattern, Source,
    plan::{MAX_RECORDS, PROBE_DURATION},
    rounds::turns_of,
    tracker::TransferRecord,
};

/// Something's size: a part that it has once, and one for each validator of its shard.
struct Size(f64, f64);

const PROCESS_BYTES: f64 = 40e6;
/// The load has every transfer that is in flight, and the shards have as many as they admit.
const TRANSFER_AT_LOAD: Size = Size(1_200.0, 0.0);
const TRANSFER_IN_SHARDS: Size = Size(900.0, 825.0);
const ACCOUNT: Size = Size(600.0, 140.0);
const VALIDATOR: Size = Size(50_000.0, 2_000.0);
const LANE: Size = Size(0.0, 15_000.0);
/// These two are kept for a validator that is away.
const MISSED_ITEM: Size = Size(1_000.0, 0.0);
const MISSED_BLOCK: Size = Size(4_000.0, 1_500.0);
/// How long a transfer is in flight on a busy network that keeps up.
const USUAL_WAIT_SECONDS: f64 = 0.75;
const BLOCKS_PER_SECOND: f64 = 25.0;
/// What a shard is taken to settle when the load sets no rate.
const FULL_SPEED_PER_SHARD: f64 = 50_000.0;
/// One shard's part of one step of a run's timeline, and the most steps.
const SPAN_BYTES: f64 = 1_500.0;
const MAX_STEPS: f64 = 3_600.0;

/// Some bytes, and the flags that lower them.
type Part = (f64, &'static str);

/// An estimate of the most memory that some simulations take.
pub struct MemoryNeed {
    /// What the largest run holds while it runs.
    running: Vec<Part>,
    /// What all runs leave for the report.
    results: Part,
    runs: usize,
}

impl MemoryNeed {
    pub fn of(simulations: &[Simulation]) -> Self {
        let runs = |it: &Simulation| turns_of(it.workload.plan()).count();
        let results = (simulations.iter()).map(|it| runs(it) as f64 * Shape::of(it).result_bytes());
        let advice = if (simulations.iter()).any(|it| it.workload.plan().keeps_records) {
            "leave out --records, or make fewer runs"
        } else {
            "lower --repeat, or sweep fewer values"
        };
        let running = simulations.iter().map(|it| Shape::of(it).running());
        Self {
            running: (running.max_by(|a, b| total(a).total_cmp(&total(b)))).unwrap_or_default(),
            results: (results.sum(), advice),
            runs: simulations.iter().map(runs).sum(),
        }
    }

    /// The most runs at once, from `least` up to `most`, that fit into `limit_bytes`. The error gives the
    /// estimate, and what to lower.
    pub fn jobs_within(
        &self,
        limit_bytes: u64,
        least: NonZero<usize>,
        most: NonZero<usize>,
    ) -> Result<NonZero<usize>, String> {
        let fits = |jobs: &usize| self.bytes(*jobs) <= limit_bytes;
        let fitting = (1..=most.get().min(self.runs.max(1))).rfind(fits);
        let advice = match fitting.and_then(NonZero::new) {
            Some(jobs) if fits(&least.get()) => return Ok(jobs),
            Some(jobs) => format!("lower --jobs to {jobs}"),
            None => {
                let parts = self.running.iter().copied();
                let larger = |a: Part, b: Part| if b.0 > a.0 { b } else { a };
                parts.fold(self.results, larger).1.to_owned()
            }
        };
        let (needed, limit) = (bytes(self.bytes(least.get())), bytes(limit_bytes));
        Err(format!(
            "this simulation may need {needed} of memory, and this process may use {limit}; {advice}"
        ))
    }

    fn bytes(&self, jobs: usize) -> u64 {
        (PROCESS_BYTES + self.results.0 + jobs.min(self.runs) as f64 * total(&self.running)) as u64
    }
}

fn total(parts: &[Part]) -> f64 {
    parts.iter().map(|(bytes, _)| bytes).sum()
}

/// What a mode's transfer takes in the shards, against the sizes above.
fn weight_of(mode: Mode) -> f64 {
    match mode.rules().settlement {
        Settlement::TwoPhase => 2.0,
        _ if mode.rules().is_hinted => 1.0,
        _ => 0.75,
    }
}

/// A simulation, with the figures that its flags leave open filled in.
struct Shape<'a> {
    simulation: &'a Simulation,
    shards: f64,
    per_second: f64,
    seconds: f64,
}

impl<'a> Shape<'a> {
    fn of(simulation: &'a Simulation) -> Self {
        let (workload, plan) = (&simulation.workload, simulation.workload.plan());
        let shards = f64::from(workload.shards());
        let rate = plan.rate.per_second().filter(|_| !plan.finds_rate);
        let per_second = rate.unwrap_or(FULL_SPEED_PER_SHARD * shards);
        let counted = workload.count().map(|count| count as f64 / per_second);
        let seconds = counted.or(plan.duration().map(|it| it.as_secs_f64()));
        let least = if plan.finds_rate {
            PROBE_DURATION
        } else {
            Duration::ZERO
        };
        Self {
            simulation,
            shards,
            per_second,
            seconds: seconds.unwrap_or(0.0).max(least.as_secs_f64()),
        }
    }

    fn running(&self) -> Vec<Part> {
        let Simulation { spec, workload, .. } = self.simulation;
        let (plan, validators) = (workload.plan(), f64::from(spec.network.validators));
        let bytes = |Size(once, each): Size| once + each * validators;
        let weight = (plan.modes.iter().copied().map(weight_of)).fold(0.0, f64::max);
        let (absences, stalls): (Vec<&Fault>, _) =
            (plan.faults.iter()).partition(|it| it.leaves_a_validator_behind());
        let wait_seconds = if self.per_second < FULL_SPEED_PER_SHARD * self.shards {
            USUAL_WAIT_SECONDS + self.seconds_under(&stalls)
        } else {
            f64::INFINITY
        };
        let window = plan.window_on(workload.shards()) as f64;
        let in_flight = window.min(self.per_second * self.seconds.min(wait_seconds));
        let room = spec.settings.limits.pool_transfers + 2 * spec.network.block_items as usize;
        let transfers = in_flight * bytes(TRANSFER_AT_LOAD)
            + in_flight.min(room as f64 * self.shards) * weight * bytes(TRANSFER_IN_SHARDS);
        let partners = match &plan.source {
            Source::Synthetic(it) if it.pattern != Pattern::AnyToAny => 2.0,
            _ => self.shards - 1.0,
        };
        let lanes = (self.shards * partners).min(self.per_second * self.seconds);
        let network = self.shards * validators * bytes(VALIDATOR) + lanes * bytes(LANE);
        let items_per_second = 2.0 * self.per_second / self.shards;
        let missed_per_second = items_per_second * bytes(MISSED_ITEM)
            + items_per_second.min(BLOCKS_PER_SECOND) * bytes(MISSED_BLOCK);
        vec![
            (transfers, "lower --window, --rate or --validators"),
            (
                workload.seats().len() as f64 * bytes(ACCOUNT),
                "use fewer accounts, or lower --validators",
            ),
            (network, "lower --shards or --validators"),
            (
                self.seconds_under(&absences) * weight * missed_per_second,
                "give each --fault a shorter length",
            ),
        ]
    }

    fn seconds_under(&self, faults: &[&Fault]) -> f64 {
        let seconds = faults.iter().map(|fault| {
            let rest = (self.seconds - fault.start.as_secs_f64()).max(0.0);
            fault.length.map_or(rest, |it| rest.min(it.as_secs_f64()))
        });
        seconds.sum()
    }

    fn result_bytes(&self) -> f64 {
        let rows = (self.per_second * self.seconds).min(MAX_RECORDS as f64);
        let records = self
            .simulation
            .workload
            .plan()
            .keeps_records
            .then_some(rows);
        records.unwrap_or(0.0) * size_of::<TransferRecord>() as f64
            + self.seconds.min(MAX_STEPS) * self.shards * SPAN_BYTES
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn jobs_give_way_unless_they_were_asked_for() {
        let need = MemoryNeed {
            running: vec![(1e9, "lower this"), (2e9, "lower that")],
            results: (0.96e9, "lower the other"),
            runs: 3,
        };
        let jobs = |gigabytes: u64, least, most| {
            let [least, most] = [least, most].map(|it| NonZero::new(it).unwrap());
            (need.jobs_within(gigabytes * 1_000_000_000, least, most)).map(NonZero::get)
        };
        assert_eq!(
            [jobs(10, 1, 8), jobs(10, 8, 8), jobs(9, 1, 8)],
            [Ok(3), Ok(3), Ok(2)]
        );
        let refusal = |needed: u64, limit: u64, advice| {
            let [needed, limit] = [needed, limit].map(|it| bytes(it * 1_000_000_000));
            Err(format!(
                "this simulation may need {needed} of memory, and this process may use {limit}; {advice}"
            ))
        };
        assert_eq!(jobs(9, 3, 3), refusal(10, 9, "lower --jobs to 2"));
        assert_eq!(jobs(3, 1, 8), refusal(4, 3, "lower that"));
    }
}
