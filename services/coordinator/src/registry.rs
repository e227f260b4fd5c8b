//! How replicas find each other's APIs: through heartbeats in their database.

use std::{
    sync::{Mutex, OnceLock, PoisonError},
    time::Duration,
};

use proxima_ledger::exchange::MAX_COORDINATORS;
use proxima_store::{CoordinatorStore, Replica, StoreError};
use tokio::time::{sleep, timeout};

const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(5);
/// Generous, because a listed replica is asked for its id before it is believed to be alive.
const LISTED_FOR: Duration = Duration::from_secs(30);
/// After this, the last list that was read stands in.
const LIST_DEADLINE: Duration = Duration::from_secs(2);
/// Room for every live replica, and for their predecessors.
const MAX_CANDIDATES: usize = 4 * MAX_COORDINATORS;

#[derive(Default)]
pub struct Registry {
    store: OnceLock<CoordinatorStore>,
    last_read: Mutex<Vec<Replica>>,
}

impl Registry {
    /// Never ends.
    pub async fn keep_listed(&self, store: &CoordinatorStore, api_url: &str) {
        self.store.get_or_init(|| store.clone());
        loop {
            let beat = async {
                store.heartbeat(api_url).await?;
                store.prune_replicas(LISTED_FOR).await?;
                self.read(store).await
            };
            if let Err(error) = beat.await {
                tracing::debug!("cannot record a heartbeat: {error}");
            }
            sleep(HEARTBEAT_INTERVAL).await;
        }
    }

    /// The replicas that were alive a short while ago, this one perhaps among them.
    pub async fn candidates(&self) -> Vec<Replica> {
        if let Some(store) = self.store.get() {
            let _ = timeout(LIST_DEADLINE, self.read(store)).await;
        }
        self.last_read
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    async fn read(&self, store: &CoordinatorStore) -> Result<(), StoreError> {
        let mut replicas = store.live_replicas(LISTED_FOR).await?;
        replicas.truncate(MAX_CANDIDATES);
        *self
            .last_read
            .lock()
            .unwrap_or_else(PoisonError::into_inner) = replicas;
        Ok(())
    }
}
