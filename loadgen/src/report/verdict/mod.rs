//! One network's report in words: which mode to use and why, what may mislead, and what the bytes
//! explain.

pub(super) mod caveats;
pub(super) mod choice;
mod crossover;
pub(super) mod standing;

use std::{cmp::Ordering, slice};

use proxima_chart::{figure, grouped};
use proxima_ledger::Mode;
use serde::Serialize;

use super::{
    Measurement, Run,
    quantities::{MEDIAN, RECOVERY, STALL, SUSTAINED, THROUGHPUT},
    run::Rounds,
};
use caveats::Trait;
use choice::Choice;
use standing::{Comparability, Measure, Standing};

#[derive(Clone, Debug, Serialize)]
pub(super) struct Recommendation {
    /// `None` if the runs support none, or a sweep's points support several.
    pub mode: Option<Mode>,
    /// Two or three sentences, which open the verdict.
    pub because: String,
}

impl Measurement {
    /// What the runs show. The audit is not covered.
    pub fn verdict(&self) -> String {
        [self.recommendation().because]
            .into_iter()
            .chain(self.explanation())
            .collect::<Vec<_>>()
            .join(" ")
    }

    pub(super) fn recommendation(&self) -> Recommendation {
        let choice = match self.choice() {
            Ok(choice) => choice,
            Err(cause) => return Recommendation::none(&cause),
        };
        let hints = self
            .withheld_hints_in_words()
            .filter(|_| self.is_decided_by_withheld_hints(&choice));
        let sentences = [
            Some(reason_for(&choice)),
            hints,
            self.crossover_in_words(&choice),
        ];
        Recommendation {
            mode: Some(choice.chosen.mode),
            because: Vec::from_iter(sentences.into_iter().flatten()).join(" "),
        }
    }

    /// The verdict's sentences after the recommendation.
    pub(super) fn explanation(&self) -> Vec<String> {
        let (failures, all) = (self.failures_of_runs(), self.by_mode());
        let mut sentences = Vec::new();
        match &all[..] {
            _ if !failures.is_empty() => {
                sentences.push(format!("The load failed ({}).", failures.join("; ")))
            }
            [only] => sentences.push(alone(only)),
            _ => {}
        }
        sentences.extend(caveats::of(slice::from_ref(self), |has| {
            self.modes_where(has)
        }));
        sentences.extend(self.limits_in_words());
        sentences.extend(faults_in_words(&all));
        if let Some([digest, receipt]) = self.rivals().filter(|_| failures.is_empty()) {
            sentences.push(bytes_against(("digest", &digest), ("receipt", &receipt)));
        }
        let dry = self
            .runs
            .iter()
            .flat_map(|run| &run.tally.remarks.dry_brokers);
        let unpaid: u64 = dry.map(|it| it.unpaid).sum();
        sentences.extend((unpaid > 0).then(|| {
            format!(
                "Brokers ran dry, and left {} transfers unpaid.",
                grouped(unpaid)
            )
        }));
        sentences
    }

    fn modes_where(&self, has: Trait) -> Option<String> {
        let modes = self.by_mode().into_iter().filter(|rounds| rounds.any(has));
        let modes = Vec::from_iter(modes.map(|it| it.mode.to_string()));
        (!modes.is_empty()).then(|| format!("in {}", listed(&modes, " and ")))
    }

    fn limits_in_words(&self) -> Option<String> {
        let mut limits: Vec<(String, Vec<String>)> = Vec::new();
        // The caveat about a busy machine has named that limit already.
        let named = |run: &&Run| {
            self.limit_of(run)
                .filter(|it| !(run.was_machine_bound() && it.starts_with("this machine")))
        };
        for rounds in self.by_mode() {
            let Some(limit) = rounds.runs.iter().find_map(named) else {
                continue;
            };
            match limits.iter_mut().find(|(same, _)| *same == limit) {
                Some((_, modes)) => modes.push(rounds.mode.to_string()),
                None => limits.push((limit, vec![rounds.mode.to_string()])),
            }
        }
        let clauses = limits
            .iter()
            .map(|(limit, modes)| format!("{limit} in {}", listed(modes, " and ")));
        (!limits.is_empty()).then(|| {
            format!(
                "The limit was {}.",
                listed(&Vec::from_iter(clauses), ", and ")
            )
        })
    }
}

impl Recommendation {
    pub fn none(cause: &str) -> Self {
        Self {
            mode: None,
            because: format!("No mode is recommended, since {cause}."),
        }
    }
}

fn reason_for(choice: &Choice) -> String {
    let Choice {
        chosen,
        comparability,
        measure,
        rivals,
        collapsed,
    } = choice;
    let mut clauses = Vec::from_iter(measure.map(|measure| {
        let of = comparability.quantity(measure).of;
        let (lead, unit) = match measure {
            Measure::Latency => ("its median latency was", " ms"),
            _ if comparability.searched_rates => ("it sustained", " a second"),
            _ => ("it settled", " a second"),
        };
        let shown = |rounds: &Rounds| figure(rounds.mean(of).unwrap_or(0.0));
        let rival = |(rival, is_worse): &(Rounds, bool)| {
            let remark = if *is_worse {
                ""
            } else {
                " (no clear difference, so the simpler mode wins)"
            };
            format!("{} for {}{remark}", shown(rival), rival.mode)
        };
        let rivals = listed(&Vec::from_iter(rivals.iter().map(rival)), " and ");
        format!("{lead} {}{unit}, against {rivals}", shown(chosen))
    }));
    clauses.extend(
        collapsed
            .iter()
            .map(|(mode, collapse)| format!("{mode} {collapse}")),
    );
    format!("Use {} here: {}.", chosen.mode, listed(&clauses, ", and "))
}

fn alone(rounds: &Rounds) -> String {
    let comparability = Comparability::of([rounds]);
    let shown = |of| (rounds.estimate(of)).map_or("0".into(), |it| it.shown(figure));
    let speed = match (comparability.searched_rates, comparability.is_rate_limited) {
        (true, _) => format!(
            "{} a second at the highest rate sustained",
            shown(SUSTAINED.of)
        ),
        (_, true) if !comparability.was_machine_bound => {
            format!(
                "{} a second (capped by the offered rate)",
                shown(THROUGHPUT.of)
            )
        }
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

fn faults_in_words(all: &[Rounds]) -> Option<String> {
    let clause = |rounds: &Rounds| {
        let recovery = rounds
            .mean(RECOVERY.of)
            .filter(|_| !rounds.any(|run| run.tally.recovery_ms.is_none()));
        let recovery = recovery.map_or("did not recover".into(), |ms| {
            format!("took {} ms to recover", figure(ms))
        });
        Some(format!(
            "{} stalled for up to {} ms and {recovery}",
            rounds.mode,
            figure(rounds.mean(STALL.of)?)
        ))
    };
    let struck = all.iter().filter(|it| it.any(|run| !run.faults.is_empty()));
    let clauses = Vec::from_iter(struck.filter_map(clause));
    (!clauses.is_empty()).then(|| format!("Under the faults, {}.", clauses.join("; ")))
}

/// The wire's books of some runs against those of others, each under its name.
pub(super) fn bytes_against(
    (subject, ours): (&str, &Rounds),
    (rival, theirs): (&str, &Rounds),
) -> String {
    let comparability = Comparability::of([ours, theirs]);
    if !comparability.has_exact_bytes {
        return "The books are inexact, so bytes are not compared.".to_owned();
    }
    let [late, all] = [Measure::LateBytes, Measure::AllBytes]
        .map(|it| comparability.standing(it, ours, theirs).map(amount));
    let total = all.map_or_else(
        || {
            let [ours, theirs] = [ours, theirs].map(|it| grouped(it.total(|run| run.books.batches)));
            format!("; total bytes follow the number of batches, {ours} against {theirs}, and are not compared")
        },
        |amount| format!(", and {amount} in total"),
    );
    let late = late.unwrap_or_else(|| "about as many".into());
    format!("Against {rival}, {subject} moved {late} bytes after finality{total}.")
}

/// Such as "80% fewer", of a number of bytes.
pub(super) fn amount(Standing { order, ratio }: Standing) -> String {
    match order {
        Ordering::Equal => "about as many".to_owned(),
        Ordering::Less => format!("{:.0}% fewer", ((1.0 - ratio) * 100.0).min(99.0)),
        Ordering::Greater if ratio >= 2.0 => format!("{ratio:.1} times as many"),
        Ordering::Greater => format!("{:.0}% more", (ratio - 1.0) * 100.0),
    }
}

pub(super) fn listed(items: &[String], before_last: &str) -> String {
    match items {
        [first @ .., last] if !first.is_empty() => first.join(", ") + before_last + last,
        _ => items.concat(),
    }
}
