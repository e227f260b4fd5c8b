//! Asks after single transfers, whose ends the shards' outcomes have not shown.

use std::{collections::VecDeque, panic, time::Duration};

use proxima_client::{Client, ClientError, api::TransferStatus};
use proxima_ledger::{Height, ShardId, TransferId};
use tokio::task::JoinSet;

use crate::tracker::{Job, Tracker};

pub(super) const LOOKUPS_AT_ONCE: usize = 16;

/// What the network says of a transfer.
pub(super) enum Fate {
    Unknown,
    Known(TransferStatus),
    /// It has ended, in a block that is pruned.
    Pruned,
}

pub(super) async fn inquire(client: &Client, job: Job) -> Result<Fate, ClientError> {
    let ask = async || match client.transfer(job.id).await {
        Ok(found) => Ok(found.map_or(Fate::Unknown, Fate::Known)),
        Err(error) if error.is_pruned() => Ok(Fate::Pruned),
        Err(error) => Err(error),
    };
    let fate = ask().await?;
    if !matches!(fate, Fate::Pruned) {
        return Ok(fate);
    }
    // One that the network has dropped gets the same answer. But nobody else has its sender's key, so
    // it has run if its nonce is used. That may have been only just now.
    let transfer = job.signed.transfer;
    if client.account(transfer.from).await?.nonce <= transfer.nonce {
        return Ok(Fate::Unknown);
    }
    ask().await
}

/// Finds, while a run goes on, the transfers that ended in blocks which were pruned before their
/// outcomes were read. They would otherwise fill the window until the load gave up.
pub(super) struct Sweep {
    client: Client,
    /// By shard: the last block whose outcomes were passed over.
    missed: Vec<Height>,
    /// Whether blocks were missed since `waiting` was filled.
    is_due: bool,
    waiting: VecDeque<TransferId>,
    asking: JoinSet<(TransferId, Result<Fate, ClientError>)>,
}

impl Sweep {
    pub fn new(client: &Client, shards: usize) -> Self {
        Self {
            client: client.clone(),
            missed: vec![Height(0); shards],
            is_due: false,
            waiting: VecDeque::new(),
            asking: JoinSet::new(),
        }
    }

    pub fn note_missed(&mut self, shard: ShardId, through: Height) {
        (self.missed[usize::from(shard.0)], self.is_due) = (through, true);
    }

    /// Hands the tracker the answers that have come, and asks on.
    pub fn advance(&mut self, tracker: &mut Tracker, now: Duration) {
        while let Some(done) = self.asking.try_join_next() {
            match done.unwrap_or_else(|error| panic::resume_unwind(error.into_panic())) {
                (id, Ok(Fate::Pruned)) => tracker.pruned(now, id),
                // An end in any other block is yet to be seen in the outcomes.
                (id, Ok(Fate::Known(known))) => {
                    let missed = self.missed.get(usize::from(known.shard.0)).copied();
                    if let Some(status) = known.status.recorded()
                        && known.height <= missed
                        && tracker.job(id).is_some()
                    {
                        tracker.observed(now, id, status);
                    }
                }
                // It is asked after again if the load stalls.
                (_, Ok(Fate::Unknown) | Err(_)) => {}
            }
        }
        if self.waiting.is_empty() && std::mem::take(&mut self.is_due) {
            self.waiting = tracker.in_doubt().into();
        }
        while self.asking.len() < LOOKUPS_AT_ONCE
            && let Some(id) = self.waiting.pop_front()
        {
            if let Some(job) = tracker.job(id) {
                let client = self.client.clone();
                (self.asking).spawn(async move { (id, inquire(&client, job).await) });
            }
        }
    }
}
