//! Stores blocks below the oldest, with their lookups and history.

use std::{ops::RangeInclusive, sync::Arc};

use proxima_ledger::{
    Height,
    snapshot::{Gap, VerifiedPastBlock},
};

use super::{
    ValidatorStore,
    blocking::off_thread,
    blocks::{self, OUTCOMES_FRAME_BYTES},
    checkpoint::{Checkpointer, Revision},
    commit, history, lookup,
    overlay::Effects,
    pruning,
};
use crate::{
    StoreError,
    sql::{Change, Value},
};

impl ValidatorStore {
    /// `None` if it has every block.
    pub async fn gap(&self) -> Result<Option<Gap>, StoreError> {
        let (reader, _checkpointer) = (&self.0.reader, self.settled_checkpointer().await?);
        let Some(heights) = reader.gaps().newest() else {
            return Ok(None);
        };
        // The header of the latest block is always there, even if that block is in the gap.
        let (last, pool) = (*heights.end(), reader.pinned_pool());
        let last_hash = if last < reader.height() {
            blocks::header(&pool, last.next()).await?.header.parent
        } else {
            blocks::header(&pool, last)
                .await?
                .header
                .hash(&reader.chain)
        };
        Ok(Some(Gap { heights, last_hash }))
    }

    /// Stores blocks that run downwards from the end of [`ValidatorStore::gap`]. Any others are left out.
    pub async fn backfill(&self, blocks: &[VerifiedPastBlock]) -> Result<(), StoreError> {
        let reader = &self.0.reader;
        let mut checkpointer = self.settled_checkpointer().await?;
        let mut gaps = reader.gaps();
        let Some((lowest, last)) = gaps.newest().map(RangeInclusive::into_inner) else {
            return Ok(());
        };
        let in_place = ((lowest.0..=last.0).rev().zip(blocks))
            .take_while(|(height, block)| height_of(block).0 == *height);
        let mut blocks: Vec<_> = in_place.map(|(_, block)| block.clone()).collect();
        blocks.reverse();
        let Some(first) = blocks.first().map(height_of) else {
            return Ok(());
        };
        let mut history_from = last.next();
        if gaps.pruned_below() == last.next() {
            history_from = self.clear_below(&mut checkpointer, last.next()).await?;
        }
        gaps.fill_down_to(first);
        let pool = reader.pinned_pool();
        let run = lookup::backfilled_run(&pool, last, self.checkpoint_height()).await?;
        let merge = lookup::Merge::read(&pool, Height(0)..run).await?;
        let (mut revision, owned_reader) = (Revision::new(reader, gaps), reader.clone());
        let revision = off_thread(move || {
            let (change, reader) = (&mut revision.change, &owned_reader);
            write_blocks(change, &blocks);
            let effects: Vec<_> = blocks
                .into_iter()
                .map(|it| Effects::of_past(height_of(&it), it.outcomes))
                .map(Arc::new)
                .collect();
            let unlisted = &effects[..effects.partition_point(|it| it.height < history_from)];
            let parties = history::write(change, first, unlisted, &reader.chain, reader.shard);
            merge.write(change, first..=run, &effects, &parties);
            revision
        });
        checkpointer.revise(reader, revision.await).await
    }

    /// Deletes what pruning has left below `oldest`, and gives the height from which the history is
    /// whole. That is lower if a run reaches across `oldest`. Such a run stays, since a read needs
    /// the runs not to overlap.
    async fn clear_below(
        &self,
        checkpointer: &mut Checkpointer,
        oldest: Height,
    ) -> Result<Height, StoreError> {
        let reader = &self.0.reader;
        let mut is_done = false;
        while !is_done {
            let mut revision = Revision::new(reader, reader.gaps());
            let bound = oldest.min(self.checkpoint_height());
            is_done = pruning::step(&mut revision.change, &reader.pinned_pool(), bound).await?;
            checkpointer.revise(reader, revision).await?;
        }
        // If outcomes come before the first run from `oldest` on, an earlier run holds them, or else
        // the history of format 1, which begins at genesis.
        let sql = format!(
            "SELECT (SELECT coalesce(max(run), 1) FROM history_runs WHERE run < $1) FROM chain
             WHERE height >= $1 AND length(outcomes) > {OUTCOMES_FRAME_BYTES}
             AND height < (SELECT coalesce(min(run), $2) FROM history_runs WHERE run >= $1) LIMIT 1"
        );
        let bounds = [oldest.0, self.checkpoint_height().next().0].map(Value::count);
        let reaching = reader.pinned_pool().query(&sql, &bounds).await?.pop();
        let history_from = reaching.map_or(Ok(oldest.0), |row| row.count(0))?;
        let mut revision = Revision::new(reader, reader.gaps());
        let change = &mut revision.change;
        for table in ["lookup_runs", "lookup"] {
            change.delete(table, "run < c0", [[Value::count(oldest.0)]]);
        }
        change.delete("history_runs", "run < c0", [[Value::count(history_from)]]);
        if history_from > 1 {
            change.delete("history", "height < c0", [[Value::count(history_from)]]);
        }
        checkpointer.revise(reader, revision).await?;
        Ok(Height(history_from))
    }
}

fn height_of(block: &VerifiedPastBlock) -> Height {
    block.certified.block.header.height
}

/// The last block of a gap may have a row already, without its outcomes.
fn write_blocks(change: &mut Change, blocks: &[VerifiedPastBlock]) {
    let bodies = blocks.iter().map(|it| {
        let (height, hash) = (height_of(it), it.certified.certificate.statement.block);
        [
            Value::count(height.0),
            Value::key(hash.0),
            Value::sealed(&it.certified.block),
        ]
    });
    let rows =
        (blocks.iter()).map(|it| commit::chain_row(&it.certified.certified_header(), &it.outcomes));
    let on_conflict = "ON CONFLICT (height) DO UPDATE SET outcomes = excluded.outcomes";
    change.insert_new("bodies", bodies);
    change.insert_or("chain", on_conflict, rows);
}
