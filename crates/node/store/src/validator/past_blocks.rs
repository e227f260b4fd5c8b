//! Reads blocks with their outcomes, for a peer that backfills.

use std::collections::BTreeSet;

use proxima_ledger::{FastMap, Height, Transfer, TransferId, snapshot::PastBlock};

use super::{
    Reader,
    blocks::{self, STORED_BLOCK_BYTES},
    lookup,
};
use crate::{StoreError, sql::Value};

impl Reader {
    /// Consecutive blocks from `last` downwards, within both limits, but at least one if it has that.
    /// They end before one that refunds an escrow whose debit it lacks.
    pub async fn past_blocks(
        &self,
        last: Height,
        max_blocks: usize,
        max_bytes: usize,
    ) -> Result<Vec<PastBlock>, StoreError> {
        let lowest = (last.0.saturating_add(1)).saturating_sub(max_blocks as u64);
        let is_held = |height: &Height| *height <= self.height() && !self.lacks(*height);
        let held = (lowest.max(1)..=last.0)
            .rev()
            .map(Height)
            .take_while(is_held);
        let Some(lowest) = held.last() else {
            return Ok(Vec::new());
        };
        let sql = format!(
            "SELECT CAST({STORED_BLOCK_BYTES} AS bigint) FROM chain
             WHERE height BETWEEN $1 AND $2 ORDER BY height DESC"
        );
        let rows = (self.pool.query(&sql, &[lowest.0, last.0].map(Value::count))).await?;
        let sizes: Result<Vec<_>, _> = rows.iter().map(|row| row.count(0)).collect();
        let heights = last.0 + 1 - blocks::fitting(sizes?, max_bytes).max(1) as u64..=last.0;
        let certified = blocks::certified_blocks(&self.pool, heights.clone(), usize::MAX).await?;
        let outcomes = blocks::outcomes(&self.pool, heights, usize::MAX).await?;
        let newest_first = certified.into_iter().zip(outcomes).rev();
        let page = Vec::from_iter(newest_first.map(|(certified, block)| PastBlock {
            certified,
            outcomes: block.outcomes,
            escrowed: Vec::new(),
        }));
        let ids = page.iter().flat_map(PastBlock::escrowed_ids).collect();
        let debited = self.debited_transfers(ids).await?;
        let whole = page.into_iter().map_while(|mut block| {
            let escrowed = block.escrowed_ids().map(|id| debited.get(&id).copied());
            block.escrowed = escrowed.collect::<Option<_>>()?;
            Some(block)
        });
        Ok(whole.collect())
    }

    /// The transfers among these that the overlay or a stored block holds.
    async fn debited_transfers(
        &self,
        mut ids: BTreeSet<TransferId>,
    ) -> Result<FastMap<TransferId, Transfer>, StoreError> {
        let mut found = FastMap::default();
        if ids.is_empty() {
            return Ok(found);
        }
        for block in self.recent().1 {
            let wanted = block.outcomes.iter().filter(|it| ids.remove(&it.id));
            found.extend(wanted.map(|it| (it.id, it.transfer)));
        }
        for height in lookup::candidates(&self.pool, &ids).await?.into_keys() {
            if ids.is_empty() {
                break;
            }
            let stored = self.block(height).await?.map(|it| it.block.transfers);
            let transfers = stored.into_iter().flatten().map(|it| it.transfer);
            let by_id = transfers.map(|it| (it.id(self.chain.id()), it));
            found.extend(by_id.filter(|(id, _)| ids.remove(id)));
        }
        Ok(found)
    }
}
