//! The files that have many rows for a run. Each row begins with the columns that find its run in
//! `report.csv`.

use std::{io, time::Duration};

use proxima_chart::write_csv;
use proxima_ledger::ShardId;

use super::{LoadReport, Measurement, Run, csv::cell};
use crate::tracker::Span;

pub(super) const KEY_COLUMNS: [&str; 3] = ["run_id", "mode", "round"];

impl LoadReport {
    pub(super) fn write_timeline(&self, out: &mut dyn io::Write) -> io::Result<()> {
        let columns = [
            "seconds",
            "step_seconds",
            "shard",
            "settled",
            "latency_p50_ms",
            "latency_p99_ms",
            "mempool",
            "backlog",
        ];
        self.write_series(out, columns, |point, run| {
            let (timeline, idle) = (&run.tally.timeline, Span::default());
            let step_seconds = timeline.step_ms as f64 / 1e3;
            let shards = (0..point.setup.shards).map(ShardId);
            let cells = timeline
                .steps()
                .flat_map(move |step| shards.clone().map(move |it| (step, it)));
            cells.map(move |((seconds, spans), shard)| {
                let span = spans.get(&shard).unwrap_or(&idle);
                [
                    seconds.to_string(),
                    step_seconds.to_string(),
                    shard.to_string(),
                    span.settled().to_string(),
                    cell(span.latency_ms(50)),
                    cell(span.latency_ms(99)),
                    cell(span.mempool),
                    cell(span.backlog),
                ]
            })
        })
    }

    pub(super) fn write_transfers(&self, out: &mut dyn io::Write) -> io::Result<()> {
        let columns = [
            "id",
            "from_shard",
            "to_shard",
            "amount",
            "hint",
            "status",
            "scheduled_seconds",
            "accepted_seconds",
            "ended_seconds",
            "latency_ms",
        ];
        self.write_series(out, columns, |_, run| {
            run.tally.records.transfers.iter().map(|it| {
                let latency = it.ended.map(|ended| ended.saturating_sub(it.scheduled));
                [
                    it.id.to_string(),
                    it.from_shard.to_string(),
                    it.to_shard.to_string(),
                    it.amount.to_string(),
                    it.hint.to_string(),
                    it.status.to_owned(),
                    seconds(it.scheduled),
                    cell(it.accepted.map(seconds)),
                    cell(it.ended.map(seconds)),
                    cell(latency.map(|it| it.as_micros() as f64 / 1e3)),
                ]
            })
        })
    }

    pub(super) fn write_blocks(&self, out: &mut dyn io::Write) -> io::Result<()> {
        let columns = ["shard", "height", "seconds", "items", "fullness", "settled"];
        self.write_series(out, columns, |point, run| {
            let room = f64::from(point.setup.network.block_items);
            run.tally.records.blocks.iter().map(move |it| {
                [
                    it.shard.to_string(),
                    it.height.to_string(),
                    seconds(it.seen),
                    it.items.to_string(),
                    (f64::from(it.items) / room).to_string(),
                    it.settled.to_string(),
                ]
            })
        })
    }

    fn write_series<'a, const N: usize, Rows: Iterator<Item = [String; N]>>(
        &'a self,
        out: &mut dyn io::Write,
        columns: [&str; N],
        rows_of: impl Fn(&'a Measurement, &'a Run) -> Rows,
    ) -> io::Result<()> {
        let swept = self.first().swept_cells().into_iter().map(|(name, _)| name);
        let headings = swept.chain(KEY_COLUMNS).chain(columns);
        let runs =
            (self.points.iter()).flat_map(|point| point.runs.iter().map(move |run| (point, run)));
        let rows = runs.flat_map(|(point, run)| {
            let mut key = Vec::from_iter(point.swept_cells().into_iter().map(|(_, value)| value));
            key.extend([
                point.run_id.to_string(),
                run.mode.to_string(),
                run.round.to_string(),
            ]);
            rows_of(point, run).map(move |cells| Vec::from_iter(key.iter().cloned().chain(cells)))
        });
        let headings = Vec::from_iter(headings.map(str::to_owned));
        write_csv(out, [headings].into_iter().chain(rows))
    }
}

fn seconds(time: Duration) -> String {
    format!("{:.6}", time.as_secs_f64())
}
