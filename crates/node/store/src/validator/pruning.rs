//! Deletes the rows of pruned blocks, a few megabytes at a time.

use std::time::Duration;

use proxima_ledger::Height;
use tokio::time::Instant;

use super::blocks::fitting;
use crate::{
    StoreError,
    pool::Pool,
    sql::{Change, Value},
};

const STEP_BLOCKS: usize = 64;
const STEP_BYTES: usize = 8 << 20;
const STEP_FORMAT_1_ROWS: usize = 4_096;
const RUNS_PER_WINDOW: u64 = 4;

/// The tables whose rows come and go with the blocks.
pub(super) const VACUUMED_TABLES: [&str; 8] = [
    "bodies",
    "chain",
    "outbox",
    "history_runs",
    "lookup",
    "account_changes",
    "escrows",
    "snapshot_chunks",
];
/// A vacuum is due when this part of the retained blocks has been replaced, or so many blocks.
const VACUUMS_PER_WINDOW: u64 = 8;
const VACUUM_BLOCKS: u64 = 2_048;
/// The pause after a vacuum is this many times as long as it took.
const VACUUM_REST: u32 = 16;

/// A restart replays from the checkpoint, so that must not be pruned. And a run of history goes only
/// with its last block, so a run must be short beside the window.
pub(super) fn needs_checkpoint(checkpoint: Height, oldest: Height, tip: Height) -> bool {
    let run_blocks = tip.0.saturating_sub(oldest.0) / RUNS_PER_WINDOW;
    checkpoint.0.saturating_add(run_blocks) < tip.0
}

/// Adds the next deletions below `bound` to `change`, and says whether they are the last.
pub(super) async fn step(
    change: &mut Change,
    pool: &Pool,
    bound: Height,
) -> Result<bool, StoreError> {
    let sql = format!(
        "SELECT height, CAST(length(body) AS bigint) FROM bodies WHERE height < $1
         ORDER BY height LIMIT {STEP_BLOCKS} + 1"
    );
    let rows = pool.query(&sql, &[Value::count(bound.0)]).await?;
    let sizes = rows.iter().take(STEP_BLOCKS).map(|row| row.count(1));
    let left = rows.get(fitting(sizes.collect::<Result<Vec<_>, _>>()?, STEP_BYTES));
    let kept = left.map_or(Ok(bound.0), |row| row.count(0))?;
    for table in ["bodies", "chain"] {
        change.delete(table, "height < c0", [[Value::count(kept)]]);
    }
    // A run of lookups is named after its last block, and one of history after its first.
    for table in ["lookup_runs", "lookup"] {
        change.delete(table, "run < c0", [[Value::count(kept)]]);
    }
    let sql = "SELECT run FROM history_runs WHERE run <= $1 ORDER BY run DESC LIMIT 1";
    let Some(first_run) = pool.query(sql, &[Value::count(kept)]).await?.pop() else {
        return Ok(left.is_none());
    };
    change.delete(
        "history_runs",
        "run < c0",
        [[Value::Int(first_run.int(0)?)]],
    );

    // Format 1's history is older than any run, and has no index by height.
    let sql = format!("SELECT address FROM history ORDER BY address LIMIT {STEP_FORMAT_1_ROWS}");
    let of_format_1 = pool.query(&sql, &[]).await?;
    if let Some(last) = of_format_1.last() {
        let address = Value::Bytes(last.bytes(0)?.unwrap_or_default().to_vec());
        change.delete("history", "address <= c0", [[address]]);
    }
    Ok(left.is_none() && of_format_1.len() < STEP_FORMAT_1_ROWS)
}

/// When to vacuum. Autovacuum comes once a minute at most, and a short window turns over sooner.
#[derive(Default)]
pub(super) struct VacuumSchedule {
    pruned_below: Height,
    not_before: Option<Instant>,
}

impl VacuumSchedule {
    pub fn is_due(&self, oldest: Height, tip: Height) -> bool {
        let due_blocks = (tip.0.saturating_sub(oldest.0) / VACUUMS_PER_WINDOW).min(VACUUM_BLOCKS);
        oldest.0 >= self.pruned_below.0 + due_blocks
            && self.not_before.is_none_or(|then| then <= Instant::now())
    }

    pub fn skip_rest(&mut self) {
        self.not_before = None;
    }

    pub fn note_vacuum(&mut self, oldest: Height, took: Duration) {
        self.pruned_below = oldest;
        self.not_before = Some(Instant::now() + took * VACUUM_REST);
    }
}
