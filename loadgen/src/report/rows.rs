//! The table's content, shared by the terminal and the page.

use std::collections::BTreeSet;

use proxima_chart::{Table, bytes, figure, grouped};

use super::{
    Detail, Measurement, Run,
    quantities::{
        BYTES, HINTS, LATE_BYTES, MEAN, MEDIAN, Quantity, RECOVERY, STAGES, STALL, SUSTAINED, TAIL,
        THROUGHPUT, USAGE,
    },
    run::Rounds,
};
use crate::{Rate, tracker::ShardFigures};

/// A label, and one cell for each mode.
type Row = (&'static str, Vec<String>);

type ShardReader = fn(&ShardFigures) -> Option<f64>;

const MAX_SHOWN_SHARDS: usize = 4;
/// Each with its label and its unit.
const SHARD_ROWS: [(&str, ShardReader, &str); 5] = [
    ("settled", |it| Some(it.settled as f64), ""),
    ("latency p50", |it| it.latency_p50_ms, " ms"),
    ("largest mempool", |it| Some(it.mempool_max? as f64), ""),
    (
        "largest outbound backlog",
        |it| Some(it.backlog_max? as f64),
        "",
    ),
    ("block fullness", |it| Some(it.block_fullness? * 100.0), "%"),
];

pub(super) const NOT_APPLICABLE: &str = "-";
pub(super) const HALTED: &str = "halted";

impl Measurement {
    pub(super) fn add_rows(&self, table: &mut Table, detail: Detail) {
        let columns = Columns(self.by_mode());
        let paper = (
            "The paper's books",
            "each cross-shard step, priced as if sent alone",
            columns.paper(),
        );
        if detail == Detail::Short {
            let bytes = [BYTES, LATE_BYTES].map(|it| columns.headline(&it, figure, " B"));
            let mut sections = vec![
                ("Transfers", "", columns.transfers(detail)),
                ("The wire's books", "", bytes.into()),
            ];
            // A burst is too short to time, and is run for its books.
            sections.extend((self.setup.rate == Rate::Burst).then_some(paper));
            return add_sections(table, sections);
        }
        let percent = |share| format!("{:.1}%", share * 100.0);
        let hints = HINTS.iter().filter(|_| columns.has(&HINTS[1]));
        let usage = USAGE.iter().filter(|it| columns.has(it));
        let sections = [
            (
                "Transfers",
                "as the load generator saw them",
                columns.transfers(detail),
            ),
            (
                "Stages of latency",
                "means, not medians, so that they add up",
                columns.means(STAGES.iter().chain([&MEAN]), milliseconds),
            ),
            (
                "Hints",
                "as shares of the cross-shard transfers",
                columns.means(hints, percent),
            ),
            paper,
            (
                "The wire's books",
                "all that nodes really sent each other",
                columns.wire(),
            ),
            (
                "Resources",
                "the share of the run for which they were busy",
                columns.means(usage, |share| format!("{:.0}%", share * 100.0)),
            ),
        ];
        add_sections(table, sections);
        self.add_shard_rows(table, &columns);
    }

    /// Of many shards, those with the slowest credits and the deepest queues. The JSON has all.
    fn add_shard_rows(&self, table: &mut Table, columns: &Columns) {
        let figures = || self.runs.iter().flat_map(|run| &run.tally.shards);
        let mut shards = BTreeSet::from_iter(figures().map(|it| it.shard));
        if shards.len() > MAX_SHOWN_SHARDS {
            let extreme =
                |of: fn(&ShardFigures) -> u64| figures().max_by_key(|it| of(it)).map(|it| it.shard);
            let extremes = [
                extreme(|it| it.settled),
                extreme(|it| it.latency_p50_ms.unwrap_or(0.0) as u64),
                extreme(|it| it.mempool_max.unwrap_or(0)),
                extreme(|it| it.backlog_max.unwrap_or(0)),
            ];
            shards = extremes.into_iter().flatten().collect();
        }
        for shard in shards {
            table.section(
                &format!("Shard {shard}"),
                "a transfer counts where it is credited",
            );
            for (label, of, unit) in SHARD_ROWS {
                let cell = |rounds: &Rounds| {
                    let estimate =
                        rounds.estimate(|run| of(run.tally.shards.get(usize::from(shard.0))?));
                    estimate.map_or(NOT_APPLICABLE.to_owned(), |it| figure(it.mean) + unit)
                };
                table.row(label, columns.0.iter().map(cell));
            }
        }
    }
}

fn add_sections(
    table: &mut Table,
    sections: impl IntoIterator<Item = (&'static str, &'static str, Vec<Row>)>,
) {
    for (title, gloss, rows) in sections.into_iter().filter(|(.., rows)| !rows.is_empty()) {
        table.section(title, gloss);
        for (label, cells) in rows {
            table.row(label, cells);
        }
    }
}

/// To a tenth, because a stage on loopback can be shorter than a millisecond.
pub(super) fn milliseconds(ms: f64) -> String {
    let tenths = (ms.abs() * 10.0).round() as u64;
    let sign = if ms < 0.0 && tenths > 0 { "-" } else { "" };
    format!("{sign}{}.{} ms", grouped(tenths / 10), tenths % 10)
}

/// Counts are totals over a mode's rounds, and other figures are means.
struct Columns<'a>(Vec<Rounds<'a>>);

impl Columns<'_> {
    fn transfers(&self, detail: Detail) -> Vec<Row> {
        let rare = [
            self.count("refunded", |run| run.tally.counts.refunded),
            self.count("rejected", |run| run.tally.counts.rejected),
            self.count("ended in a pruned block", |run| run.tally.counts.pruned),
            self.count("never accepted", |run| run.tally.counts.never_accepted),
            self.count("scheduled, never sent", |run| run.tally.counts.unsent),
            self.count("sent, and cut short", |run| run.tally.remarks.unfinished),
            self.count("settled through a broker", |run| run.tally.remarks.brokered),
        ];
        let mut rows = vec![
            self.count("submitted", |run| run.tally.counts.submitted),
            self.count("cross-shard", |run| run.tally.counts.cross_shard),
            self.count("settled", |run| run.tally.counts.settled),
            self.count("lost", |run| run.tally.counts.lost),
        ];
        if detail == Detail::Short {
            rows.drain(..2);
        }
        rows.extend((rare.into_iter()).filter(|(_, cells)| cells.iter().any(|it| it != "0")));
        let whole = |ms: f64| grouped(ms.round() as u64);
        rows.extend(
            self.has(&SUSTAINED)
                .then(|| self.headline(&SUSTAINED, figure, "")),
        );
        rows.push(self.headline(&THROUGHPUT, figure, ""));
        rows.extend([MEDIAN, TAIL].map(|it| self.headline(&it, whole, " ms")));
        if self
            .0
            .iter()
            .any(|rounds| rounds.any(|run| !run.faults.is_empty()))
        {
            let stall =
                |rounds: &Rounds| rounds.estimate(STALL.of).map(|it| it.shown(whole) + " ms");
            rows.push(self.row(STALL.label, |rounds| stall(rounds).unwrap_or_default()));
            rows.push(self.row(
                RECOVERY.label,
                |rounds| match rounds.estimate(RECOVERY.of) {
                    Some(estimate) if !rounds.any(|run| run.tally.recovery_ms.is_none()) => {
                        estimate.shown(whole) + " ms"
                    }
                    _ => "not recovered".to_owned(),
                },
            ));
        }
        rows
    }

    fn paper(&self) -> Vec<Row> {
        vec![
            self.count("messages", |run| run.books.paper.messages),
            self.count("messages across shards", |run| {
                run.books.paper.cross_shard_messages
            }),
            self.size("bytes", |run| run.books.paper.bytes),
            self.count("batches", |run| run.books.batches),
            self.row("conflicts", |rounds| {
                if rounds.mode.rules().is_hinted {
                    grouped(rounds.total(|run| run.books.conflicts))
                } else {
                    NOT_APPLICABLE.to_owned()
                }
            }),
        ]
    }

    fn wire(&self) -> Vec<Row> {
        let mut rows = vec![
            self.count("frames", |run| run.books.wire.frames),
            self.size("bytes", |run| run.books.wire.bytes),
            self.size("bytes across shards", |run| {
                run.books.wire.cross_shard_bytes
            }),
            self.size("bytes after finality", |run| {
                run.books.wire.bytes_after_finality
            }),
        ];
        rows.extend([BYTES, LATE_BYTES].map(|it| self.headline(&it, figure, " B")));
        rows
    }

    fn has(&self, quantity: &Quantity) -> bool {
        self.0.iter().any(|it| it.estimate(quantity.of).is_some())
    }

    fn row(&self, label: &'static str, cell: impl Fn(&Rounds) -> String) -> Row {
        (label, self.0.iter().map(cell).collect())
    }

    fn count(&self, label: &'static str, of: fn(&Run) -> u64) -> Row {
        self.row(label, |rounds| grouped(rounds.total(of)))
    }

    fn size(&self, label: &'static str, of: fn(&Run) -> u64) -> Row {
        self.row(label, |rounds| bytes(rounds.total(of)))
    }

    fn headline(&self, quantity: &Quantity, show: fn(f64) -> String, unit: &str) -> Row {
        self.row(quantity.label, |rounds| {
            match rounds.estimate(quantity.of) {
                _ if rounds.has_halted() => HALTED.to_owned(),
                Some(estimate) => estimate.shown(show) + unit,
                None => NOT_APPLICABLE.to_owned(),
            }
        })
    }

    fn means<'q>(
        &self,
        quantities: impl Iterator<Item = &'q Quantity>,
        show: fn(f64) -> String,
    ) -> Vec<Row> {
        let row = |quantity: &Quantity| {
            self.row(quantity.label, |rounds| {
                (rounds.estimate(quantity.of)).map_or(NOT_APPLICABLE.to_owned(), |it| show(it.mean))
            })
        };
        quantities.map(row).collect()
    }
}
