//! The charts of one network's runs.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
};

use proxima_chart::{Axis, BarChart, Figure, LineChart, Series, bytes, figure};
use proxima_ledger::{Mode, ShardId};

use super::{
    LoadReport, Measurement, Run,
    quantities::{BYTES, LATE_BYTES, MEDIAN, Quantity, STAGES, SUSTAINED, TAIL, THROUGHPUT},
    rows::milliseconds,
    run::Rounds,
};
use crate::{books::is_after_finality, tracker::Span};

/// Values that lie within this ratio of each other would draw a flat line.
const CONSTANT_RATIO: f64 = 1.02;

/// One chart of a report, which is also a file.
pub(super) struct Chart {
    /// Of its file, without the extension.
    pub name: String,
    pub title: String,
    pub figure: Figure,
    pub caption: String,
}

impl Chart {
    fn new(name: &str, title: &str, figure: Figure, caption: &str) -> Option<Self> {
        Some(Self {
            name: name.to_owned(),
            title: title.to_owned(),
            figure,
            caption: caption.to_owned(),
        })
    }
}

impl LoadReport {
    /// Those that support the recommendation come first. A figure that does not vary has none.
    pub(super) fn charts(&self) -> Vec<Chart> {
        self.single()
            .map_or_else(|| self.sweep_charts(), Measurement::charts)
    }
}

type Step = BTreeMap<ShardId, Span>;

impl Measurement {
    fn charts(&self) -> Vec<Chart> {
        let [throughput, latency, backlog] = self.timelines();
        let headline = [
            self.bars(
                "throughput",
                "Throughput",
                "transfers a second",
                &[SUSTAINED, THROUGHPUT],
            )
            .filter(|_| !self.runs.iter().all(Run::kept_up)),
            self.distribution(),
            self.stages(),
            self.bars("bytes", "Wire bytes", "bytes", &[LATE_BYTES, BYTES]),
        ];
        let rest = [
            self.bars(
                "latency",
                "Latency, with its intervals",
                "ms",
                &[MEDIAN, TAIL],
            )
            .filter(|_| self.round_count() > 1),
            self.by_shard(),
            self.by_purpose(),
        ];
        let over_time = [throughput, latency, backlog];
        let charts: Vec<_> = if self.setup.faults.is_empty() {
            headline.into_iter().chain(over_time).chain(rest).collect()
        } else {
            over_time.into_iter().chain(headline).chain(rest).collect()
        };
        charts.into_iter().flatten().collect()
    }

    /// An axis names its figures' origin, so that a chart can be shown without the page.
    fn title_with_origin(&self, what: &str) -> String {
        format!("{what}, {}", self.origin())
    }

    fn bars(&self, name: &str, title: &str, unit: &str, quantities: &[Quantity]) -> Option<Chart> {
        let mut quantities = quantities.to_vec();
        quantities.retain(|it| self.runs.iter().any(|run| (it.of)(run).is_some()));
        quantities.first()?;
        let mut chart = BarChart::new(quantities.iter().map(|it| it.label.into()), figure);
        for rounds in self.by_mode() {
            let estimates = quantities.iter().map(|it| rounds.estimate(it.of));
            let means = estimates.clone().map(|it| it.map_or(0.0, |it| it.mean));
            (chart.series(rounds.mode.as_str(), colour(rounds.mode), means))
                .intervals(estimates.map(|it| it?.interval()));
        }
        let caption = match self.round_count() {
            1 => "From one run a mode.",
            _ => "Each line spans a mean's 95% confidence interval.",
        };
        Chart::new(
            name,
            title,
            chart
                .along(Axis::linear(&self.title_with_origin(unit)))
                .render(),
            caption,
        )
    }

    fn distribution(&self) -> Option<Chart> {
        let series = self.series(|run| match run.tally.counts.settled {
            0 => Vec::new(),
            _ => (run.tally.latency_ms.percentiles.iter().zip(0..))
                .map(|(ms, percent)| (*ms, f64::from(percent)))
                .collect(),
        });
        let (x, y) = (
            Axis::log("latency (ms)"),
            Axis::linear(&self.title_with_origin("settled (%)")),
        );
        let caption = "The share of settled transfers that were credited within a given time of being \
                       scheduled. Further left is better.";
        Chart::new(
            "latency_distribution",
            "Latency",
            LineChart::new(x, y, series).render(),
            caption,
        )
    }

    fn stages(&self) -> Option<Chart> {
        self.runs
            .iter()
            .find_map(|it| it.breakdown.stages_ms.other)?;
        let mut chart = BarChart::new(STAGES.map(|stage| stage.label.to_owned()), milliseconds);
        for rounds in self.by_mode() {
            let values = STAGES.map(|stage| rounds.mean(stage.of).unwrap_or(0.0));
            chart.series(rounds.mode.as_str(), colour(rounds.mode), values);
        }
        let figure = chart
            .along(Axis::linear(&self.title_with_origin("mean ms")))
            .render();
        let caption = "Means, which add up to a mode's mean latency. A stage has no bar if it was not \
                       measured, or is not above zero.";
        Chart::new("stages", "Stages of latency", figure, caption)
    }

    fn timelines(&self) -> [Option<Chart>; 3] {
        [
            self.over_time(
                "throughput_over_time",
                "Throughput over time",
                "settled a second",
                |step, seconds| {
                    Some(step.values().map(Span::settled).sum::<u64>() as f64 / seconds)
                },
            ),
            self.over_time(
                "latency_over_time",
                "Latency over time",
                "p99 of the credits (ms)",
                |step, _| Span::joined(step.values()).latency_ms(99),
            ),
            self.over_time(
                "backlog_over_time",
                "Backlog over time",
                "in mempools and undelivered",
                |step, _| {
                    let samples = step
                        .values()
                        .filter_map(|it| Some(it.mempool? as f64 + it.backlog? as f64));
                    samples.reduce(|sum, more| sum + more)
                },
            ),
        ]
    }

    /// `of` takes a step and its length in seconds.
    fn over_time(
        &self,
        name: &str,
        title: &str,
        unit: &str,
        of: fn(&Step, f64) -> Option<f64>,
    ) -> Option<Chart> {
        let points = |run: &Run| {
            let (timeline, seconds) =
                (&run.tally.timeline, run.tally.timeline.step_ms as f64 / 1e3);
            Vec::from_iter(
                timeline
                    .steps()
                    .filter_map(|(start, step)| Some((start + seconds / 2.0, of(step, seconds)?))),
            )
        };
        if is_constant(self.runs.iter().flat_map(points).map(|(_, value)| value)) {
            return None;
        }
        let y = Axis::linear(&self.title_with_origin(unit));
        let mut chart = LineChart::new(Axis::linear("time (s)"), y, self.series(points));
        let fullest = self
            .runs
            .iter()
            .map(|run| &run.faults)
            .max_by_key(|it| it.len());
        for struck in fullest.into_iter().flatten() {
            let label = struck.fault.split('@').next().unwrap_or_default();
            chart.band(
                [struck.start_seconds, struck.end_seconds.unwrap_or(f64::MAX)],
                label,
            );
        }
        let caption = match self.setup.faults.len() {
            0 => "Each mode on its own clock.",
            _ => "Each mode on its own clock. Faults are shaded.",
        };
        Chart::new(name, title, chart.render(), caption)
    }

    fn by_shard(&self) -> Option<Chart> {
        let points = |rounds: &Rounds| {
            let median = |shard: u16| {
                rounds.estimate(|run| run.tally.shards.get(usize::from(shard))?.latency_p50_ms)
            };
            Vec::from_iter(
                (0..self.setup.shards)
                    .filter_map(|shard| Some((f64::from(shard), median(shard)?.mean))),
            )
        };
        let all = self.by_mode();
        if self.setup.shards <= 2
            || all
                .iter()
                .all(|it| is_constant(points(it).into_iter().map(|(_, ms)| ms)))
        {
            return None;
        }
        let series = all
            .iter()
            .map(|it| Series::new(it.mode.as_str(), colour(it.mode), points(it)).marked());
        let y = Axis::linear(&self.title_with_origin("latency p50 (ms)"));
        let figure = LineChart::new(Axis::linear("shard"), y, series.collect()).render();
        Chart::new(
            "latency_by_shard",
            "Latency by shard",
            figure,
            "A transfer counts where it is credited.",
        )
    }

    fn by_purpose(&self) -> Option<Chart> {
        let sent =
            |run: &Run, purpose: &str| *run.books.wire.bytes_by_purpose.get(purpose).unwrap_or(&0);
        let purposes = self
            .runs
            .iter()
            .flat_map(|run| run.books.wire.bytes_by_purpose.keys());
        let mut purposes = Vec::from_iter(BTreeSet::from_iter(purposes));
        purposes.first()?;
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
        let figure = chart
            .along(Axis::linear(&self.title_with_origin("bytes")))
            .render();
        let caption = "Summed over all nodes. Purposes marked * make up the bytes after finality.";
        Chart::new("bytes_by_purpose", "Wire bytes by purpose", figure, caption)
    }

    fn series(&self, points: impl Fn(&Run) -> Vec<(f64, f64)>) -> Vec<Series> {
        let series = |run: &Run| Series::new(run.mode.as_str(), colour(run.mode), points(run));
        self.runs.iter().map(series).collect()
    }
}

/// No values at all are constant too.
pub(super) fn is_constant(values: impl Iterator<Item = f64>) -> bool {
    let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), it| {
        (low.min(it), high.max(it))
    });
    high <= low + low.abs() * (CONSTANT_RATIO - 1.0)
}

/// A mode keeps its colour whichever others ran.
pub(super) fn colour(mode: Mode) -> usize {
    mode as usize
}
