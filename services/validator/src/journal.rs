//! The replica's use of its store: writes and checkpoints.

use std::sync::Arc;

use proxima_ledger::journal::Write;
use proxima_queues::{Next, commits::CommitQueue};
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
            let size = write.item_count().min(MAX_QUEUED_ITEMS) as u32;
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

/// The writer's end of the queue of writes.
struct Groups {
    arriving: mpsc::Receiver<Queued>,
    waiting: CommitQueue<Queued>,
    origin: Instant,
}

impl Groups {
    /// The next commit's writes. Empty once the journal has been dropped and none is left.
    async fn next(&mut self) -> Vec<Queued> {
        loop {
            while !self.waiting.has_full_group()
                && let Ok(queued) = self.arriving.try_recv()
            {
                self.push(queued);
            }
            let arrived = match self.waiting.next(self.origin.elapsed()) {
                Next::Ready(group) => return group,
                Next::WaitUntil(due_at) => {
                    timeout_at(self.origin + due_at, self.arriving.recv()).await
                }
                Next::Idle => Ok(self.arriving.recv().await),
            };
            match arrived {
                Ok(Some(queued)) => self.push(queued),
                Ok(None) => return self.waiting.take_group(),
                Err(_timed_out) => {}
            }
        }
    }

    fn push(&mut self, queued: Queued) {
        let items = queued.items.num_permits();
        let can_wait = queued.write.can_wait();
        self.waiting.push(queued, items, can_wait);
    }
}

/// The journal and its writer. The writer ends when the journal has been dropped and all is
/// durable, or with an error that no retry can mend.
pub fn open(
    store: ValidatorStore,
    readiness: Arc<Readiness>,
    metrics: Arc<Metrics>,
) -> (Journal, impl Future<Output = Result<(), StoreError>>) {
    let (queue, arriving) = mpsc::channel(MAX_QUEUED_WRITES);
    let mut groups = Groups {
        arriving,
        waiting: CommitQueue::default(),
        origin: Instant::now(),
    };
    let (report, durable) = watch::channel(WriteNumber::default());
    let writer = async move {
        while let group = groups.next().await
            && let Some(number) = group.last().map(|last| last.number)
        {
            // The writes keep their room until they are durable.
            let (writes, _room): (Vec<_>, Vec<_>) =
                group.into_iter().map(|it| (it.write, it.items)).unzip();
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
