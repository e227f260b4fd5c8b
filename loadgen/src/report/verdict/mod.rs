//! The report in a sentence or a few: first why it may mislead, and then who wins on what.

pub(super) mod caveats;
pub(super) mod standing;

use std::cmp::Ordering;

use proxima_chart::{figure, grouped};

use super::{
    Measurement,
    quantities::{MEDIAN, SUSTAINED, THROUGHPUT},
    run::Rounds,
};
use standing::{Comparability, Measure, Standing};

impl Measurement {
    /// What the runs show. The audit is not covered.
    pub fn verdict(&self) -> String {
        let runs = self.runs.iter().map(|run| (run.mode.to_string(), run));
        let mut sentences = Vec::from_iter(self.partial_caveat());
        sentences.extend(caveats::of(runs, self.is_simulated(), "in"));
        sentences.push(finding(self));
        let dry = self.runs.iter().flat_map(|run| &run.remarks.dry_brokers);
        let unpaid: u64 = dry.map(|it| it.unpaid).sum();
        if unpaid > 0 {
            let unpaid = grouped(unpaid);
            sentences.push(format!(
                "Brokers ran dry, and left {unpaid} transfers unpaid."
            ));
        }
        sentences.join(" ")
    }
}

fn finding(point: &Measurement) -> String {
    let failures = point.failures_of_runs();
    if !failures.is_empty() {
        return format!("The load failed ({}).", failures.join("; "));
    }
    let all = point.by_mode();
    let entrants: Vec<_> = (all.iter())
        .map(|rounds| Entrant {
            name: rounds.mode.as_str(),
            rounds,
        })
        .collect();
    let Some(&subject) = entrants.iter().max_by_key(|it| it.rounds.mode) else {
        return "Nothing ran.".to_owned();
    };
    let mut rivals = entrants.clone();
    rivals.retain(|it| it.name != subject.name);
    // A mode that settles by the same rule is the closer rival, and comes first.
    let settlement = |entrant: &Entrant| entrant.rounds.mode.rules().settlement;
    rivals.sort_by_key(|rival| settlement(rival) != settlement(&subject));
    if rivals.is_empty() {
        return alone(subject.rounds);
    }
    let pairs = rivals.into_iter().map(|it| [subject, it]);
    compared("mode", &entrants, pairs)
}

/// Runs, under the name of what sets them apart from the others.
#[derive(Clone, Copy)]
pub(super) struct Entrant<'a> {
    pub name: &'a str,
    pub rounds: &'a Rounds<'a>,
}

/// How the first of each pair of `entrants` did against the second. Each is a `kind`, such as a
/// mode.
pub(super) fn compared<'a>(
    kind: &str,
    entrants: &[Entrant],
    pairs: impl Iterator<Item = [Entrant<'a>; 2]>,
) -> String {
    let crossings = |it: &Entrant| it.rounds.total(|run| run.tally.counts.cross_shard);
    if entrants.iter().all(|it| crossings(it) == 0) {
        return format!(
            "No transfer crossed shards, so every {kind} did the same work and any difference is \
             noise."
        );
    }
    let is_idle = |it: &&Entrant| it.rounds.total(|run| run.tally.counts.settled) == 0;
    if let Some(idle) = entrants.iter().find(is_idle) {
        return format!(
            "Nothing settled in {}, so no {kind}s are compared.",
            idle.name
        );
    }
    let comparability = Comparability::of(entrants.iter().map(|it| it.rounds));
    let mut clauses: Vec<_> = pairs
        .filter_map(|[subject, rival]| against(subject, rival, comparability))
        .collect();
    clauses.push(left_out(comparability).to_owned());
    let has_stalled = |it: &&Entrant| it.rounds.runs.iter().any(|it| it.books.had_timeouts());
    if let Some(stalled) = entrants.iter().find(has_stalled) {
        clauses.push(format!(
            "a shard stalled during the {} run, so that run is not typical",
            stalled.name
        ));
    }
    if !comparability.has_exact_bytes {
        clauses.push("the books are inexact, so bytes are not compared".to_owned());
    }
    let sentence = clauses.join("; ");
    format!("{}{}.", sentence[..1].to_uppercase(), &sentence[1..])
}

/// Which timings were not compared, and why.
fn left_out(comparability: Comparability) -> &'static str {
    if comparability.was_paused {
        "speed is not compared"
    } else if !comparability.is_long_enough {
        "the runs were too short to compare speed"
    } else if comparability.searched_rates {
        "each ran at a rate of its own, so latency is not compared"
    } else if !comparability.is_rate_limited {
        "at saturation, latency is mostly queueing, and is not compared"
    } else if comparability.was_machine_bound {
        "throughput and latency are not compared"
    } else {
        "throughput was capped by the offered rate"
    }
}

fn alone(rounds: &Rounds) -> String {
    let comparability = Comparability::of([rounds]);
    let shown = |of| (rounds.estimate(of)).map_or("0".into(), |it| it.shown(figure));
    let speed = match (comparability.searched_rates, comparability.is_rate_limited) {
        (true, _) => format!(
            "{} a second at the highest rate sustained",
            shown(SUSTAINED.of)
        ),
        (_, true) if !comparability.was_machine_bound => format!(
            "{} a second (capped by the offered rate)",
            shown(THROUGHPUT.of)
        ),
        _ => format!("{} a second", shown(THROUGHPUT.of)),
    };
    format!(
        "In {} mode {} of {} transfers settled, {speed}, with a median latency of {} ms.",
        rounds.mode,
        grouped(rounds.total(|run| run.tally.counts.settled)),
        grouped(rounds.total(|run| run.tally.counts.submitted)),
        shown(MEDIAN.of),
    )
}

fn against(ours: Entrant, theirs: Entrant, comparability: Comparability) -> Option<String> {
    let measures = [
        (Measure::Throughput, "throughput", Ordering::Greater),
        (Measure::Latency, "median latency", Ordering::Less),
        (Measure::LateBytes, "bytes after finality", Ordering::Less),
        (Measure::AllBytes, "total wire bytes", Ordering::Less),
    ];
    let [mut wins, mut losses, mut level, mut spread] = <[Vec<String>; 4]>::default();
    for (measure, name, better) in measures {
        let Some(Standing { order, ratio }) =
            comparability.standing(measure, ours.rounds, theirs.rounds)
        else {
            continue;
        };
        let change = match ratio {
            2.0.. => format!("{ratio:.1} times"),
            _ => format!("{:+.0}%", ((ratio - 1.0) * 100.0).max(-99.0)),
        };
        match order {
            None => spread.push(name.to_owned()),
            Some(Ordering::Equal) => level.push(name.to_owned()),
            Some(order) if order == better => wins.push(format!("{name} ({change})")),
            Some(_) => losses.push(format!("{name} ({change})")),
        }
    }
    let parts = [
        ("wins on", wins),
        ("loses on", losses),
        ("shows no clear difference in", level),
        ("needs --repeat to be compared on", spread),
    ];
    let parts: Vec<_> = (parts.iter())
        .filter(|(_, measures)| !measures.is_empty())
        .map(|(verb, measures)| format!("{verb} {}", listed(measures, " and ")))
        .collect();
    let (subject, rival) = (ours.name, theirs.name);
    (!parts.is_empty()).then(|| format!("against {rival}, {subject} {}", listed(&parts, ", and ")))
}

pub(super) fn listed(items: &[String], before_last: &str) -> String {
    match items {
        [first @ .., last] if !first.is_empty() => first.join(", ") + before_last + last,
        _ => items.concat(),
    }
}

#[cfg(test)]
mod tests {
    use proxima_ledger::Mode;

    use super::*;
    use crate::Run;

    #[test]
    fn the_offered_rate_is_not_called_the_cap_when_the_machine_was() {
        let is_called_capped = |busy| {
            let mode = Mode::Digest;
            let mut run = Run::new(mode, Default::default(), Default::default());
            run.machine_busy = Some(busy);
            run.offered_per_second = Some(300.0);
            let runs = vec![&run];
            alone(&Rounds { mode, runs }).contains("capped")
        };
        assert_eq!([0.5, 0.98].map(is_called_capped), [true, false]);
    }
}
