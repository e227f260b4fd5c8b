//! Writes delivered batches to the log that replicas share, and counts those that were new to it.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use proxima_ledger::{Mode, books::Exchange, snapshot::Retention};
use proxima_service::database::persist;
use proxima_store::CoordinatorStore;
use tokio::sync::mpsc;

use crate::metrics::Metrics;

/// Exchanges that are waiting for the database. Settlement never waits, so further ones are lost
/// to the log and the books, and counted as such.
const MAX_QUEUED_EXCHANGES: usize = 65_536;
const EXCHANGES_PER_WRITE: usize = 256;
/// The pause after an error that takes an operator to mend.
const REFUSAL_PAUSE: Duration = Duration::from_secs(10);
const PRUNING_PAUSE: Duration = Duration::from_secs(2);
/// Twice what a row takes with its index entry, for the space that waits to be used again.
const ROW_BYTES: u64 = 400;

/// The queue to which the actor appends delivered batches.
pub struct ExchangeLog {
    queue: mpsc::Sender<Exchange>,
    unlogged: Arc<AtomicUsize>,
    metrics: Arc<Metrics>,
}

/// The receiving end of the [`ExchangeLog`], which writes it to the database.
pub struct Backlog {
    queued: mpsc::Receiver<Exchange>,
    unlogged: Arc<AtomicUsize>,
    metrics: Arc<Metrics>,
}

pub fn open(metrics: Arc<Metrics>) -> (ExchangeLog, Backlog) {
    let (queue, queued) = mpsc::channel(MAX_QUEUED_EXCHANGES);
    let unlogged = Arc::<AtomicUsize>::default();
    let log = ExchangeLog {
        queue,
        unlogged: unlogged.clone(),
        metrics: metrics.clone(),
    };
    (
        log,
        Backlog {
            queued,
            unlogged,
            metrics,
        },
    )
}

/// The rows that each lane may keep. A lane has at most one batch a block, so a window keeps those
/// of all retained blocks. The lanes share a budget equally.
fn rows_per_lane(retention: Retention, shards: u16) -> Option<u64> {
    let lanes = u64::from(shards) * u64::from(shards.saturating_sub(1)) * Mode::ALL.len() as u64;
    let fitting = (retention.budget_bytes()).map(|bytes| (bytes / ROW_BYTES / lanes.max(1)).max(1));
    retention.window_blocks().into_iter().chain(fitting).min()
}

/// Never ends.
pub async fn keep_pruned(store: &CoordinatorStore, retention: Retention, shards: u16) {
    let Some(kept) = rows_per_lane(retention, shards) else {
        return std::future::pending().await;
    };
    loop {
        tokio::time::sleep(PRUNING_PAUSE).await;
        if let Err(error) = store.prune_log(kept).await {
            tracing::debug!("cannot prune the log of exchanges: {error}");
        }
    }
}

impl ExchangeLog {
    pub fn append(&self, exchange: Exchange) {
        match self.queue.try_reserve() {
            Ok(place) => {
                self.unlogged.fetch_add(1, SeqCst);
                place.send(exchange);
            }
            Err(_) => self.metrics.exchanges_dropped.inc(),
        }
    }

    /// It falls only after the books have risen, so at 0 they are complete.
    pub fn unlogged(&self) -> usize {
        self.unlogged.load(SeqCst)
    }
}

impl Backlog {
    /// Ends when the actor's end has been dropped and everything is logged.
    pub async fn write_to(mut self, store: &CoordinatorStore) {
        let mut exchanges = Vec::new();
        while self
            .queued
            .recv_many(&mut exchanges, EXCHANGES_PER_WRITE)
            .await
            > 0
        {
            let inserted = self.write(store, &exchanges).await;
            for (exchange, _) in exchanges.iter().zip(inserted).filter(|(_, is_new)| *is_new) {
                self.metrics.count_exchange(exchange);
            }
            self.unlogged.fetch_sub(exchanges.len(), SeqCst);
            exchanges.clear();
        }
    }

    /// No error is fatal: a coordinator that stopped for its log would stop settlement too.
    async fn write(&self, store: &CoordinatorStore, exchanges: &[Exchange]) -> Vec<bool> {
        loop {
            let attempt = async || {
                let _timer = self.metrics.log_seconds.start_timer();
                store
                    .log(exchanges)
                    .await
                    .inspect_err(|_| self.metrics.node.database_errors.inc())
            };
            match persist("log exchanges", attempt).await {
                Ok(inserted) => return inserted,
                Err(error) => tracing::error!("cannot log exchanges: {error}"),
            }
            tokio::time::sleep(REFUSAL_PAUSE).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lanes_share_a_budget_and_the_tighter_limit_holds() {
        let rows = |blocks: &str, bytes: &str, shards| {
            let retention = Retention::new(blocks.parse().ok(), None);
            rows_per_lane(retention.with_bytes(bytes.parse().ok()), shards)
        };
        assert_eq!(rows("", "240MB", 2), Some(100_000));
        assert_eq!(rows("16", "240MB", 2), Some(16));
        assert_eq!(rows("", "2MB", 256), Some(1));
        assert_eq!(rows("all", "240MB", 2), None);
    }
}
