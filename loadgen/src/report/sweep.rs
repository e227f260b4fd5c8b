//! Several loads that differ in one setting, side by side.

use std::{cmp::Ordering, fmt};

use proxima_chart::{Axis, BarChart, Figure, LineChart, Page, Series, Table, figure};
use proxima_ledger::{Mode, exchange::Purpose};
use serde::{Serialize, Serializer};
use serde_json::json;

use super::{
    Findings, Report, Run, csv,
    page::colour,
    table::{row, wrapped},
    verdict::{BYTES_RATIO, latency_order, listed, order},
};

/// One value of the setting, and what a network of its own measured there.
#[derive(Clone, Debug, Serialize)]
pub struct Point {
    pub value: String,
    /// Its place on an axis, with the axis's unit, if the value is a number.
    #[serde(skip)]
    pub position: Option<(f64, &'static str)>,
    pub report: Report,
}

#[derive(Clone, Debug)]
pub struct SweepReport {
    setting: String,
    points: Vec<Point>,
}

struct Measure {
    name: &'static str,
    unit: &'static str,
    of: fn(&Run) -> f64,
}

const LATE_BYTES: Measure = Measure {
    name: "wire bytes after finality, a transfer",
    unit: "bytes",
    of: |run| each(run, run.books.wire.bytes_after_finality),
};
const ALL_BYTES: Measure = Measure {
    name: "all wire bytes, a transfer",
    unit: "bytes",
    of: |run| each(run, run.books.wire.bytes),
};
const MEASURES: [Measure; 7] = [
    Measure {
        name: "settled a second",
        unit: "transfers",
        of: |run| run.tally.settled_per_second,
    },
    Measure {
        name: "latency p50 (ms)",
        unit: "ms",
        of: |run| run.tally.latency_ms.p50,
    },
    Measure {
        name: "latency p99 (ms)",
        unit: "ms",
        of: |run| run.tally.latency_ms.p99,
    },
    Measure {
        name: "the paper's messages, a transfer",
        unit: "messages",
        of: |run| each(run, run.books.paper.messages),
    },
    LATE_BYTES,
    ALL_BYTES,
    Measure {
        name: "consensus bytes, a block",
        unit: "bytes",
        of: consensus_bytes,
    },
];

fn each(run: &Run, total: u64) -> f64 {
    total as f64 / run.tally.counts.submitted.max(1) as f64
}

fn consensus_bytes(run: &Run) -> f64 {
    let purposes = [
        Purpose::Proposal,
        Purpose::Vote,
        Purpose::Certificate,
        Purpose::ViewChange,
        Purpose::Straggler,
        Purpose::BlockFetch,
    ];
    run.books.bytes_for(&purposes) as f64
        / run.books.blocks_by_path.values().sum::<u64>().max(1) as f64
}

impl Point {
    fn run(&self, mode: Mode) -> Option<&Run> {
        self.report.runs.iter().find(|run| run.mode == mode)
    }

    /// The runs of `digest` and `receipt`, if both crossed shards.
    fn rivals(&self) -> Option<[&Run; 2]> {
        let runs = [self.run(Mode::Digest)?, self.run(Mode::Receipt)?];
        (runs.iter().all(|run| run.tally.counts.cross_shard > 0)).then_some(runs)
    }

    fn bytes_order(&self, measure: &Measure) -> Option<Ordering> {
        let exact = self
            .rivals()
            .filter(|runs| runs.iter().all(|run| run.books.exact));
        let [digest, receipt] = exact?.map(measure.of);
        order(digest / receipt, BYTES_RATIO)
    }

    fn latency_order(&self) -> Option<Ordering> {
        let [digest, receipt] = self.rivals()?;
        latency_order(&self.report.setup, digest, receipt)
    }
}

impl SweepReport {
    pub fn new(setting: String, points: Vec<Point>) -> Self {
        Self { setting, points }
    }

    /// Where digests pay, in one sentence.
    pub fn verdict(&self) -> String {
        if !self.ok() {
            return "A run or an audit of this sweep failed; the notes say which.".to_owned();
        }
        let bytes =
            |measure| self.standing(["fewer", "level", "more"], |it| it.bytes_order(measure));
        let latency = self.standing(
            ["lower", "not clearly different", "higher"],
            Point::latency_order,
        );
        let clauses = [
            ("wire bytes after finality", bytes(&LATE_BYTES)),
            ("wire bytes in total", bytes(&ALL_BYTES)),
            ("median latency", latency),
        ];
        let clauses: Vec<_> = (clauses.into_iter())
            .filter_map(|(name, standing)| Some(format!("{name}, {}", standing?)))
            .collect();
        if clauses.is_empty() {
            return format!(
                "Each value of {} has a verdict of its own in the notes.",
                self.setting
            );
        }
        format!(
            "Digest against receipt, by {}: {}.",
            self.setting,
            clauses.join("; ")
        )
    }

    /// The values at which `digest` is below, level with and above `receipt`, in these words.
    fn standing(
        &self,
        words: [&str; 3],
        order_at: impl Fn(&Point) -> Option<Ordering>,
    ) -> Option<String> {
        let part = |(word, wanted)| {
            let points = self
                .points
                .iter()
                .filter(|point| order_at(point) == Some(wanted));
            let values: Vec<_> = points.map(|point| point.value.clone()).collect();
            (!values.is_empty()).then(|| format!("{word} at {}", listed(&values, " and ")))
        };
        let orders = [Ordering::Less, Ordering::Equal, Ordering::Greater];
        let parts: Vec<_> = words.into_iter().zip(orders).filter_map(part).collect();
        (!parts.is_empty()).then(|| listed(&parts, ", and "))
    }

    fn modes(&self) -> Vec<Mode> {
        self.points
            .iter()
            .take(1)
            .flat_map(|point| &point.report.runs)
            .map(|run| run.mode)
            .collect()
    }

    fn rows(&self, measure: &Measure) -> impl Iterator<Item = (String, Vec<String>)> {
        let cells = |point: &Point| {
            point
                .report
                .runs
                .iter()
                .map(|run| figure((measure.of)(run)))
                .collect()
        };
        self.points
            .iter()
            .map(move |point| (format!("{} {}", self.setting, point.value), cells(point)))
    }

    /// The set-up of the first point. The others differ from it in the swept setting alone.
    fn facts(&self) -> Vec<(&'static str, String)> {
        let values: Vec<_> = self
            .points
            .iter()
            .map(|point| point.value.clone())
            .collect();
        let sweep = format!(
            "{} at {}, each on a new network; all figures are live. The first was:",
            self.setting,
            listed(&values, " and ")
        );
        let first = self
            .points
            .iter()
            .take(1)
            .flat_map(|point| point.report.facts());
        [("Sweep", sweep)].into_iter().chain(first).collect()
    }

    fn notes(&self) -> impl Iterator<Item = String> {
        self.points.iter().map(|Point { value, report, .. }| {
            let audit = report
                .audit_in_words()
                .map(|audit| format!("Audit {audit}."));
            let sentences: Vec<_> = [report.verdict.clone()]
                .into_iter()
                .chain(report.notes())
                .chain(audit)
                .collect();
            format!("{} {value}: {}", self.setting, sentences.join(" "))
        })
    }

    fn chart(&self, measure: &Measure) -> Figure {
        let values = |mode| {
            self.points
                .iter()
                .map(move |point| point.run(mode).map_or(0.0, measure.of))
        };
        let positions: Option<Vec<_>> = self.points.iter().map(|point| point.position).collect();
        let Some(positions) = positions.filter(|positions| positions.len() > 1) else {
            let mut bars =
                BarChart::new(self.points.iter().map(|point| point.value.clone()), figure);
            for mode in self.modes() {
                bars.series(mode.as_str(), colour(mode), values(mode));
            }
            return bars.render();
        };
        let line = |mode: Mode| {
            let mut points: Vec<_> = positions
                .iter()
                .map(|(x, _)| *x)
                .zip(values(mode))
                .collect();
            points.sort_by(|left, right| left.0.total_cmp(&right.0));
            Series::new(mode.as_str(), colour(mode), points).marked()
        };
        let x = Axis::fitted(&format!("{} ({})", self.setting, positions[0].1));
        LineChart::new(
            x,
            Axis::linear(measure.unit),
            self.modes().into_iter().map(line).collect(),
        )
        .render()
    }
}

impl Findings for SweepReport {
    fn to_html(&self) -> String {
        let mut table = Table::new(
            [""].into_iter()
                .chain(self.modes().into_iter().map(Mode::as_str)),
        );
        let mut page = Page::new(&format!("Proxima sweep of {}", self.setting));
        page.lead(&self.verdict(), self.ok());
        for measure in &MEASURES {
            page.subheading(measure.name)
                .figure(&self.chart(measure), "Live, from one run at each value.");
            table.section(measure.name, "live");
            for (label, cells) in self.rows(measure) {
                table.row(&label, cells);
            }
        }
        page.heading("Results").table(&table).heading("Notes");
        for note in self.notes() {
            page.paragraph(&note);
        }
        page.heading("Set-up").facts(&self.facts());
        page.finish()
    }

    fn to_csv(&self) -> String {
        csv::sheet(self.points.iter().flat_map(|Point { value, report, .. }| {
            let swept = [("swept", self.setting.clone()), ("value", value.clone())];
            report
                .runs
                .iter()
                .map(move |run| swept.clone().into_iter().chain(report.cells(run)).collect())
        }))
    }

    fn failures(&self) -> Vec<String> {
        let of = |Point { value, report, .. }: &Point| {
            let failures = report.failures().into_iter();
            failures
                .map(|failure| format!("at {value}, {failure}"))
                .collect::<Vec<_>>()
        };
        self.points.iter().flat_map(of).collect()
    }

    fn ok(&self) -> bool {
        self.points.iter().all(|point| point.report.ok())
    }
}

impl fmt::Display for SweepReport {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines: Vec<_> = self
            .facts()
            .iter()
            .map(|(label, text)| wrapped(label, text))
            .collect();
        let modes: Vec<_> = self.modes().iter().map(Mode::to_string).collect();
        lines.extend([String::new(), row("", &modes)]);
        for measure in &MEASURES {
            lines.push(measure.name.to_owned());
            lines.extend(self.rows(measure).map(|(label, cells)| row(&label, &cells)));
        }
        lines.push(String::new());
        lines.extend(self.notes().map(|note| wrapped("Note", &note)));
        lines.extend([String::new(), wrapped("Verdict", &self.verdict())]);
        out.write_str(&lines.join("\n"))
    }
}

/// It has the `runs`, `trace` and `audit` of a single report, so scripts can read either.
impl Serialize for SweepReport {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct SweptRun<'a> {
            value: &'a str,
            #[serde(flatten)]
            run: &'a Run,
        }

        let runs = self.points.iter().flat_map(|point| {
            point.report.runs.iter().map(|run| SweptRun {
                value: &point.value,
                run,
            })
        });
        let first = self.points.first().map(|point| json!(point.report));
        let audits_pass = self
            .points
            .iter()
            .all(|point| point.report.audit_passed() == Some(true));
        json!({
            "verdict": self.verdict(),
            "sweep": self.setting,
            "runs": runs.collect::<Vec<_>>(),
            "points": self.points,
            "trace": first.as_ref().map(|report| &report["trace"]),
            "audit": {"ok": audits_pass},
        })
        .serialize(out)
    }
}
