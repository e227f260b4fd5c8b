//! The table's content, shared by the terminal and the page.

use proxima_chart::{Table, bytes, figure, grouped};

use super::{
    Measurement, Run,
    quantities::{
        BYTES, HINTS, LATE_BYTES, MEAN, MEDIAN, Quantity, STAGES, SUSTAINED, TAIL, THROUGHPUT,
        USAGE,
    },
    run::Rounds,
};

/// A label, and one cell for each mode.
type Row = (&'static str, Vec<String>);

pub(super) const NOT_APPLICABLE: &str = "-";
pub(super) const HALTED: &str = "halted";

impl Measurement {
    pub(super) fn add_rows(&self, table: &mut Table) {
        let columns = Columns(self.by_mode());
        let percent = |share| format!("{:.1}%", share * 100.0);
        let hints = HINTS.iter().filter(|_| columns.has(&HINTS[1]));
        let usage = USAGE.iter().filter(|it| columns.has(it));
        let sections = [
            (
                "Transfers",
                "as the load generator saw them",
                columns.transfers(),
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
            (
                "The paper's books",
                "each cross-shard step, priced as if sent alone",
                columns.paper(),
            ),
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
        let filled = sections.into_iter().filter(|(.., rows)| !rows.is_empty());
        for (title, gloss, rows) in filled {
            table.section(title, gloss);
            for (label, cells) in rows {
                table.row(label, cells);
            }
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
    fn transfers(&self) -> Vec<Row> {
        let rare = [
            self.count("refunded", |run| run.tally.counts.refunded),
            self.count("rejected", |run| run.tally.counts.rejected),
            self.count("ended in a pruned block", |run| run.tally.counts.pruned),
            self.count("never accepted", |run| run.tally.counts.never_accepted),
            self.count("scheduled, never sent", |run| run.tally.counts.unsent),
            self.count("sent, and cut short", |run| run.remarks.unfinished),
            self.count("settled through a broker", |run| run.remarks.brokered),
        ];
        let mut rows = vec![
            self.count("submitted", |run| run.tally.counts.submitted),
            self.count("cross-shard", |run| run.tally.counts.cross_shard),
            self.count("settled", |run| run.tally.counts.settled),
            self.count("lost", |run| run.tally.counts.lost),
        ];
        rows.extend((rare.into_iter()).filter(|(_, cells)| cells.iter().any(|it| it != "0")));
        let whole = |ms: f64| grouped(ms.round() as u64);
        rows.extend(
            self.has(&SUSTAINED)
                .then(|| self.headline(&SUSTAINED, figure, "")),
        );
        rows.push(self.headline(&THROUGHPUT, figure, ""));
        rows.extend([MEDIAN, TAIL].map(|it| self.headline(&it, whole, " ms")));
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
        if self.0.iter().any(|rounds| rounds.runs.len() > 1) || self.has(&SUSTAINED) {
            rows.extend([BYTES, LATE_BYTES].map(|it| self.headline(&it, figure, " B")));
        }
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
