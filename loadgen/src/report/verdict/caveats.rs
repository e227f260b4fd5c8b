//! Why some runs' figures may mislead.

use std::collections::BTreeSet;

use proxima_ledger::exchange::FallbackCause;

use super::listed;
use crate::report::{Measurement, Run};

const TO_SIMULATE: &str = "use `compare --simulate`, where every node has a machine of its own";

/// Something that may be true of a run.
pub(in crate::report) type Trait<'a> = &'a dyn Fn(&Run) -> bool;

/// A sentence for each reason to doubt the runs of `points`. `places` says which runs have a trait,
/// such as "in digest" or "from rate 5000 on", if any has.
pub(in crate::report) fn of(
    points: &[Measurement],
    places: impl Fn(Trait) -> Option<String>,
) -> Vec<String> {
    let runs = || points.iter().flat_map(|point| &point.runs);
    let partial = (points.iter().find_map(|it| it.partial.as_ref()))
        .map(|cause| format!("This report is partial: {cause}."));
    let machine = places(&Run::was_machine_bound).map(|places| {
        let percent = runs()
            .filter_map(|run| run.machine_busy)
            .fold(0.0, f64::max)
            * 100.0;
        format!(
            "This machine was the limit {places} (up to {percent:.0}% busy), so the timings there \
             measure it; {TO_SIMULATE}."
        )
    });
    let is_behind = |run: &Run| {
        run.fell_behind() && !run.was_paused() && !run.has_halted() && run.faults.is_empty()
    };
    let behind = places(&is_behind).map(|places| {
        format!("The load fell behind its schedule {places}, so latency there includes a backlog.")
    });
    let ramps = places(&|run| run.tally.includes_ramps && run.offered_per_second.is_none() && run.is_long_enough())
        .map(|places| format!("There was no steady state {places}, so throughput there includes the ramps; run for longer."));
    let paused = places(&Run::was_paused).map(|places| {
        format!("The load itself was paused {places}, so the timings there are not the network's.")
    });
    let limited = places(&|run| run.rate_limited > 0).map(|places| {
        format!("A proxy's rate limit held the load up {places}, so the timings there include waiting for it.")
    });
    let pruned = places(&|run| run.tally.counts.pruned > 0).map(|places| {
        format!("Blocks were pruned before the load had read them {places}, so the figures there leave out the transfers that ended in them.")
    });
    let stalled = places(&|run| {
        run.books.had_timeouts() && run.faults.is_empty() && run.failure().is_none()
    })
    .map(|places| {
        format!(
            "A shard changed its leader after a timeout {places}, which no mode is to blame for."
        )
    });
    let planned = points
        .iter()
        .map(|it| it.setup.faults.len())
        .min()
        .unwrap_or(0);
    let unstruck = places(&|run| run.faults.len() < planned)
        .map(|places| format!("The run ended before a fault began {places}; run for longer."));
    let fell_back = places(&|run| !run.books.fallbacks.is_empty()).map(|places| {
        let causes = BTreeSet::from_iter(runs().flat_map(|run| run.books.fallbacks.keys()));
        let explained = |cause: &&String| {
            (cause.parse::<FallbackCause>()).map_or((*cause).clone(), |it| it.to_string())
        };
        let causes = listed(&Vec::from_iter(causes.iter().map(explained)), ", or ");
        format!("Offers fell back to full batches {places}, because {causes}.")
    });
    let caveats = [
        partial, machine, behind, ramps, paused, limited, pruned, stalled, unstruck, fell_back,
    ];
    caveats.into_iter().flatten().collect()
}
