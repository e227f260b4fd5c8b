//! The replica's use of its store: writes and checkpoints.

use std::{sync::Arc, time::Duration};

use proxima_ledger::journal::Write;
use proxima_replica::WriteNumber;
use proxima_service::database::persist;
use proxima_store::{StoreError, ValidatorStore};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore, mpsc, watch},
    time::{Instant, timeout_at},
};

use crate::{metrics::Metrics, readiness::Readiness};

/// Writes that are waiting for the writer.
const MAX_QUEUED_WRITES: usize = 128;
/// The transfers and inbound items in all writes that are not yet durable. It is above the largest
/// block.
const MAX_QUEUED_ITEMS: usize = 100_000;
/// A commit takes no further write once it holds this many items, so that it meets its deadline.
const COMMIT_ITEMS: usize = 20_000;
const COMMIT_WRITES: usize = 128;

/// How long proofs of delivery wait to share a block's commit.
const DELIVERY_WAIT: Duration = Duration::from_millis(500);

struct Queued {
    number: WriteNumber,
    write: Write,
    items: OwnedSemaphorePermit,
}

/// The actor's end of the queue of writes.
#[derive(Clone)]
pub struct Journal {
    queue: mpsc::Sender<Queued>,
    room: Arc<Semaphore>,
    durable: watch::Receiver<WriteNumber>,
}

impl Journal {
    /// Queues the writes in order, waiting for room.
    pub async fn append(self, writes: Vec<(WriteNumber, Write)>) {
        for (number, write) in writes {
            let size = item_count(&write).min(MAX_QUEUED_ITEMS) as u32;
            if let Ok(items) = self.room.clone().acquire_many_owned(size).await {
                // The writer ends only with the node, and nothing unwritten is reported durable.
                let _ = self
                    .queue
                    .send(Queued {
                        number,
                        write,
                        items,
                    })
                    .await;
            }
        }
    }

    /// The latest durable write. It is no queue, so the writer never waits for an actor that is
    /// waiting for the writer.
    pub fn durable(&self) -> watch::Receiver<WriteNumber> {
        self.durable.clone()
    }
}

fn item_count(write: &Write) -> usize {
    match write {
        Write::Safety { block, .. } => block.as_ref().map_or(0, |block| block.body.item_count()),
        Write::Final(block) => block.executed.body.item_count(),
        Write::Delivered { .. } => 0,
    }
}

/// The journal and its writer. The writer ends when the journal has been dropped and all is
/// durable, or with an error that no retry can mend.
pub fn open(
    store: ValidatorStore,
    readiness: Arc<Readiness>,
    metrics: Arc<Metrics>,
) -> (Journal, impl Future<Output = Result<(), StoreError>>) {
    let (queue, mut queued) = mpsc::channel(MAX_QUEUED_WRITES);
    let (report, durable) = watch::channel(WriteNumber::default());
    let writer = async move {
        while let Some(Queued {
            mut number,
            write,
            mut items,
        }) = queued.recv().await
        {
            let mut waits_until = write.can_wait().then(|| Instant::now() + DELIVERY_WAIT);
            let mut writes = vec![write];
            while writes.len() < COMMIT_WRITES
                && items.num_permits() < COMMIT_ITEMS
                && let Some(next) = match waits_until {
                    Some(end) => timeout_at(end, queued.recv()).await.ok().flatten(),
                    None => queued.try_recv().ok(),
                }
            {
                waits_until = waits_until.filter(|_| next.write.can_wait());
                number = next.number;
                writes.push(next.write);
                items.merge(next.items);
            }
            let commit = async || {
                let _timer = metrics.commit_seconds.start_timer();
                let result = store.commit(&writes).await;
                readiness.note_commit(result.is_err());
                result.inspect_err(|_| metrics.node.database_errors.inc())
            };
            persist("commit", commit).await?;
            report.send_replace(number);
        }
        Ok(())
    };
    let room = Arc::new(Semaphore::new(MAX_QUEUED_ITEMS));
    (
        Journal {
            queue,
            room,
            durable,
        },
        writer,
    )
}

/// Runs each checkpoint when it is due. It returns only with an error that no retry can mend.
pub async fn keep_checkpoints(store: &ValidatorStore, metrics: &Metrics) -> StoreError {
    loop {
        store.checkpoint_due().await;
        let checkpoint = async || {
            let _timer = metrics.checkpoint_seconds.start_timer();
            store
                .checkpoint()
                .await
                .inspect_err(|_| metrics.node.database_errors.inc())
        };
        if let Err(error) = persist("write a checkpoint", checkpoint).await {
            return error;
        }
    }
}
