//! How replicas find each other's APIs: through heartbeats in their database.

use std::{sync::OnceLock, time::Duration};

use parking_lot::Mutex;
use proxima_ledger::exchange::MAX_COORDINATORS;
use proxima_store::{CoordinatorStore, Replica, StoreError};
use tokio::time::{sleep, timeout};

const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(5);
/// Generous, because a listed replica is asked for its id before it is believed to be alive.
const LISTED_FOR: Duration = Duration::from_secs(30);
/// After this, the last list that was read stands in.
const LIST_DEADLINE: Duration = Duration::from_secs(2);
/// A replica that could not take itself off the list drops off after [`LISTED_FOR`].
const LEAVE_DEADLINE: Duration = Duration::from_secs(1);
/// Room for every live replica, and for their predecessors.
const MAX_CANDIDATES: usize = 4 * MAX_COORDINATORS;

#[derive(Default)]
pub struct Registry {
    store: OnceLock<CoordinatorStore>,
    last_read: Mutex<Vec<Replica>>,
    /// It is held during a heartbeat, so that none lands after the leaving.
    has_left: tokio::sync::Mutex<bool>,
}

impl Registry {
    /// Never ends.
    pub async fn keep_listed(&self, store: &CoordinatorStore, api_url: &str) {
        self.store.get_or_init(|| store.clone());
        loop {
            let beat = async {
                let has_left = self.has_left.lock().await;
                if !*has_left {
                    store.heartbeat(api_url).await?;
                }
                drop(has_left);
                store.prune_replicas(LISTED_FOR).await?;
                self.read(store).await
            };
            if let Err(error) = beat.await {
                tracing::debug!("cannot record a heartbeat: {error}");
            }
            sleep(HEARTBEAT_INTERVAL).await;
        }
    }

    /// Takes this replica off the list, or its peers would wait for it at an address that is gone.
    pub async fn leave(&self) {
        let leaving = async {
            *self.has_left.lock().await = true;
            if let Some(store) = self.store.get()
                && let Err(error) = store.leave().await
            {
                tracing::debug!("cannot leave the list of replicas: {error}");
            }
        };
        let _ = timeout(LEAVE_DEADLINE, leaving).await;
    }

    /// The replicas that were alive a short while ago, this one perhaps among them.
    pub async fn candidates(&self) -> Vec<Replica> {
        if let Some(store) = self.store.get() {
            let _ = timeout(LIST_DEADLINE, self.read(store)).await;
        }
        self.last_read.lock().clone()
    }

    async fn read(&self, store: &CoordinatorStore) -> Result<(), StoreError> {
        let mut replicas = store.live_replicas(LISTED_FOR).await?;
        replicas.truncate(MAX_CANDIDATES);
        *self.last_read.lock() = replicas;
        Ok(())
    }
}
