//! What a reader must hear before any comparison.

use super::listed;
use crate::report::{Measurement, Run};

const TO_SIMULATE: &str = "use `compare --simulate`, where every node has a machine of its own";

/// A sentence for each reason to doubt the timing of some runs. `name` gives a run's place, such
/// as its mode, and `lead` the word before those places.
pub(in crate::report) fn of<'a>(
    runs: impl Iterator<Item = (String, &'a Run)> + Clone,
    is_simulated: bool,
    lead: &str,
) -> Vec<String> {
    let places = |is_struck: fn(&Run) -> bool| {
        let mut names = Vec::new();
        for (name, _) in runs.clone().filter(|(_, run)| is_struck(run)) {
            if !names.contains(&name) {
                names.push(name);
            }
        }
        (!names.is_empty()).then(|| format!("{lead} {}", listed(&names, " and ")))
    };
    let machine = places(Run::was_machine_bound).map(|places| {
        let busy = runs.clone().filter_map(|(_, run)| run.machine_busy);
        let percent = busy.fold(0.0, f64::max) * 100.0;
        format!(
            "This machine was the limit {places} (up to {percent:.0}% busy), so the timings there \
             measure it; {TO_SIMULATE}."
        )
    });
    let is_behind = |run: &Run| run.fell_behind() && !run.was_paused() && !run.has_halted();
    let behind = places(is_behind).map(|places| {
        let remedy = match (is_simulated, &machine) {
            (true, _) => "; the notes name the busiest resource".to_owned(),
            (false, None) => {
                format!("; lower --rate, or {TO_SIMULATE}")
            }
            (false, Some(_)) => String::new(),
        };
        format!("The load fell behind its schedule {places}, so latency there includes a backlog{remedy}.")
    });
    let paused = places(Run::was_paused).map(|places| {
        format!("The load itself was paused {places}, so the timings there are not the network's.")
    });
    let is_limited = |run: &Run| run.rate_limited > 0;
    let limited = places(is_limited).map(|places| {
        format!("A proxy's rate limit held the load up {places}, so the timings there include waiting for it.")
    });
    let pruned = places(|run| run.tally.counts.pruned > 0).map(|places| {
        format!("Blocks were pruned before the load had read them {places}, so the figures there leave out the transfers that ended in them.")
    });
    let caveats = [machine, behind, paused, limited, pruned];
    caveats.into_iter().flatten().collect()
}

impl Measurement {
    pub(in crate::report) fn partial_caveat(&self) -> Option<String> {
        let cause = self.partial.as_ref()?;
        Some(format!("This report is partial: {cause}."))
    }
}

#[cfg(test)]
mod tests {
    use proxima_ledger::Mode;

    use super::*;

    #[test]
    fn a_busy_machine_is_named_first_with_the_way_round() {
        let caveats = |busy| {
            let mut run = Run::new(Mode::Digest, Default::default(), Default::default());
            run.machine_busy = Some(busy);
            of([("digest".to_owned(), &run)].into_iter(), false, "in").concat()
        };
        assert_eq!(caveats(0.74), "");
        let said = caveats(0.93);
        assert!(said.starts_with("This machine was the limit in digest (up to 93% busy)"));
        assert!(said.contains("--simulate"));
    }
}
