//! A validator as its API sees it.

use std::{
    fmt::Display,
    sync::{Arc, OnceLock},
    time::Duration,
};

use proxima_api::{NodeSettings, Pruned};
use proxima_ledger::{Chain, Height, ShardId, ValidatorIndex};
use proxima_replica::{ApiLie, Replica};
use proxima_service::http::{Answer, HttpError, ReadError, Reading};
use proxima_store::Reader;
use tokio::{
    sync::{mpsc, oneshot},
    time::timeout,
};

use crate::{
    actor::Request, admission::Admission, bulk_reads::BulkReads, followers::Followers,
    metrics::Metrics, readiness::Readiness,
};

/// How long a read waits for each of the actor, durability and its turn, before it says 503.
const READ_DEADLINE: Duration = Duration::from_secs(3);

/// The state behind a validator's routes.
pub struct Validator {
    pub chain: Arc<Chain>,
    pub shard: ShardId,
    pub index: ValidatorIndex,
    pub metrics: Arc<Metrics>,
    pub settings: NodeSettings,
    /// `None` in an honest validator.
    pub api_lie: Option<ApiLie>,
    /// Empty until the store is open.
    pub running: OnceLock<Running>,
}

impl Validator {
    pub fn running(&self) -> Answer<&Running> {
        (self.running.get())
            .ok_or_else(|| HttpError::unavailable("this validator is still opening its database"))
    }

    /// For answers that would mislead if this validator were behind its shard.
    pub fn ready(&self) -> Answer<&Running> {
        let running = self.running()?;
        running.readiness.check_ready().map(|()| running)
    }

    /// Whether its retention lets blocks go.
    pub fn prunes(&self) -> bool {
        self.settings.retain_blocks.is_some() || self.settings.retain_bytes.is_some()
    }

    /// Says that blocks are pruned, and what follows from that.
    pub fn pruned(&self, oldest_block: Height, consequence: impl Display) -> ReadError {
        ReadError::Pruned(Pruned::new(self.shard, oldest_block, consequence))
    }

    /// Fails if the store lacks a block that it has passed.
    pub fn check_retained(&self, height: Height) -> Reading<()> {
        let reader = &self.running()?.reader;
        let consequence = format_args!("this validator does not have block {height}");
        if reader.lacks(height) {
            Err(self.pruned(reader.oldest_block(), consequence))
        } else {
            Ok(())
        }
    }

    /// Whether it takes its full part in its shard.
    pub fn check_voting(&self) -> Answer<()> {
        self.running()?.readiness.check_voting()
    }
}

/// The parts that exist once the store is open.
pub struct Running {
    pub admission: Admission,
    pub reader: Reader,
    pub readiness: Arc<Readiness>,
    pub bulk_reads: BulkReads,
    pub followers: Followers,
    requests: mpsc::Sender<Request>,
}

impl Running {
    pub fn new(
        requests: mpsc::Sender<Request>,
        admission: Admission,
        reader: Reader,
        readiness: Arc<Readiness>,
    ) -> Self {
        Self {
            admission,
            reader,
            readiness,
            requests,
            bulk_reads: BulkReads::new(READ_DEADLINE),
            followers: Followers::default(),
        }
    }

    /// Runs `look` on the actor's thread. What it sees may not be durable yet.
    pub async fn inspect<T: Send + 'static>(
        &self,
        look: impl FnOnce(&Replica) -> T + Send + 'static,
    ) -> Answer<T> {
        let (reply, answer) = oneshot::channel();
        let request = Request::Inspect(Box::new(|replica| drop(reply.send(look(replica)))));
        let asking = async {
            self.requests.send(request).await.ok()?;
            answer.await.ok()
        };
        let answer = timeout(READ_DEADLINE, asking).await.ok().flatten();
        answer.ok_or_else(|| {
            self.readiness
                .unavailable("this validator is too busy to answer")
        })
    }

    /// [`Running::inspect`], held back until the store has every block that the replica had.
    pub async fn inspect_durable<T: Send + 'static>(
        &self,
        look: impl FnOnce(&Replica) -> T + Send + 'static,
    ) -> Answer<T> {
        let (seen, height) = self
            .inspect(|replica| (look(replica), replica.state().height()))
            .await?;
        self.durable(height).await.map(|()| seen)
    }

    pub async fn durable(&self, height: Height) -> Answer<()> {
        if self.reaches(height, READ_DEADLINE).await {
            Ok(())
        } else {
            Err(self
                .readiness
                .unavailable("this validator's database is behind"))
        }
    }

    /// Whether the block at `height` is durable, or becomes so within `patience`.
    pub async fn reaches(&self, height: Height, patience: Duration) -> bool {
        let mut durable = self.reader.watch_height();
        matches!(
            timeout(patience, durable.wait_for(|tip| *tip >= height)).await,
            Ok(Ok(_))
        )
    }
}
