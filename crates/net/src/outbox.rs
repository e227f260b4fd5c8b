//! The frames on their way to one peer.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

use crate::frame::wire_bytes;
use crate::limits::{FLUSH_BYTES, MAX_QUEUED_BYTES, MAX_QUEUED_FRAMES, STALE_AFTER};
use crate::shaping::Pacer;
use crate::{DropReason, Meter, Peer, lock};

/// The slots that an emptied queue keeps, so that one burst does not pin memory for good.
const IDLE_SLOTS: usize = 4;

struct Queued {
    purpose: &'static str,
    payload: Bytes,
    queued_at: Instant,
}

#[derive(Default)]
struct Queue {
    frames: VecDeque<Queued>,
    payload_bytes: usize,
    /// How many frames at the front the writer is working on.
    writing: usize,
}

impl Queue {
    fn remove_front(&mut self, count: usize) -> Vec<Queued> {
        let removed: Vec<_> = self.frames.drain(..count).collect();
        self.payload_bytes -= removed
            .iter()
            .map(|frame| frame.payload.len())
            .sum::<usize>();
        self.writing = 0;
        if self.frames.is_empty() {
            self.frames.shrink_to(IDLE_SLOTS);
        }
        removed
    }
}

/// Many push and one task takes. A frame stays here until the meter has been told that it was
/// written or dropped, so cancelling the writer at any point loses no count.
pub(crate) struct Outbox {
    peer: Peer,
    meter: Arc<dyn Meter>,
    queue: Mutex<Queue>,
    pushed: Notify,
}

impl Outbox {
    pub fn new(peer: Peer, meter: Arc<dyn Meter>) -> Self {
        Self {
            peer,
            meter,
            queue: Mutex::default(),
            pushed: Notify::new(),
        }
    }

    pub fn push(&self, purpose: &'static str, payload: Bytes) -> Result<(), DropReason> {
        let mut queue = lock(&self.queue);
        if queue.frames.len() == MAX_QUEUED_FRAMES
            || queue.payload_bytes + payload.len() > MAX_QUEUED_BYTES
        {
            return Err(DropReason::QueueFull);
        }
        queue.payload_bytes += payload.len();
        queue.frames.push_back(Queued {
            purpose,
            payload,
            queued_at: Instant::now(),
        });
        drop(queue);
        self.pushed.notify_one();
        Ok(())
    }

    /// Waits until there is something to send.
    pub async fn wait(&self) {
        while lock(&self.queue).frames.is_empty() {
            self.pushed.notified().await;
        }
    }

    /// Waits for frames that are due: as many as fit one flush, or one that is larger.
    pub async fn begin_batch(&self, pacer: &mut Pacer) -> Vec<Bytes> {
        loop {
            self.wait().await;
            match self.due(pacer) {
                Ok(batch) => return batch,
                Err(due_at) => sleep_until(due_at).await,
            }
        }
    }

    fn due(&self, pacer: &mut Pacer) -> Result<Vec<Bytes>, Instant> {
        let mut queue = lock(&self.queue);
        let now = Instant::now();
        let (mut batch, mut batch_bytes) = (Vec::new(), 0);
        for frame in &queue.frames {
            let bytes = wire_bytes(&frame.payload);
            batch_bytes += bytes;
            if batch_bytes > FLUSH_BYTES && !batch.is_empty() {
                break;
            }
            match pacer.release(frame.queued_at, bytes, now) {
                Ok(()) => batch.push(frame.payload.clone()),
                Err(due_at) if batch.is_empty() => return Err(due_at),
                Err(_) => break,
            }
        }
        queue.writing = batch.len();
        Ok(batch)
    }

    /// Reports the batch as written, and returns its size on the wire.
    pub fn finish_batch(&self) -> u64 {
        let mut total = 0;
        for frame in self.remove(|queue| queue.writing) {
            let bytes = wire_bytes(&frame.payload) as u64;
            self.meter.written(self.peer, frame.purpose, bytes);
            total += bytes;
        }
        total
    }

    /// Drops an unfinished batch. Part of it may have arrived, so it is not sent again.
    pub fn abandon_batch(&self) {
        self.discard(DropReason::ConnectionLost, |queue| queue.writing);
    }

    pub fn drop_stale(&self) {
        self.discard(DropReason::Stale, |queue| {
            queue
                .frames
                .partition_point(|frame| frame.queued_at.elapsed() >= STALE_AFTER)
        });
    }

    pub fn drop_all(&self, reason: DropReason) {
        self.discard(reason, |queue| queue.frames.len());
    }

    fn discard(&self, reason: DropReason, count: impl FnOnce(&Queue) -> usize) {
        for _ in self.remove(count) {
            self.meter.dropped(self.peer, reason);
        }
    }

    fn remove(&self, count: impl FnOnce(&Queue) -> usize) -> Vec<Queued> {
        let mut queue = lock(&self.queue);
        let count = count(&queue);
        queue.remove_front(count)
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        self.drop_all(DropReason::Shutdown);
    }
}
