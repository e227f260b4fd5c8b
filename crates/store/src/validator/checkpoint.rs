//! Moves the overlay into the derived tables, in one transaction off the commit path.

use std::{collections::BTreeMap, sync::Arc};

use proxima_ledger::{Escrow, FastMap, Height, TransferId};

use super::{
    Reader, accounts, blocking::off_thread, gaps::Gaps, history, lookup, overlay::Effects,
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

const REVISION_GUARD: &str =
    "UPDATE checkpoint SET revision = revision + 1, gaps = $3 WHERE epoch = $1 AND revision = $2";

/// What holds once a change is stored.
enum Effect {
    Checkpoint(Height),
    Revision(Gaps),
}

/// A change to snapshots or gaps, which goes through at most once.
pub(super) struct Revision {
    pub change: Change,
    gaps: Gaps,
}

/// The one writer of the `checkpoint` row, and of the tables that it guards.
pub(super) struct Checkpointer {
    pool: Arc<Pool>,
    epoch: i64,
    revision: i64,
    /// A change that may or may not be stored. It is seen through before the next begins.
    pending: Option<(Effect, Change)>,
}

impl Checkpointer {
    pub fn new(pool: Arc<Pool>, epoch: i64, revision: i64) -> Self {
        Self {
            pool,
            epoch,
            revision,
            pending: None,
        }
    }

    pub async fn run(&mut self, reader: &Reader) -> Result<Height, StoreError> {
        self.finish_pending(reader).await?;
        let (base, blocks) = reader.recent();
        let Some(height) = blocks.last().map(|block| block.height) else {
            return Ok(base);
        };
        let lookup_merge =
            lookup::Merge::read(reader.pool(), reader.gaps().pruned_below()..height).await?;
        let accounts_merge = accounts::Merge::read(reader.pool()).await?;
        let ([from, to], owned_reader) = ([base.0, height.0].map(Value::count), reader.clone());
        let outbox = reader.overlay().outbox.clone();
        let mut change = Change::guarded_by(GUARD, vec![Value::Int(self.epoch), from, to]);
        let change = off_thread(move || {
            index(&mut change, &blocks, lookup_merge, &owned_reader);
            accounts_merge.write(&mut change, height, &blocks);
            write_escrows(&mut change, &blocks);
            outbox.write(&mut change, height);
            change
        });
        self.pending = Some((Effect::Checkpoint(height), change.await));
        self.finish_pending(reader).await?;
        Ok(height)
    }

    /// An empty change that leaves the store with these gaps.
    pub fn revision(&self, gaps: Gaps) -> Revision {
        let [epoch, revision] = [self.epoch, self.revision].map(Value::Int);
        let change =
            Change::guarded_by(REVISION_GUARD, vec![epoch, revision, Value::sealed(&gaps)]);
        Revision { change, gaps }
    }

    pub async fn revise(&mut self, reader: &Reader, revision: Revision) -> Result<(), StoreError> {
        self.pending = Some((Effect::Revision(revision.gaps), revision.change));
        self.finish_pending(reader).await
    }

    /// Moves the checkpoint to a snapshot's height, within a change that the owner's row guards.
    pub fn replace_row(&self, change: &mut Change, height: Height, gaps: &Gaps) {
        let [epoch, revision] = [self.epoch, self.revision].map(Value::Int);
        change.delete("checkpoint", "height < c0", [[Value::count(height.0)]]);
        let row = [epoch, Value::count(height.0), revision, Value::sealed(gaps)];
        change.insert("checkpoint", [row]);
    }

    pub async fn finish_pending(&mut self, reader: &Reader) -> Result<(), StoreError> {
        let Some((effect, change)) = &self.pending else {
            return Ok(());
        };
        let deadline = self.pool.location().bulk_deadline();
        if !self.pool.apply(change, deadline).await? {
            let row = (self.pool).only_row("SELECT epoch, height, revision FROM checkpoint");
            let row = row.await?;
            check_epoch(row.int(0)?, self.epoch)?;
            let is_stored = match effect {
                Effect::Checkpoint(height) => row.count(1)? == height.0,
                Effect::Revision(_) => row.int(2)? == self.revision + 1,
            };
            if !is_stored {
                return Err(StoreError::RolledBack);
            }
        }
        match effect {
            Effect::Checkpoint(height) => reader.overlay().rebase(*height),
            Effect::Revision(gaps) => {
                self.revision += 1;
                reader.show_gaps(gaps.clone());
            }
        }
        self.pending = None;
        Ok(())
    }
}

/// Adds the history and the lookups of consecutive blocks.
pub(super) fn index(
    change: &mut Change,
    blocks: &[Arc<Effects>],
    merge: lookup::Merge,
    reader: &Reader,
) {
    if let Some((first, last)) = blocks.first().zip(blocks.last()) {
        let parties = history::write(change, first.height, blocks, reader.chain(), reader.shard());
        merge.write(change, first.height..=last.height, blocks, &parties);
    }
}

pub(super) fn escrow_row(id: &TransferId, escrow: &Escrow) -> [Value; 2] {
    [Value::key(id.0), Value::sealed(&(id, escrow))]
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
            Some(escrow) => kept.push(escrow_row(id, escrow)),
            None => gone.push([Value::key(id.0)]),
        }
    }
    change.delete("escrows", "key = c0", gone);
    change.put("escrows", kept);
}
