//! The report for a spreadsheet: one row a run, each with its set-up, so files can be stacked.

use proxima_chart::Table;

use super::{
    LoadReport, Measurement, Run,
    quantities::{HINTS, MEAN, STAGES, SUSTAINED, USAGE},
};
use crate::Rate;

/// The columns of each swept setting's name and value.
const SWEEP_COLUMNS: [[&str; 2]; 2] = [["swept", "value"], ["swept_2", "value_2"]];

impl LoadReport {
    pub fn to_csv(&self) -> String {
        let points = self.points.iter();
        let records = points.flat_map(|point| point.runs.iter().map(|run| self.record(point, run)));
        Table::of_records(records).to_csv()
    }

    fn record(&self, point: &Measurement, run: &Run) -> Vec<(&'static str, String)> {
        let setup = &point.setup;
        let Run { tally, books, .. } = run;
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
        let trace = point.trace.as_ref().map(|trace| trace.source.clone());
        let audit = point.audit_passed().map(|passed| passed.to_string());
        let mut cells = Vec::new();
        for ([setting, value], at) in SWEEP_COLUMNS.into_iter().zip(&point.at) {
            cells.extend([(setting, at.setting.clone()), (value, at.value.clone())]);
        }
        cells.push(("mode", run.mode.to_string()));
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
                run.offered_per_second
                    .map_or(setup.rate, Rate::PerSecond)
                    .to_string(),
            ),
            ("pattern", setup.pattern.clone().unwrap_or_default()),
            ("popularity", setup.popularity.clone().unwrap_or_default()),
            ("accounts", setup.accounts.to_string()),
            ("propagation", setup.propagation.to_string()),
            ("seed", setup.seed.to_string()),
            ("trace", trace.unwrap_or_default()),
            ("run_id", point.run_id.to_string()),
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
                let cell = (quantity.of)(run).map(|value| format!("{value:.decimals$}"));
                (quantity.column, cell.unwrap_or_default())
            }));
        }
        let busiest = run.busiest.as_ref();
        let busiest = busiest.map(|it| format!("{} of {}", it.resource, it.node));
        cells.extend([
            ("busiest_resource", busiest.unwrap_or_default()),
            ("round", run.round.to_string()),
            ("halted", run.has_halted().to_string()),
            ("simulated", point.is_simulated().to_string()),
            ("partial", point.partial.is_some().to_string()),
            ("command", self.command().unwrap_or_default()),
            ("pruned", counts.pruned.to_string()),
            ("audit_gaps", point.audit_list("gaps").join("; ")),
        ]);
        cells
    }
}
