//! The legend and the notes under a report's table.

use proxima_chart::{figure, grouped};

use super::{Coordinate, LoadReport, Measurement, Run, quantities::STAGES_LEGEND};
use crate::{Rate, plan::MAX_RECORDS};

/// A note names this many brokers that ran dry, and the JSON has them all.
const MAX_NAMED_BROKERS: usize = 3;
/// Of the points whose requirements or audit call for a word, so many have a line. The notes have all.
const MAX_CHECKED_POINTS: usize = 4;
const AUDITED_AS_IT_WENT: &str = "Validators can prune, so the audit went along with the load: during \
    a run it only downloaded each block once, and it checked them between runs, off the clock.";

impl LoadReport {
    pub(super) fn legend(&self) -> String {
        let provenance = self.first().provenance();
        let Some(point) = self.single() else {
            return format!("{provenance} {STAGES_LEGEND}");
        };
        format!(
            "{provenance} Latency runs from a transfer's scheduled time ({}) to its final credit. A \
             conflict is a transfer that the destination had no hint of. Bytes after finality are \
             those that cannot move until the source's block is final. {STAGES_LEGEND}",
            point.setup.scheduled_time
        )
    }

    /// What became of the requirements and the audit, as labelled lines. A sweep has them for the
    /// points that fared worst.
    pub(super) fn checks(&self) -> Vec<(&'static str, String)> {
        let mut lines = Vec::new();
        let kinds: [(_, fn(&Measurement) -> _); 2] = [
            ("Require", Measurement::requirements_in_words),
            ("Audit", Measurement::audit_in_words),
        ];
        for (label, in_words) in kinds {
            let mut texts = Vec::from_iter(self.points.iter().filter_map(in_words));
            let is_alike =
                texts.len() == self.points.len() && texts.iter().all(|it| *it == texts[0]);
            if !is_alike {
                let placed = |point| Some((point, in_words(point)?));
                let odd = self
                    .points
                    .iter()
                    .filter_map(placed)
                    .filter(|(_, it)| it != "passed" && !it.starts_with("met"));
                texts =
                    Vec::from_iter(odd.map(|(point, text)| format!("at {}, {text}", point.name())));
            }
            texts.truncate(if is_alike { 1 } else { MAX_CHECKED_POINTS });
            lines.extend(texts.into_iter().map(|text| (label, text)));
        }
        lines
    }

    /// A sweep has one note for each point, with all that is said of it.
    pub(super) fn notes(&self) -> Vec<String> {
        let note = |point: &Measurement| {
            let mut sentences = vec![point.verdict()];
            sentences.extend(point.notes());
            sentences.extend(
                point
                    .requirements_in_words()
                    .map(|it| format!("Requirements {it}.")),
            );
            sentences.extend(point.audit_in_words().map(|it| format!("Audit {it}.")));
            format!("{}: {}", Coordinate::label(&point.at), sentences.join(" "))
        };
        match self.single() {
            Some(point) => point.notes(),
            None => self.points.iter().map(note).collect(),
        }
    }
}

impl Measurement {
    /// Where the figures come from, in a sentence or two.
    fn provenance(&self) -> String {
        let rounds = match self.round_count() {
            0 | 1 => "one run a mode".to_owned(),
            count => format!("{count} rounds"),
        };
        let mut text = if self.is_simulated() {
            format!(
                "All figures are simulated, from {rounds}: the production replica and relay ran in \
                 virtual time, and paid for their work from a table of costs."
            )
        } else {
            format!(
                "All figures are live, from {rounds}, so timings include whatever else the machine \
                 was doing."
            )
        };
        if self.round_count() > 1 {
            text += " Counts are totals, other figures are means, and ± gives a mean's 95% \
                     confidence interval. Two means differ only if those do not overlap.";
        }
        text
    }

    /// What a reader must know before trusting the table, a sentence each.
    fn notes(&self) -> Vec<String> {
        let mut notes: Vec<(Vec<String>, String)> = Vec::new();
        for run in &self.runs {
            let name = if self.round_count() > 1 {
                format!("{} #{}", run.mode, run.round)
            } else {
                run.mode.to_string()
            };
            for note in self.notes_on(run).into_iter().chain(notes_on_limits(run)) {
                match notes.iter_mut().find(|(_, same)| *same == note) {
                    Some((names, _)) => names.push(name.clone()),
                    None => notes.push((vec![name.clone()], note)),
                }
            }
        }
        let sentence =
            |(names, note): (Vec<String>, String)| format!("{}: {note}.", names.join(", "));
        let audit = self.audit.as_ref();
        let on_audit = audit.filter(|it| it["as_it_went"] == true);
        let on_audit = on_audit.map(|_| AUDITED_AS_IT_WENT.to_owned());
        notes.into_iter().map(sentence).chain(on_audit).collect()
    }

    /// Whether the requirements were met, if there were any.
    pub(super) fn requirements_in_words(&self) -> Option<String> {
        let misses = self.misses();
        if !misses.is_empty() {
            return Some(format!("NOT MET ({})", misses.join("; ")));
        }
        let texts: Vec<_> = self.requirements.iter().map(|it| it.text()).collect();
        (!texts.is_empty()).then(|| format!("met: {}", texts.join(", ")))
    }

    fn notes_on(&self, run: &Run) -> Vec<String> {
        let counts = &run.tally.counts;
        let reasons = run.books.inexact_reasons.iter();
        let mut notes: Vec<_> = (reasons.map(|why| format!("inexact books, as {why}"))).collect();
        if counts.gave_up {
            let seconds = self.setup.patience_seconds;
            notes.push(format!(
                "nothing moved for {seconds} s, so the rest were looked up one by one"
            ));
        }
        if !counts.refusals.is_empty() {
            let refusals = counts.refusals.iter();
            let each = refusals.map(|(code, times)| format!("{} {code}", grouped(*times)));
            notes.push(format!("refusals: {}", each.collect::<Vec<_>>().join(", ")));
            if self.setup.rate == Rate::Burst {
                notes.push("the burst took more than one request".to_owned());
            }
        }
        match (self.limit_of(run), &run.busiest) {
            (Some(limit), _) => notes.push(format!("the limit was {limit}")),
            (None, Some(busiest)) => notes.push(format!("the busiest resource was {busiest}")),
            (None, None) => {}
        }
        if run.tally.includes_ramps && self.setup.rate != Rate::Burst {
            notes.push("the run had no steady state, so its throughput includes its ramps".into());
        }
        if run.tally.records.is_cut_short {
            notes.push(format!(
                "the records end after {} rows",
                grouped(MAX_RECORDS as u64)
            ));
        }
        notes.extend(
            run.faults
                .iter()
                .map(|it| format!("{} struck {}", it.fault, it.nodes.join(", "))),
        );
        if counts.resent > 0 {
            let times = grouped(counts.resent);
            notes.push(format!(
                "{times} resends of transfers that stayed unsettled"
            ));
        }
        if counts.submitted > run.presigned {
            let presigned = grouped(run.presigned);
            notes.push(format!(
                "transfers past the first {presigned} were signed during the run"
            ));
        }
        notes
    }
}

/// What held a run back, and how fast it could go.
fn notes_on_limits(run: &Run) -> Vec<String> {
    let mut notes = Vec::new();
    if run.tally.remarks.paused_seconds > 0.0 {
        let seconds = figure(run.tally.remarks.paused_seconds);
        notes.push(format!("the load itself stood still for {seconds} s"));
    }
    if run.rate_limited > 0 {
        let times = grouped(run.rate_limited);
        notes.push(format!(
            "a proxy's rate limit turned {times} requests away, which were sent again"
        ));
    }
    let dry = &run.tally.remarks.dry_brokers;
    notes.extend(dry.iter().take(MAX_NAMED_BROKERS).map(|it| {
        let (broker, shard, unpaid) = (&it.broker, it.shard, grouped(it.unpaid));
        format!(
            "broker {broker} ran dry in shard {shard}, and {unpaid} transfers count as rejected"
        )
    }));
    if dry.len() > MAX_NAMED_BROKERS {
        notes.push(format!(
            "{} more brokers' stakes ran dry",
            dry.len() - MAX_NAMED_BROKERS
        ));
    }
    if let Some(search) = &run.rate_search {
        let tried = search.probes.iter().map(|probe| {
            let outcome = if probe.sustained { "held" } else { "did not" };
            format!("; {} {outcome}", figure(probe.rate))
        });
        let full_speed = figure(search.full_speed_per_second);
        notes.push(format!(
            "full speed was {full_speed} a second{}",
            String::from_iter(tried)
        ));
    }
    notes
}
