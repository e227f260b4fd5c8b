//! What a sweep shows, in a sentence or a few.

use std::cmp::Ordering;

use proxima_chart::grouped;
use proxima_ledger::Mode;

use super::{Slice, title_of};
use crate::report::{
    LoadReport, Measurement,
    quantities::STAGES,
    rows::milliseconds,
    run::Rounds,
    verdict::{
        Entrant, caveats, compared, listed,
        standing::{BYTES_RATIO, Comparability, Measure, order},
    },
};

/// The setting whose values are rivals of each other.
const DELIVERY: &str = "delivery";

impl Measurement {
    /// The runs of `digest` and `receipt`, if both crossed shards.
    fn rivals(&self) -> Option<[Rounds<'_>; 2]> {
        let [digest, receipt] = [Mode::Digest, Mode::Receipt].map(|it| self.rounds_of(it));
        let has_crossed = |rounds: &Rounds| rounds.total(|run| run.tally.counts.cross_shard) > 0;
        Some([digest?, receipt?]).filter(|rivals| rivals.iter().all(has_crossed))
    }

    /// How `digest` stands to `receipt`. `None` if they cannot be compared on this measure.
    fn order(&self, measure: Measure) -> Option<Ordering> {
        let [digest, receipt] = &self.rivals().filter(|_| !self.has_failed())?;
        Comparability::of([digest, receipt])
            .standing(measure, digest, receipt)?
            .order
    }
}

impl LoadReport {
    /// Why the sweep may mislead, and then where digests pay. A sweep of delivery first compares
    /// its methods.
    pub(in crate::report) fn sweep_verdict(&self) -> String {
        let mut sentences =
            Vec::from_iter(self.points.iter().find_map(Measurement::partial_caveat));
        let runs = (self.points.iter()).flat_map(|it| it.runs.iter().map(|run| (it.name(), run)));
        let setting = &self.first().at[0].setting;
        let lead = format!("at {setting}");
        sentences.extend(caveats::of(runs, self.first().is_simulated(), &lead));
        let failed = self.points.iter().filter(|point| point.has_failed());
        let failed: Vec<_> = failed.map(Measurement::name).collect();
        if !failed.is_empty() {
            let failed = listed(&failed, " and ");
            sentences.push(format!(
                "A run or an audit failed {lead} {failed}; the notes say which."
            ));
        }
        let caveat_count = sentences.len();
        for slice in self.slices() {
            let findings = [method_against_method(slice), digest_against_receipt(slice)];
            let findings = Vec::from_iter(findings.into_iter().flatten()).join(" ");
            sentences.extend(match title_of(slice) {
                _ if findings.is_empty() => None,
                Some(title) => Some(format!("At {title}: {findings}")),
                None => Some(findings),
            });
        }
        if sentences.len() == caveat_count {
            sentences.push(format!(
                "Each value of {setting} has a verdict of its own in the notes."
            ));
        }
        sentences.join(" ")
    }
}

/// Sets each later method against the first, in the mode that has offers to deliver.
fn method_against_method(points: &Slice) -> Option<String> {
    if points[0].at[0].setting != DELIVERY
        || points.len() < 2
        || points.iter().any(|it| it.has_failed())
    {
        return None;
    }
    let is_hinted = |rounds: &Rounds| rounds.mode.rules().is_hinted;
    let hinted = points
        .iter()
        .map(|it| it.by_mode().into_iter().find(is_hinted));
    let Some(hinted) = hinted.collect::<Option<Vec<_>>>() else {
        let idle = "Only digest mode has a delivery method and it did not run, so any \
                        difference between the methods is noise.";
        return Some(idle.to_owned());
    };
    let entrants: Vec<_> = (points.iter().zip(&hinted))
        .map(|(point, rounds)| Entrant {
            name: &point.at[0].value,
            rounds,
        })
        .collect();
    let pairs = entrants[1..].iter().map(|later| [*later, entrants[0]]);
    let mut text = compared("method", &entrants, pairs);
    let [_, _, delivery, ..] = STAGES;
    let means = entrants.iter().filter_map(|Entrant { name, rounds }| {
        let mean = milliseconds(rounds.estimate(delivery.of)?.mean);
        Some(format!("{mean} under {name}"))
    });
    if let means = Vec::from_iter(means)
        && !means.is_empty()
    {
        let (mode, means) = (hinted[0].mode, listed(&means, " and "));
        text += &format!(" In {mode} mode the delivery stage took a mean of {means}.");
    }
    text.extend(uneven_batches(&hinted));
    Some(text)
}

fn digest_against_receipt(slice: &Slice) -> Option<String> {
    let amounts = ["fewer", "level", "more"];
    let levels = ["lower", "not clearly different", "higher"];
    let measures = [
        ("wire bytes after finality", Measure::LateBytes, amounts),
        ("wire bytes in total", Measure::AllBytes, amounts),
        ("throughput", Measure::Throughput, levels),
        ("median latency", Measure::Latency, levels),
    ];
    let mut points = Vec::from_iter(slice);
    points.retain(|point| point.rivals().is_some());
    let clauses: Vec<_> = (measures.into_iter())
        // Under a rate that every point kept up with, throughput is no finding.
        .filter(|(_, measure, _)| {
            *measure != Measure::Throughput || points.iter().any(|it| it.order(*measure).is_some())
        })
        .map(|(name, measure, words)| format!("{name}, {}", standing(&points, measure, words)))
        .collect();
    let setting = &slice[0].at[0].setting;
    let text = clauses.join("; ");
    (!points.is_empty()).then(|| format!("Digest against receipt, by {setting}: {text}."))
}

/// The values at which `digest` is below, level with and above `receipt`, in these words.
fn standing(points: &[&Measurement], measure: Measure, [below, level, above]: [&str; 3]) -> String {
    let part = |(word, wanted)| {
        let matching = points.iter().filter(|point| point.order(measure) == wanted);
        let values: Vec<_> = matching.map(|point| point.at[0].value.clone()).collect();
        (!values.is_empty()).then(|| format!("{word} at {}", listed(&values, " and ")))
    };
    let orders = [
        (below, Some(Ordering::Less)),
        (level, Some(Ordering::Equal)),
        (above, Some(Ordering::Greater)),
        ("not compared", None),
    ];
    listed(
        &Vec::from_iter(orders.into_iter().filter_map(part)),
        ", and ",
    )
}

/// Timing decides how transfers fall into batches, and every batch has a header and a certificate.
fn uneven_batches(methods: &[Rounds]) -> Option<String> {
    let batches = methods.iter().map(|it| it.total(|run| run.books.batches));
    let spread = batches.clone().max()? as f64 / batches.clone().min()? as f64;
    order(spread, BYTES_RATIO)?.is_gt().then(|| {
        let counts = listed(&Vec::from_iter(batches.map(grouped)), " and ");
        format!(" The runs made {counts} batches, which moves their bytes whatever the method.")
    })
}
