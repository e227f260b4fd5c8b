//! Moves the overlay into the derived tables, in one transaction off the commit path.

use std::{collections::BTreeMap, sync::Arc};

use proxima_ledger::{Escrow, FastMap, Height};

use super::{
    Reader, accounts, blocking::off_thread, history, lookup, overlay::Effects,
    recovery::check_epoch,
};
use crate::{
    StoreError,
    pool::Pool,
    sql::{Change, Value},
};

/// The last condition fails in a database that has lost blocks since they were committed.
const GUARD: &str = "UPDATE checkpoint SET height = $3
    WHERE epoch = $1 AND height = $2 AND EXISTS (SELECT 1 FROM chain WHERE height = $3)";

pub(super) struct Checkpointer {
    pool: Arc<Pool>,
    epoch: i64,
    /// A checkpoint that may or may not be stored. It is seen through before the next begins.
    pending: Option<(Height, Change)>,
}

impl Checkpointer {
    pub fn new(pool: Arc<Pool>, epoch: i64) -> Self {
        Self {
            pool,
            epoch,
            pending: None,
        }
    }

    pub async fn run(&mut self, reader: &Reader) -> Result<Height, StoreError> {
        self.finish_pending(reader).await?;
        let (base, blocks) = reader.recent();
        let Some(height) = blocks.last().map(|block| block.height) else {
            return Ok(base);
        };
        let lookup_merge = lookup::Merge::read(reader.pool()).await?;
        let accounts_merge = accounts::Merge::read(reader.pool()).await?;
        let (chain, shard) = (reader.chain().clone(), reader.shard());
        let [from, to] = [base.0, height.0].map(Value::count);
        let mut change = Change::guarded_by(GUARD, vec![Value::Int(self.epoch), from, to]);
        let change = off_thread(move || {
            let parties = history::write(&mut change, base.next(), &blocks, &chain, shard);
            lookup_merge.write(&mut change, base.next()..=height, &blocks, &parties);
            accounts_merge.write(&mut change, height, &blocks);
            write_escrows(&mut change, &blocks);
            change
        });
        self.pending = Some((height, change.await));
        self.finish_pending(reader).await?;
        Ok(height)
    }

    async fn finish_pending(&mut self, reader: &Reader) -> Result<(), StoreError> {
        let Some((height, change)) = &self.pending else {
            return Ok(());
        };
        let deadline = self.pool.location().bulk_deadline();
        if !self.pool.apply(change, deadline).await? {
            let row = (self.pool.only_row("SELECT epoch, height FROM checkpoint")).await?;
            check_epoch(row.int(0)?, self.epoch)?;
            if row.count(1)? != height.0 {
                return Err(StoreError::RolledBack);
            }
        }
        reader.overlay().rebase(*height);
        self.pending = None;
        Ok(())
    }
}

/// Rows go in order of key, so that each page of the index is visited once.
fn write_escrows(change: &mut Change, blocks: &[Arc<Effects>]) {
    let mut latest = FastMap::default();
    for (id, escrow) in blocks.iter().flat_map(|block| &block.escrows) {
        // An escrow begins as held, so one first seen in another stage is in the table.
        let is_stored = !matches!(escrow, Some(Escrow::Held(_)));
        latest.entry(id).or_insert((is_stored, escrow)).1 = escrow;
    }
    latest.retain(|_, (is_stored, escrow)| *is_stored || escrow.is_some());
    let (mut kept, mut gone) = (Vec::new(), Vec::new());
    for (id, (_, escrow)) in BTreeMap::from_iter(latest) {
        match escrow {
            Some(escrow) => kept.push([Value::key(id.0), Value::sealed(&(id, escrow))]),
            None => gone.push([Value::key(id.0)]),
        }
    }
    change.delete("escrows", "key = c0", gone);
    change.put("escrows", kept);
}
