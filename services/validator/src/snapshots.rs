//! Does the replica's work on snapshots beside its thread: building them, and writing to the store.

use std::{sync::Arc, time::Duration};

use proxima_ledger::snapshot::SnapshotWrite;
use proxima_replica::{Event, SnapshotJob};
use proxima_service::database::persist;
use proxima_store::{StoreError, ValidatorStore};
use tokio::{
    sync::{Notify, mpsc},
    task::spawn_blocking,
    time::{sleep, timeout},
};

use crate::{budget::Budget, followers::Followers, metrics::Metrics, readiness::Readiness};

/// More than the replica ever has under way, of builds or of writes.
const MAX_QUEUED: usize = 4;
/// The pause between two readings of the store's size while blocks come, and while none do.
const BUSY_SIZE_PAUSE: Duration = Duration::from_secs(2);
const IDLE_SIZE_PAUSE: Duration = Duration::from_secs(300);
/// The first of those under a budget, which a store can outgrow between two readings.
const BUDGET_SIZE_PAUSE: Duration = Duration::from_millis(500);

/// The actor's ends of the queues.
pub struct SnapshotQueues {
    pub builds: mpsc::Sender<Box<SnapshotJob>>,
    pub writes: mpsc::Sender<SnapshotWrite>,
}

/// The other ends.
pub struct SnapshotWork {
    builds: mpsc::Receiver<Box<SnapshotJob>>,
    writes: mpsc::Receiver<SnapshotWrite>,
}

pub fn queues() -> (SnapshotQueues, SnapshotWork) {
    let (builds, queued_builds) = mpsc::channel(MAX_QUEUED);
    let (writes, queued_writes) = mpsc::channel(MAX_QUEUED);
    let work = SnapshotWork {
        builds: queued_builds,
        writes: queued_writes,
    };
    (SnapshotQueues { builds, writes }, work)
}

/// What does the work, and whom it tells.
pub struct Keeper<'a> {
    pub store: &'a ValidatorStore,
    pub followers: &'a Followers,
    pub budget: Option<&'a Budget>,
    pub readiness: &'a Readiness,
    /// Tells the backfill of a state sync. `None` if there is no backfill.
    pub synced: Option<&'a Notify>,
    /// Rung when blocks have been backfilled.
    pub backfilled: &'a Notify,
    pub events: mpsc::Sender<Event>,
    pub metrics: &'a Arc<Metrics>,
}

impl Keeper<'_> {
    /// Runs until the actor has stopped, or fails with an error that no retry can mend.
    pub async fn run(&self, work: SnapshotWork) -> Result<(), StoreError> {
        let written = Notify::new();
        tokio::select! {
            _ = self.build(work.builds) => Ok(()),
            result = self.write(work.writes, &written) => result,
            () = self.measure(&written) => Ok(()),
        }
    }

    async fn build(&self, mut jobs: mpsc::Receiver<Box<SnapshotJob>>) -> Option<()> {
        loop {
            let job = jobs.recv().await?;
            let timer = self.metrics.snapshots.build_seconds.start_timer();
            let built = spawn_blocking(|| job.run()).await.ok()?;
            timer.observe_duration();
            let event = Event::SnapshotBuilt(built.into());
            self.events.send(event).await.ok()?;
        }
    }

    /// One task reports both writes and backfills, so the replica hears of them in their order.
    async fn write(
        &self,
        mut writes: mpsc::Receiver<SnapshotWrite>,
        written: &Notify,
    ) -> Result<(), StoreError> {
        loop {
            let event = tokio::select! {
                biased;
                write = writes.recv() => match write {
                    Some(write) => self.perform(&write).await?,
                    None => return Ok(()),
                },
                () = self.backfilled.notified() => Event::Backfilled {
                    oldest_block: self.store.reader().oldest_block(),
                },
            };
            written.notify_one();
            if self.events.send(event).await.is_err() {
                return Ok(());
            }
        }
    }

    async fn perform(&self, write: &SnapshotWrite) -> Result<Event, StoreError> {
        // No reader is waited for at the risk of a full volume.
        if let SnapshotWrite::Prune { oldest } = write
            && !self.budget.is_some_and(Budget::is_exceeded)
        {
            self.followers.let_pass(*oldest).await;
        }
        let attempt = async || {
            let result = self.store.write_snapshot(write).await;
            result.inspect_err(|_| self.metrics.node.database_errors.inc())
        };
        persist("write a snapshot, or prune", attempt).await?;
        if let SnapshotWrite::Install { manifest, .. } = write {
            // The replica has not heard of the new state yet, so it is never ready too soon.
            if let Some(synced) = self.synced {
                self.readiness.expect_gap();
                synced.notify_one();
            }
            self.metrics.snapshots.state_syncs.inc();
            tracing::info!(
                "took its state from the snapshot at height {}",
                manifest.height()
            );
        }
        Ok(Event::SnapshotWritten)
    }

    /// Keeps the gauge of the store's size fresh, so that a scrape never waits for the database,
    /// and tells the replica when the store is over its budget.
    async fn measure(&self, written: &Notify) {
        let mut height = self.store.reader().watch_height();
        loop {
            if let Err(error) = self.weigh().await {
                tracing::debug!("cannot read the store's size: {error}");
            }
            let changed = async {
                tokio::select! {
                    _ = height.changed() => {}
                    () = written.notified() => {}
                }
            };
            let _ = timeout(IDLE_SIZE_PAUSE, changed).await;
            sleep(self.budget.map_or(BUSY_SIZE_PAUSE, |_| BUDGET_SIZE_PAUSE)).await;
        }
    }

    async fn weigh(&self) -> Result<(), StoreError> {
        let bytes = self.store.size_bytes().await?;
        self.metrics.snapshots.store_bytes.set(bytes as f64);
        if let Some(budget) = self.budget
            && let Some(keep_from) = budget.keep_from(self.store, bytes).await?
        {
            self.store.hurry_vacuum();
            // It fails only once the actor has stopped.
            let _ = self.events.send(Event::OverBudget { keep_from }).await;
        }
        Ok(())
    }
}
