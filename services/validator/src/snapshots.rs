//! Does the replica's slow work beside its thread: building snapshots, and writing them and past blocks.

use std::{sync::Arc, time::Duration};

use proxima_ledger::{
    Chain,
    snapshot::{PastPage, SnapshotWrite},
};
use proxima_replica::{Event, SnapshotJob};
use proxima_service::database::persist;
use proxima_store::{StoreError, ValidatorStore};
use tokio::{
    sync::{Notify, mpsc},
    task::spawn_blocking,
    time::{sleep, timeout},
};

use crate::{budget::Budget, followers::Followers, metrics::Metrics};

/// More than the replica ever has under way, of builds or of writes.
const MAX_QUEUED: usize = 4;
/// The pause between two readings of the store's size while blocks come, and while none do.
const BUSY_SIZE_PAUSE: Duration = Duration::from_secs(2);
const IDLE_SIZE_PAUSE: Duration = Duration::from_secs(300);
/// The first of those under a budget, which a store can outgrow between two readings.
const BUDGET_SIZE_PAUSE: Duration = Duration::from_millis(500);

/// A change to the store besides the journal's.
pub enum Upkeep {
    Snapshot(SnapshotWrite),
    Backfill(Option<PastPage>),
}

/// The actor's ends of the queues.
pub struct SnapshotQueues {
    pub builds: mpsc::Sender<Box<SnapshotJob>>,
    pub writes: mpsc::Sender<Upkeep>,
}

/// The other ends.
pub struct SnapshotWork {
    builds: mpsc::Receiver<Box<SnapshotJob>>,
    writes: mpsc::Receiver<Upkeep>,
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
    pub chain: &'a Arc<Chain>,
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
        mut writes: mpsc::Receiver<Upkeep>,
        written: &Notify,
    ) -> Result<(), StoreError> {
        while let Some(write) = writes.recv().await {
            let event = match write {
                Upkeep::Snapshot(write) => self.perform(&write).await?,
                Upkeep::Backfill(page) => self.backfill(page).await?,
            };
            written.notify_one();
            if self.events.send(event).await.is_err() {
                break;
            }
        }
        Ok(())
    }

    async fn backfill(&self, page: Option<PastPage>) -> Result<Event, StoreError> {
        let chain = self.chain.clone();
        let verifying = spawn_blocking(|| page.map_or(Ok(Vec::new()), |page| page.verify(chain)));
        let verdict = verifying.await.unwrap_or(Ok(Vec::new()));
        if let Ok(blocks) = &verdict {
            persist("backfill", async || self.store.backfill(blocks).await).await?;
        }
        let next_gap = async || match (self.store.gap().await?, self.budget) {
            (Some(_), Some(budget)) if !budget.has_room_for_older(self.store).await? => Ok(None),
            (gap, _) => Ok(gap),
        };
        Ok(Event::Backfilled {
            refusal: verdict.err(),
            gap: persist("backfill", next_gap).await?,
            oldest_block: self.store.reader().oldest_block(),
        })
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
