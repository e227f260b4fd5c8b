//! The changes to a store that are neither commits nor checkpoints: snapshots and pruning.

use proxima_ledger::{
    Height,
    snapshot::{SnapshotWrite, StoredSnapshots},
};
use tokio::{sync::MutexGuard, time::Instant};

use super::{
    ValidatorStore,
    checkpoint::{Checkpointer, Revision},
    pruning::{self, VACUUMED_TABLES},
    snapshots::{self, Installation},
};
use crate::StoreError;

impl ValidatorStore {
    /// The snapshots that it holds, whole or in part.
    pub async fn snapshots(&self) -> Result<StoredSnapshots, StoreError> {
        let _checkpointer = self.settled_checkpointer().await?;
        snapshots::load(&self.0.reader).await
    }

    /// Makes the write durable. Commits and reads go on meanwhile. After a retryable error or a
    /// cancellation, call again with the same write.
    pub async fn write_snapshot(&self, write: &SnapshotWrite) -> Result<(), StoreError> {
        let reader = &self.0.reader;
        match write {
            SnapshotWrite::Save { manifest, chunks } => {
                let mut checkpointer = self.settled_checkpointer().await?;
                let mut revision = Revision::new(reader, reader.gaps());
                snapshots::save(&mut revision.change, manifest, chunks);
                checkpointer.revise(reader, revision).await
            }
            SnapshotWrite::Discard(height) => {
                let mut checkpointer = self.settled_checkpointer().await?;
                let mut revision = Revision::new(reader, reader.gaps());
                snapshots::discard(&mut revision.change, *height);
                checkpointer.revise(reader, revision).await
            }
            SnapshotWrite::Install {
                manifest,
                chunks,
                outbox,
            } => {
                let installation = Installation::new(manifest, chunks, outbox)?;
                let mut checkpointer = self.settled_checkpointer().await?;
                // The lookups and history of the blocks that it has must not be lost with the overlay.
                checkpointer.run(reader).await?;
                let mut committer = self.0.committer.lock().await;
                committer.install(&installation, reader).await
            }
            SnapshotWrite::Prune { oldest } => self.prune(*oldest).await,
        }
    }

    /// What its tables and indexes take on disk, free space inside them included.
    pub async fn size_bytes(&self) -> Result<u64, StoreError> {
        let pool = &self.0.reader.pool;
        let sql = if pool.location().is_postgres() {
            "SELECT CAST(coalesce(sum(pg_total_relation_size(objid)), 0) AS bigint) FROM pg_depend
             WHERE refclassid = 'pg_namespace'::regclass AND classid = 'pg_class'::regclass
             AND refobjid = current_schema()::text::regnamespace"
        } else {
            "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        };
        pool.only_row(sql).await?.count(0)
    }

    /// Has the next vacuum that is due begin without a rest, for a store that has no space to spare.
    pub fn hurry_vacuum(&self) {
        // While it is locked, one is under way.
        if let Ok(mut schedule) = self.0.vacuums.try_lock() {
            schedule.skip_rest();
        }
    }

    /// The lock is given up after each step, so that checkpoints keep their turn.
    async fn prune(&self, oldest: Height) -> Result<(), StoreError> {
        let reader = &self.0.reader;
        let mut is_done = false;
        while !is_done {
            let mut checkpointer = self.settled_checkpointer().await?;
            if pruning::needs_checkpoint(self.checkpoint_height(), oldest, reader.height()) {
                checkpointer.run(reader).await?;
            }
            let mut gaps = reader.gaps();
            gaps.prune_below(oldest);
            // Readers must know of a gap before they can run into it.
            reader.show_gaps(gaps.clone());
            let (mut revision, bound) = (Revision::new(reader, gaps), self.checkpoint_height());
            let pool = reader.pinned_pool();
            is_done = pruning::step(&mut revision.change, &pool, oldest.min(bound)).await?;
            checkpointer.revise(reader, revision).await?;
        }
        let mut schedule = self.0.vacuums.lock().await;
        if schedule.is_due(oldest, reader.height()) {
            let started = Instant::now();
            for table in VACUUMED_TABLES {
                // With a checkpoint beside it, no connection would be left for reads.
                let _checkpointer = self.0.checkpointer.lock().await;
                reader.pool.vacuum(table).await;
            }
            schedule.note_vacuum(oldest, started.elapsed());
        }
        Ok(())
    }

    /// The checkpointer, once no earlier change to its row is in doubt.
    pub(super) async fn settled_checkpointer(
        &self,
    ) -> Result<MutexGuard<'_, Checkpointer>, StoreError> {
        let mut checkpointer = self.0.checkpointer.lock().await;
        checkpointer.finish_pending(&self.0.reader).await?;
        let mut committer = self.0.committer.lock().await;
        committer.finish_installing(&self.0.reader).await?;
        Ok(checkpointer)
    }
}
