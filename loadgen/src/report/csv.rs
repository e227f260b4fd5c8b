//! The report for a spreadsheet: one row a run, each with its set-up, so files can be stacked.

use proxima_chart::Table;
use proxima_ledger::Routing;

use super::{
    LoadReport, Measurement, Run,
    network::FLAG_KEYS,
    quantities::{HINTS, MEAN, RECOVERY, STAGES, STALL, SUSTAINED, USAGE},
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
        let mut cells = point.swept_cells();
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
            ("seed", run.seed.to_string()),
            ("trace", trace.unwrap_or_default()),
            ("run_id", point.run_id.to_string()),
        ]);
        let groups = [
            (&[MEAN][..], 3),
            (&STAGES[1..], 3),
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
        for quantity in [STAGES[0], STALL, RECOVERY] {
            cells.push((
                quantity.column,
                cell((quantity.of)(run).map(|ms| format!("{ms:.3}"))),
            ));
        }
        cells.extend([
            ("includes_ramps", tally.includes_ramps.to_string()),
            ("limit", cell(point.limit_of(run))),
            (
                "fallbacks",
                books.fallbacks.values().sum::<u64>().to_string(),
            ),
        ]);
        cells.extend(point.network_cells());
        cells.extend(point.load_cells(run));
        cells
    }
}

/// A value that is absent has an empty cell.
pub(super) fn cell(value: Option<impl ToString>) -> String {
    value.map_or_else(String::new, |it| it.to_string())
}

impl Measurement {
    pub(super) fn swept_cells(&self) -> Vec<(&'static str, String)> {
        let swept = SWEEP_COLUMNS.into_iter().zip(&self.at);
        (swept.flat_map(|([setting, value], at)| {
            [(setting, at.setting.clone()), (value, at.value.clone())]
        }))
        .collect()
    }

    fn network_cells(&self) -> Vec<(&'static str, String)> {
        let (network, model) = (&self.setup.network, self.model.as_ref());
        let nodes = network.nodes.clone().unwrap_or_default();
        let (routing, branching) = match network.routing {
            Routing::Flat => ("flat", None),
            Routing::Tree { branching } => ("tree", Some(branching)),
        };
        let (byzantine, strategy) = network.byzantine.clone().unwrap_or_default();
        let mut cells = vec![
            ("validators_per_shard", network.shard_size().to_string()),
            ("coordinators", network.coordinators.to_string()),
            ("storage", nodes.storage),
            ("consensus", network.protocol.rule().name.to_owned()),
            ("routing", routing.to_owned()),
            ("branching", cell(branching)),
            ("block_items", network.block_items.to_string()),
            ("delivery", nodes.delivery),
            ("regions", nodes.regions.join("+")),
            ("region_layout", cell(nodes.region_layout)),
            ("coordinator_region", cell(nodes.coordinator_region)),
            ("retain_blocks", cell(nodes.retain_blocks)),
            ("retain_bytes", cell(nodes.retain_bytes)),
            ("snapshot_blocks", cell(nodes.snapshot_blocks)),
            ("byzantine", byzantine.to_string()),
            ("strategy", strategy),
            ("cores", cell(model.map(|it| it.cores))),
            ("one_machine", cell(model.map(|it| it.one_machine))),
            ("costs_us", cell(model.map(|it| it.changed_costs()))),
            ("tuning", network.other_keys()),
        ];
        cells.extend(FLAG_KEYS.map(|(key, .., column)| (column, cell(network.key(key)))));
        cells
    }

    fn load_cells(&self, run: &Run) -> Vec<(&'static str, String)> {
        let (setup, placement) = (&self.setup, self.placement.as_ref());
        let learnt_share = placement.map(|it| it.learnt as f64 / (it.learnt + it.measured) as f64);
        let options = self.trace_options.as_ref();
        vec![
            ("transfers", cell(setup.transfers)),
            ("duration_seconds", cell(setup.duration_seconds)),
            ("rate_per_second", cell(run.offered_per_second)),
            ("cross_shard_fraction", cell(setup.cross_shard)),
            ("workload", cell(setup.pattern.as_ref())),
            ("window", setup.window.to_string()),
            ("patience_seconds", setup.patience_seconds.to_string()),
            ("repeat", setup.rounds.to_string()),
            ("fault", setup.faults.join(" ")),
            ("placement", cell(placement.map(|it| &it.placement))),
            ("brokers", cell(placement.map(|it| it.brokers.len()))),
            ("broker_stake", cell(setup.broker_stake)),
            ("learn", cell(learnt_share)),
            ("plain_only", cell(options.map(|it| it.plain_only))),
            ("unit_amounts", cell(options.map(|it| it.unit_amounts))),
            ("columns", cell(self.trace.as_ref().map(|it| &it.columns))),
        ]
    }
}
