//! A validator's store: its journal, its chain, and what is derived from the chain.

mod accounts;
mod backfill;
mod blocking;
mod blocks;
mod checkpoint;
mod commit;
mod gaps;
mod history;
mod history_run;
mod integrity;
mod lookup;
mod outbox;
mod overlay;
mod past_blocks;
mod pruning;
mod reader;
mod recovery;
mod replay;
mod sizes;
mod snapshots;
mod state;
mod upkeep;

use std::{fmt, sync::Arc};

pub use blocks::{BlockOutcomes, MAX_PAGE_BLOCKS, ProofMaterial};
pub use history::{CursorError, HistoryCursor, HistoryEntry, HistoryPage};
pub use overlay::{CHECKPOINT_BLOCKS, CHECKPOINT_OUTCOMES, TransferStatus};
use proxima_ledger::{
    Chain, Height, ShardId, State, ValidatorIndex,
    journal::{Recovered, Write},
};
pub use reader::Reader;
use tokio::sync::{Mutex, watch};

use self::{checkpoint::Checkpointer, commit::Committer, pruning::VacuumSchedule};
use crate::{Location, Shortage, StoreError, pool::Pool, schema::Schema};

/// The connections for reads, and on Postgres for checkpoints. Commits have one more to themselves.
const READ_CONNECTIONS: usize = 2;

/// The writing side of a validator's store. Clones share it, so one task can commit while another
/// runs checkpoints.
#[derive(Clone)]
pub struct ValidatorStore(Arc<Inner>);

struct Inner {
    reader: Reader,
    write_pool: Arc<Pool>,
    committer: Mutex<Committer>,
    checkpointer: Mutex<Checkpointer>,
    vacuums: Mutex<VacuumSchedule>,
    shortage: watch::Sender<Option<Shortage>>,
}

impl ValidatorStore {
    /// Creates or upgrades the store, takes it over from any earlier process, and rebuilds the
    /// state from the latest checkpoint and the blocks after it. A checkpoint that has lost or
    /// gained rows is computed again from a snapshot or genesis, if the blocks since then are stored.
    pub async fn open(
        location: &Location,
        chain: Arc<Chain>,
        shard: ShardId,
        index: ValidatorIndex,
    ) -> Result<(Self, Recovered), StoreError> {
        let genesis = State::genesis(chain.clone(), shard)
            .filter(|state| state.committee().contains(index))
            .ok_or_else(|| {
                StoreError::NotInGenesis(format!("validator {index} in shard {shard}"))
            })?;
        let schema = Schema::validator(chain.id(), shard, index);
        let write_pool = Pool::new(location, Some(&schema), 1);
        let at_opening = |error: StoreError| error.at_opening(location);
        write_pool.migrate(&schema).await.map_err(at_opening)?;
        let version = recovery::take_over(&write_pool).await.map_err(at_opening)?;
        let loaded = recovery::load(&write_pool, genesis, version).await?;

        let read_pool = Pool::new(location, Some(&schema), READ_CONNECTIONS);
        // SQLite has one writer at a time, and a queue is fairer than its sleep-and-retry lock.
        let checkpoint_pool = if location.is_postgres() {
            read_pool.clone()
        } else {
            write_pool.clone()
        };
        let committer = Committer::new(write_pool.clone(), version.epoch, &loaded);
        let inner = Inner {
            reader: Reader::new(read_pool, chain, shard, loaded.overlay, loaded.gaps),
            write_pool,
            committer: Mutex::new(committer),
            checkpointer: Mutex::new(Checkpointer::new(checkpoint_pool)),
            vacuums: Mutex::default(),
            shortage: watch::Sender::default(),
        };
        Ok((Self(Arc::new(inner)), loaded.recovered))
    }

    /// Makes the writes durable, in one transaction.
    ///
    /// After a retryable error or a cancellation they may or may not be stored. Call again with
    /// the same writes, optionally followed by later ones: none is applied twice.
    pub async fn commit(&self, writes: &[Write]) -> Result<(), StoreError> {
        let result = self.checkpoint_and_commit(writes).await;
        let error = result.as_ref().err();
        let shortage = error.and_then(|error| Shortage::named_in(&error.to_string()));
        self.0.shortage.send_replace(shortage);
        result
    }

    /// What the latest commit failed for lack of, if it did.
    pub fn shortage(&self) -> Option<Shortage> {
        *self.0.shortage.borrow()
    }

    async fn checkpoint_and_commit(&self, writes: &[Write]) -> Result<(), StoreError> {
        let reader = &self.0.reader;
        if reader.overlay.lock().is_full() {
            let mut checkpointer = self.0.checkpointer.lock().await;
            // The checkpoint that held the lock may have made room.
            if reader.overlay.lock().is_full() {
                checkpointer.run(reader).await?;
            }
        }
        self.0.committer.lock().await.commit(writes, reader).await
    }

    /// Waits until [`CHECKPOINT_OUTCOMES`] or [`CHECKPOINT_BLOCKS`] have been committed since the
    /// latest checkpoint, or many batches that are still undelivered.
    pub async fn checkpoint_due(&self) {
        let mut durable = self.0.reader.watch_height();
        while !self.0.reader.overlay.lock().is_due() && durable.changed().await.is_ok() {}
    }

    /// Brings accounts, escrows, the outbox, the lookup index and history up to the durable height,
    /// which it returns. Commits and reads go on meanwhile.
    pub async fn checkpoint(&self) -> Result<Height, StoreError> {
        self.0.checkpointer.lock().await.run(&self.0.reader).await
    }

    /// The height of the latest checkpoint. A restart replays the blocks after it.
    pub fn checkpoint_height(&self) -> Height {
        self.0.reader.overlay.lock().base()
    }

    pub fn reader(&self) -> Reader {
        self.0.reader.clone()
    }

    /// Closes the connections that are not in use, for a tidy exit. No data depends on it.
    pub async fn close(&self) {
        self.0.reader.pool.close_idle().await;
        self.0.write_pool.close_idle().await;
    }
}

impl fmt::Debug for ValidatorStore {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let location = self.0.write_pool.location();
        write!(formatter, "ValidatorStore({location})")
    }
}
