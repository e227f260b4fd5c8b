//! A network on Postgres with traffic running.

use proxima_client::api::ValidatorStatus;
use proxima_cluster::NodeId;
use proxima_ledger::Mode;
use tokio::sync::SemaphorePermit;

use super::traffic::Traffic;
use crate::harness::{Database, Network, room_for, validator, wait_for};

pub const COORDINATOR: NodeId = NodeId::Coordinator { replica: 0 };

pub struct Drill {
    pub traffic: Traffic,
    pub network: Network,
    pub database: Database,
    _room: SemaphorePermit<'static>,
}

/// Drills hold the network to a deadline, so no other network may run beside one.
pub async fn whole_machine() -> SemaphorePermit<'static> {
    room_for(2).await
}

impl Drill {
    /// Two shards of four, with traffic in every mode.
    pub async fn start(flags: &str) -> Self {
        Self::start_on(
            whole_machine().await,
            Database::create().await,
            flags,
            &Mode::ALL,
        )
        .await
    }

    pub async fn start_on(
        room: SemaphorePermit<'static>,
        database: Database,
        flags: &str,
        modes: &[Mode],
    ) -> Self {
        let network = Network::start(&format!("{} {flags}", database.flag())).await;
        Self {
            traffic: Traffic::start(&network, modes).await,
            network,
            database,
            _room: room,
        }
    }

    pub async fn status(&self, shard: u16, index: u32) -> ValidatorStatus {
        let node = self.network.client(validator(shard, index)).node();
        wait_for("a validator's status", async || {
            node.validator_status().await.ok()
        })
        .await
    }

    /// Every node must be running.
    pub async fn finish(self) {
        self.traffic.finish(&self.network).await;
        self.network.audit().await;
    }
}
