//! One peer's send queue, shared between threads, with a clock and a meter.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use proxima_queues::Next;
use proxima_queues::send::{Frame, Priority, QueueFull, SendQueue};
use proxima_queues::shaping::Pacer;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

use crate::{DropReason, Meter, Peer};

pub(crate) struct Outgoing {
    pub purpose: &'static str,
    pub payload: Bytes,
    pub priority: Priority,
}

/// The send queue for one peer, with many producers and one consumer. A frame stays here until the
/// meter has been told that it was written or dropped, so cancelling the writer at any point loses
/// no count.
pub(crate) struct Outbox {
    peer: Peer,
    meter: Arc<dyn Meter>,
    queue: Mutex<SendQueue<Outgoing>>,
    /// The queue's times count from here.
    origin: Instant,
    pushed: Notify,
}

impl Outbox {
    pub fn new(peer: Peer, meter: Arc<dyn Meter>, origin: Instant) -> Self {
        Self {
            peer,
            meter,
            queue: Mutex::default(),
            origin,
            pushed: Notify::new(),
        }
    }

    pub fn push(&self, frame: Outgoing) -> Result<(), DropReason> {
        let now = self.now();
        let payload_bytes = frame.payload.len();
        let priority = frame.priority;
        self.queue
            .lock()
            .push(now, frame, payload_bytes, priority)
            .map_err(|QueueFull| DropReason::QueueFull)?;
        self.pushed.notify_one();
        Ok(())
    }

    /// Waits until there is something to send.
    pub async fn wait(&self) {
        while self.queue.lock().is_empty() {
            self.pushed.notified().await;
        }
    }

    /// Waits for frames that are due.
    pub async fn begin_batch(&self, pacer: &mut Pacer) -> Vec<Bytes> {
        loop {
            self.wait().await;
            let now = self.now();
            self.discard(DropReason::Stale, |queue| queue.shed(now, pacer));
            let due_at = match self.queue.lock().begin_batch(now, pacer) {
                Next::Ready(batch) => {
                    return batch.map(|frame| frame.content.payload.clone()).collect();
                }
                Next::WaitUntil(due_at) => due_at,
                Next::Idle => continue,
            };
            // A new frame must take its turn on the interface while earlier ones are in flight.
            let _ = timeout_at(self.origin + due_at, self.pushed.notified()).await;
        }
    }

    /// Reports the batch as written, and returns its size on the wire.
    pub fn finish_batch(&self) -> u64 {
        let batch = self.queue.lock().end_batch();
        let mut total = 0;
        for frame in batch {
            let bytes = frame.wire_bytes() as u64;
            self.meter.written(self.peer, frame.content.purpose, bytes);
            total += bytes;
        }
        total
    }

    /// Drops an unfinished batch. Part of it may have arrived, so it is not sent again.
    pub fn abandon_batch(&self) {
        self.discard(DropReason::ConnectionLost, SendQueue::end_batch);
    }

    pub fn drop_stale(&self) {
        self.discard(DropReason::Stale, |queue| queue.drop_stale(self.now()));
    }

    pub fn drop_all(&self, reason: DropReason) {
        self.discard(reason, SendQueue::drop_all);
    }

    fn discard(
        &self,
        reason: DropReason,
        take: impl FnOnce(&mut SendQueue<Outgoing>) -> Vec<Frame<Outgoing>>,
    ) {
        let dropped = take(&mut self.queue.lock());
        for _ in dropped {
            self.meter.dropped(self.peer, reason);
        }
    }

    fn now(&self) -> Duration {
        self.origin.elapsed()
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        self.drop_all(DropReason::Shutdown);
    }
}
