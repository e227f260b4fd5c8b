//! Moves the overlay into the derived tables, in one transaction off the commit path.

use std::{collections::BTreeMap, sync::Arc};

use proxima_ledger::{Escrow, FastMap, Height, StateChecksum, TransferId};

use super::{
    Reader, accounts, blocking::off_thread, gaps::Gaps, history, lookup, overlay::Effects,
};
use crate::{
    StoreError,
    pool::Pool,
    sql::{Change, Value},
    version::Version,
};

/// The last condition fails in a database that has lost blocks since they were committed.
const GUARD: &str = "UPDATE checkpoint SET height = $4, checksum = $5
    WHERE epoch = $1 AND height = $2 AND revision = $3
    AND EXISTS (SELECT 1 FROM chain WHERE height = $4)";

const REVISION_GUARD: &str = "UPDATE checkpoint SET revision = revision + 1, gaps = $4
    WHERE epoch = $1 AND height = $2 AND revision = $3";

const CONFIRMATION: &str =
    "UPDATE checkpoint SET revision = revision RETURNING epoch, height, revision";

/// What holds once a change is stored.
enum Effect {
    Checkpoint(Height, StateChecksum),
    Revision(Gaps),
}

/// A change to snapshots or gaps, which goes through at most once.
pub(super) struct Revision {
    pub change: Change,
    gaps: Gaps,
}

impl Revision {
    /// An empty change that leaves the store with these gaps. The checkpointer must be locked, with
    /// nothing in doubt.
    pub fn new(reader: &Reader, gaps: Gaps) -> Self {
        let mut parameters = Vec::from(reader.overlay.lock().version.values());
        parameters.push(Value::sealed(&gaps));
        let change = Change::guarded_by(REVISION_GUARD, parameters);
        Self { change, gaps }
    }
}

/// The one writer of the `checkpoint` row, and of the tables that it guards.
pub(super) struct Checkpointer {
    pool: Arc<Pool>,
    /// A change that may or may not be stored. It is seen through before the next begins.
    pending: Option<(Effect, Change)>,
}

impl Checkpointer {
    pub fn new(pool: Arc<Pool>) -> Self {
        Self {
            pool,
            pending: None,
        }
    }

    pub async fn run(&mut self, reader: &Reader) -> Result<Height, StoreError> {
        self.finish_pending(reader).await?;
        let (base, blocks) = reader.recent();
        let Some(height) = blocks.last().map(|block| block.height) else {
            return Ok(base);
        };
        let pool = reader.pinned_pool();
        let lookup_merge = lookup::Merge::read(&pool, reader.gaps().pruned_below()..height).await?;
        let accounts_merge = accounts::Merge::read(&pool).await?;
        let (version, checksum, outbox) = {
            let overlay = reader.overlay.lock();
            (overlay.version, overlay.checksum, overlay.outbox.clone())
        };
        let checksum = checksum + blocks.iter().map(|it| it.checksum_change).sum();
        let mut parameters = Vec::from(version.values());
        parameters.extend([Value::count(height.0), checksum_value(checksum)]);
        let (mut change, owned_reader) = (Change::guarded_by(GUARD, parameters), reader.clone());
        let change = off_thread(move || {
            index(&mut change, &blocks, lookup_merge, &owned_reader);
            accounts_merge.write(&mut change, height, &blocks);
            write_escrows(&mut change, &blocks);
            outbox.write(&mut change, height);
            change
        });
        self.pending = Some((Effect::Checkpoint(height, checksum), change.await));
        self.finish_pending(reader).await?;
        Ok(height)
    }

    pub async fn revise(&mut self, reader: &Reader, revision: Revision) -> Result<(), StoreError> {
        self.pending = Some((Effect::Revision(revision.gaps), revision.change));
        self.finish_pending(reader).await
    }

    pub async fn finish_pending(&mut self, reader: &Reader) -> Result<(), StoreError> {
        let Some((effect, change)) = &self.pending else {
            return Ok(());
        };
        let before = reader.overlay.lock().version;
        match effect {
            &Effect::Checkpoint(height, checksum) => {
                let after = Version { height, ..before };
                see_through(&self.pool, change, after).await?;
                reader.overlay.lock().rebase(after, checksum);
            }
            Effect::Revision(gaps) => {
                see_through(&self.pool, change, before.revised()).await?;
                reader.overlay.lock().version = before.revised();
                reader.show_gaps(gaps.clone());
            }
        }
        self.pending = None;
        Ok(())
    }
}

/// Stores a change that leads to the version `after`, unless an earlier try has.
pub(super) async fn see_through(
    pool: &Pool,
    change: &Change,
    after: Version,
) -> Result<(), StoreError> {
    if pool.apply(change, pool.location().bulk_deadline()).await? {
        return Ok(());
    }
    after.check(&pool.only_row(CONFIRMATION).await?)
}

/// Moves the checkpoint to a snapshot, within a change that the owner's row guards.
pub(super) fn replace_row(
    change: &mut Change,
    version: Version,
    checksum: StateChecksum,
    gaps: &Gaps,
) {
    let [epoch, height, revision] = version.values();
    change.clear("checkpoint");
    let row = [
        epoch,
        height,
        revision,
        Value::sealed(gaps),
        checksum_value(checksum),
    ];
    change.insert("checkpoint", [row]);
}

pub(super) fn checksum_value(checksum: StateChecksum) -> Value {
    Value::Int(checksum.0.cast_signed())
}

/// Adds the history and the lookups of consecutive blocks.
fn index(change: &mut Change, blocks: &[Arc<Effects>], merge: lookup::Merge, reader: &Reader) {
    if let Some((first, last)) = blocks.first().zip(blocks.last()) {
        let parties = history::write(change, first.height, blocks, &reader.chain, reader.shard);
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
