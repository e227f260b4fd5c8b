//! The report for a spreadsheet: one row a run, each with its set-up, so files can be stacked.

use proxima_chart::printable;

use super::{
    View,
    quantities::{HINTS, MEAN, STAGES, SUSTAINED, USAGE},
    view::RunView,
};

use crate::Rate;

/// Rows of named cells, under a header of the first row's names.
pub(super) fn sheet(rows: impl Iterator<Item = Vec<(&'static str, String)>>) -> String {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for (index, row) in rows.enumerate() {
        let (names, cells): (Vec<_>, Vec<_>) = row.into_iter().unzip();
        if index == 0 {
            writer.write_record(names).expect("memory takes any row");
        }
        let cells = cells.iter().map(|cell| inert(cell));
        writer.write_record(cells).expect("memory takes any row");
    }
    let bytes = writer.into_inner().expect("memory needs no flush");
    String::from_utf8(bytes).expect("only text was written")
}

impl View<'_> {
    pub(super) fn records(self) -> impl Iterator<Item = Vec<(&'static str, String)>> {
        self.runs().map(move |run| self.cells(run))
    }

    fn cells(self, view: RunView) -> Vec<(&'static str, String)> {
        let (report, run) = (self.report, view.run);
        let (setup, tally, books) = (&report.setup, &run.tally, &run.books);
        let counts = &tally.counts;
        let numbers = [
            ("submitted", counts.submitted),
            ("settled", counts.settled),
            ("refunded", counts.refunded),
            ("rejected", counts.rejected),
            ("lost", counts.lost),
            ("never_accepted", counts.never_accepted),
            ("unsent", counts.unsent),
            ("cross_shard", counts.cross_shard),
            ("batches", books.batches),
            ("conflicts", books.conflicts),
            ("paper_messages", books.paper.messages),
            ("paper_bytes", books.paper.bytes),
            (
                "paper_cross_shard_messages",
                books.paper.cross_shard_messages,
            ),
            ("wire_frames", books.wire.frames),
            ("wire_bytes", books.wire.bytes),
            ("wire_cross_shard_bytes", books.wire.cross_shard_bytes),
            ("wire_bytes_after_finality", books.wire.bytes_after_finality),
        ];
        let timings = [
            ("seconds", tally.seconds),
            ("settled_per_second", tally.settled_per_second),
            ("latency_p50_ms", tally.latency_ms.p50),
            ("latency_p99_ms", tally.latency_ms.p99),
        ];
        let trace = report.trace.as_ref().map(|trace| trace.source.clone());
        let audit = report.audit_passed().map(|passed| passed.to_string());
        let mut cells = vec![("mode", run.mode.to_string())];
        cells.extend(numbers.map(|(name, number)| (name, number.to_string())));
        cells.extend(timings.map(|(name, timing)| (name, format!("{timing:.3}"))));
        cells.extend([
            ("exact", books.exact.to_string()),
            ("inexact_reasons", books.inexact_reasons.join("; ")),
            ("audit_ok", audit.unwrap_or_default()),
            ("shards", setup.shards.to_string()),
            (
                "validators",
                setup.validators.iter().sum::<u32>().to_string(),
            ),
            (
                "rate",
                view.offered_per_second
                    .map_or(setup.rate, Rate::PerSecond)
                    .to_string(),
            ),
            ("pattern", setup.pattern.clone().unwrap_or_default()),
            ("popularity", setup.popularity.clone().unwrap_or_default()),
            ("accounts", setup.accounts.to_string()),
            ("propagation", setup.propagation.to_string()),
            ("seed", setup.seed.to_string()),
            ("trace", trace.unwrap_or_default()),
            ("run_id", report.run_id.to_string()),
        ]);
        let groups = [
            (&[MEAN][..], 3),
            (&STAGES, 3),
            (&HINTS, 6),
            (&[SUSTAINED], 0),
            (&USAGE, 3),
        ];
        for (quantities, decimals) in groups {
            cells.extend(quantities.iter().map(|quantity| {
                let cell = (quantity.of)(view).map(|value| format!("{value:.decimals$}"));
                (quantity.column, cell.unwrap_or_default())
            }));
        }
        let busiest = view.detail.and_then(|it| it.busiest.as_ref());
        let busiest = busiest.map(|it| format!("{} of {}", it.resource, it.node));
        cells.extend([
            ("busiest_resource", busiest.unwrap_or_default()),
            ("round", view.detail.map_or(1, |it| it.round).to_string()),
            ("halted", view.has_halted().to_string()),
            ("simulated", self.is_simulated().to_string()),
            ("partial", self.context.partial.is_some().to_string()),
            ("command", self.command().unwrap_or_default()),
            ("pruned", counts.pruned.to_string()),
            ("audit_gaps", report.audit_list("gaps").join("; ")),
        ]);
        cells
    }
}

/// Puts an apostrophe before whatever a spreadsheet could take for a formula: at the start of the
/// cell, and after a semicolon, where many locales would start a new one. A negative number stays a
/// number.
fn inert(cell: &str) -> String {
    if cell.parse().is_ok_and(f64::is_finite) {
        return cell.to_owned();
    }
    let parts = printable(cell);
    let parts = parts.split(';').map(|part| {
        let opening = part.trim_start_matches(|it: char| it.is_whitespace() || it == '"');
        match opening.starts_with(['=', '+', '-', '@']) {
            true => format!("'{part}"),
            false => part.to_owned(),
        }
    });
    parts.collect::<Vec<_>>().join(";")
}
