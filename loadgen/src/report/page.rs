//! The report as one HTML page that needs nothing else.

use std::{cmp::Reverse, collections::BTreeSet};

use proxima_chart::{Axis, BarChart, LineChart, Page, Series, Table, bytes, figure, grouped};
use proxima_ledger::Mode;

use super::{
    LoadReport, Measurement, Run,
    quantities::{BYTES, MEDIAN, STAGES, SUSTAINED, TAIL, THROUGHPUT},
    rows::milliseconds,
};
use crate::books::is_after_finality;

impl LoadReport {
    pub fn to_html(&self) -> String {
        let first = self.first();
        let settings = Vec::from_iter(first.at.iter().map(|it| it.setting.as_str()));
        let mut title = match self.single() {
            Some(_) => "Proxima load report".to_owned(),
            None => format!("Proxima sweep of {}", settings.join(" by ")),
        };
        title.extend(first.is_simulated().then_some(" (simulated)"));
        let mut page = Page::new(&title);
        page.lead(&self.verdict(), self.ok());
        let mut table = self.table(first.origin());
        if let Some(point) = self.single() {
            if let Some(requirements) = point.requirements_in_words() {
                page.paragraph(&format!("Requirements {requirements}"));
            }
            if let Some(audit) = point.audit_in_words() {
                page.paragraph(&format!("Audit: {audit}"));
            }
            point.add_blocks(&mut table);
        } else {
            self.add_sweep_charts(&mut page);
        }
        page.heading("Results").table(&table).note(&self.legend());
        if self.single().is_none() {
            page.heading("Notes");
        }
        for note in self.notes() {
            page.paragraph(&note);
        }
        if let Some(point) = self.single() {
            point.add_charts(&mut page);
        }
        page.heading("Set-up").facts(&self.all_facts());
        page.finish()
    }

    fn all_facts(&self) -> Vec<(&'static str, String)> {
        let mut facts = self.facts();
        if let Some(trace) = self.single().and_then(|point| point.trace.as_ref()) {
            facts.push(("Format", format!("{}; {}", trace.format, trace.encoding)));
        }
        facts.extend(self.command().map(|command| ("Command", command)));
        if let Some(point) = self.single() {
            facts.extend([
                ("Run id", point.run_id.to_string()),
                ("Chain id", point.setup.chain_id.to_string()),
                ("Version", point.setup.version.to_owned()),
            ]);
        }
        facts
    }
}

impl Measurement {
    fn add_charts(&self, page: &mut Page) {
        if self.round_count() > 1 {
            self.chart_intervals(page.heading("Means and their intervals"));
        }
        page.heading("Latency").figure(
            &self.latency_chart().render(),
            "The share of settled transfers that were credited within a given time of being \
             scheduled. Further left is better.",
        );
        if self
            .runs
            .iter()
            .any(|it| it.breakdown.stages_ms.other.is_some())
        {
            page.heading("Stages of latency").figure(
                &self.stage_chart().render(),
                "Means, which add up to a mode's mean latency. A stage has no bar if it was not \
                 measured, or is not above zero.",
            );
        }
        page.heading("Throughput over time").figure(
            &self.throughput_chart().render(),
            "Each mode on its own clock. Credits come a block at a time, which shows as spikes.",
        );
        page.heading("Wire bytes by purpose").figure(
            &self.purpose_chart().render(),
            "Summed over all nodes. Purposes marked * make up the bytes after finality.",
        );
    }

    fn add_blocks(&self, table: &mut Table) {
        let columns = self.by_mode();
        let paths = self.names_in(|run| run.books.blocks_by_path.keys().collect());
        if !paths.is_empty() {
            table.section("Blocks", "by how they became final");
        }
        for path in paths {
            let blocks = |run: &Run| *run.books.blocks_by_path.get(path).unwrap_or(&0);
            table.row(path, columns.iter().map(|it| grouped(it.total(blocks))));
        }
    }

    fn stage_chart(&self) -> BarChart {
        let mut chart = BarChart::new(STAGES.map(|stage| stage.label.to_owned()), milliseconds);
        for rounds in self.by_mode() {
            let values = STAGES.map(|stage| rounds.estimate(stage.of).map_or(0.0, |it| it.mean));
            chart.series(rounds.mode.as_str(), colour(rounds.mode), values);
        }
        chart
    }

    fn chart_intervals(&self, page: &mut Page) {
        let charts = [
            (&[SUSTAINED, THROUGHPUT][..], "Transfers a second"),
            (&[MEDIAN, TAIL], "Milliseconds"),
            (&[BYTES], "Wire bytes"),
        ];
        for (quantities, unit) in charts {
            let mut quantities = quantities.to_vec();
            quantities.retain(|it| self.runs.iter().any(|run| (it.of)(run).is_some()));
            let mut chart = BarChart::new(quantities.iter().map(|it| it.label.into()), figure);
            for rounds in self.by_mode() {
                let estimates = quantities.iter().map(|it| rounds.estimate(it.of));
                let means = estimates.clone().map(|it| it.map_or(0.0, |it| it.mean));
                (chart.series(rounds.mode.as_str(), colour(rounds.mode), means))
                    .intervals(estimates.map(|it| it?.interval()));
            }
            let caption = format!("{unit}. Each line spans a mean's 95% confidence interval.");
            page.figure(&chart.render(), &caption);
        }
    }

    fn purpose_chart(&self) -> BarChart {
        let sent =
            |run: &Run, purpose: &str| *run.books.wire.bytes_by_purpose.get(purpose).unwrap_or(&0);
        let mut purposes = self.names_in(|run| run.books.wire.bytes_by_purpose.keys().collect());
        purposes.sort_by_key(|it| Reverse(self.runs.iter().map(|run| sent(run, it)).max()));
        let labels = purposes.iter().map(|purpose| {
            let mark = if is_after_finality(purpose) { " *" } else { "" };
            format!("{}{mark}", purpose.replace('_', " "))
        });
        let mut chart = BarChart::new(labels, |value| bytes(value as u64));
        for rounds in self.by_mode() {
            let values = (purposes.iter()).map(|it| rounds.total(|run| sent(run, it)) as f64);
            chart.series(rounds.mode.as_str(), colour(rounds.mode), values);
        }
        chart
    }

    fn latency_chart(&self) -> LineChart {
        let series = self.series(|run| match run.tally.counts.settled {
            0 => Vec::new(),
            _ => (run.tally.latency_ms.percentiles.iter().zip(0..))
                .map(|(ms, percent)| (*ms, f64::from(percent)))
                .collect(),
        });
        let (x, y) = (Axis::log("latency (ms)"), Axis::linear("settled (%)"));
        LineChart::new(x, y, series)
    }

    fn throughput_chart(&self) -> LineChart {
        let series = self.series(|run| {
            let timeline = &run.tally.timeline;
            let step = timeline.step_ms as f64 / 1e3;
            let steps = timeline.settled.iter().zip(0..);
            let level = steps.flat_map(|(settled, index)| {
                [index, index + 1].map(|edge| (f64::from(edge) * step, *settled as f64 / step))
            });
            level.collect()
        });
        let (x, y) = (Axis::linear("time (s)"), Axis::linear("settled a second"));
        LineChart::new(x, y, series)
    }

    fn series(&self, points: impl Fn(&Run) -> Vec<(f64, f64)>) -> Vec<Series> {
        let series = |run: &Run| Series::new(run.mode.as_str(), colour(run.mode), points(run));
        self.runs.iter().map(series).collect()
    }

    fn names_in(&self, names: fn(&Run) -> Vec<&String>) -> Vec<&String> {
        let all: BTreeSet<_> = self.runs.iter().flat_map(names).collect();
        all.into_iter().collect()
    }
}

/// A mode keeps its colour whichever others ran.
pub(super) fn colour(mode: Mode) -> usize {
    mode as usize
}
