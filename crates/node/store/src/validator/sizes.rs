//! What a store's contents take, without the space that deleted rows have left.

use std::ops::RangeInclusive;

use proxima_ledger::Height;

use super::{
    Reader,
    blocks::{OUTCOME_BYTES, STORED_BLOCK_BYTES},
};
use crate::{StoreError, sql::Value};

/// About what the lookup index and history take for an outcome.
const INDEX_BYTES: u64 = 150;
/// About what a block's rows take beyond their values: keys, index entries and the slack in pages.
const ROWS_BYTES: u64 = 1_024;
const BLOCKS_PER_QUERY: u64 = 4_096;

impl Reader {
    /// Shows about how many bytes each stored block among `heights` takes, oldest first.
    pub async fn weigh_blocks(
        &self,
        heights: RangeInclusive<Height>,
        mut observe: impl FnMut(Height, u64),
    ) -> Result<(), StoreError> {
        let sql = format!(
            "SELECT height, CAST({STORED_BLOCK_BYTES} AS bigint), CAST(length(outcomes) AS bigint)
             FROM chain WHERE height BETWEEN $1 AND $2 ORDER BY height LIMIT {BLOCKS_PER_QUERY}"
        );
        let (mut first, last) = heights.into_inner();
        while first <= last {
            let bounds = [first.0, last.0].map(Value::count);
            let rows = self.pool.query(&sql, &bounds).await?;
            if rows.is_empty() {
                break;
            }
            for row in rows {
                let (height, outcomes) = (Height(row.count(0)?), row.count(2)? / OUTCOME_BYTES);
                observe(height, ROWS_BYTES + row.count(1)? + outcomes * INDEX_BYTES);
                first = height.next();
            }
        }
        Ok(())
    }

    /// The bytes of its snapshots, balances and undelivered batches, which no pruning frees.
    pub async fn state_bytes(&self) -> Result<u64, StoreError> {
        let sql = "SELECT CAST((SELECT coalesce(sum(length(chunk)), 0) FROM snapshot_chunks)
            + (SELECT coalesce(sum(length(entries)), 0) FROM account_changes)
            + (SELECT coalesce(sum(length(batch)), 0) FROM outbox) AS bigint)";
        self.pool.only_row(sql).await?.count(0)
    }

    /// The blocks below this one are deleted, or about to be.
    pub fn pruned_below(&self) -> Height {
        self.gaps().pruned_below()
    }
}
