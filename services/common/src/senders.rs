//! A rate-limited queue for each sender, so that one sender cannot starve the others.
//!
//! The links bound what each peer has in memory. Here each also gets a bounded number of slots in
//! the actor's queue, and a rate. A sender that goes past them waits, and so does its socket.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use futures_util::{StreamExt, stream::FuturesUnordered};
use proxima_net::{Inbound, Peer, limits::MAX_PEER_INBOUND_FRAMES};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore, mpsc},
    time::{Instant, sleep_until, timeout},
};

use crate::metrics::NodeMetrics;

/// One sender's messages that are waiting for the actor.
const SLOTS_PER_SENDER: usize = 8;
/// How fast any sender's frames are read, and how fast a throttled one's.
const BYTES_PER_SECOND: f64 = 32e6;
const THROTTLED_BYTES_PER_SECOND: f64 = 2e6;
/// A throttled sender's frame counts as at least this large, which allows 500 a second.
const THROTTLED_MIN_FRAME_BYTES: usize = 4_000;
/// How far a sender may run ahead of its rate.
const BURST: Duration = Duration::from_millis(100);
/// How long a sender stays throttled after the last cause. An allowance that is being drained opens
/// for a moment again and again.
const THROTTLE_LINGER: Duration = Duration::from_secs(1);
/// A silent sender's queue is dropped after this long, since coordinators come and go.
const IDLE: Duration = Duration::from_secs(60);

/// Runs `serve` for each sender's frames, until the links close or one of them gives `None`.
pub async fn serve_each<F: Future<Output = Option<()>>>(
    mut inbound: mpsc::Receiver<Inbound>,
    serve: impl Fn(Peer, Frames) -> F,
) {
    let mut queues = HashMap::<Peer, mpsc::Sender<Inbound>>::new();
    let mut serving = FuturesUnordered::new();
    loop {
        let frame = tokio::select! {
            frame = inbound.recv() => frame,
            Some(ended) = serving.next() => match ended {
                None => return,
                Some(()) => {
                    queues.retain(|_, queue| !queue.is_closed());
                    continue;
                }
            },
        };
        let Some(frame) = frame else { return };
        let from = frame.from;
        if queues.get(&from).is_none_or(mpsc::Sender::is_closed) {
            let (queue, queued) = mpsc::channel(MAX_PEER_INBOUND_FRAMES);
            queues.insert(from, queue);
            serving.push(serve(from, Frames::new(queued)));
        }
        // The links let no more frames of one peer exist at once than the queue holds.
        let _ = queues[&from].try_send(frame);
    }
}

/// The frames from one sender, read no faster than its rate limit.
pub struct Frames {
    queued: mpsc::Receiver<Inbound>,
    slots: QueueSlots,
    /// When the frames read so far have been paid for.
    paid_until: Instant,
    throttled_until: Instant,
}

impl Frames {
    fn new(queued: mpsc::Receiver<Inbound>) -> Self {
        let now = Instant::now();
        Self {
            queued,
            slots: QueueSlots {
                free: Arc::new(Semaphore::new(SLOTS_PER_SENDER)),
                wants_throttle: Arc::default(),
            },
            paid_until: now,
            throttled_until: now,
        }
    }

    /// `None` once the sender has been silent for long.
    pub async fn next(&mut self) -> Option<Inbound> {
        if self.paid_until > Instant::now() + BURST {
            sleep_until(self.paid_until - BURST).await;
        }
        let Ok(frame) = timeout(IDLE, self.queued.recv()).await else {
            self.queued.close();
            return self.queued.try_recv().ok();
        };
        let (frame, now) = (frame?, Instant::now());
        if self.slots.wants_throttle.swap(false, Relaxed) {
            self.throttled_until = now.max(self.paid_until) + THROTTLE_LINGER;
        }
        let bytes = frame.frame.len();
        let seconds = if now < self.throttled_until {
            bytes.max(THROTTLED_MIN_FRAME_BYTES) as f64 / THROTTLED_BYTES_PER_SECOND
        } else {
            bytes as f64 / BYTES_PER_SECOND
        };
        self.paid_until = self.paid_until.max(now) + Duration::from_secs_f64(seconds);
        Some(frame)
    }

    pub fn slots(&self) -> QueueSlots {
        self.slots.clone()
    }
}

/// The slots in the actor's queue that one sender may use.
#[derive(Clone)]
pub struct QueueSlots {
    free: Arc<Semaphore>,
    wants_throttle: Arc<AtomicBool>,
}

impl QueueSlots {
    /// Waits until the actor has handled enough of this sender's earlier messages.
    pub async fn take(&self) -> Option<QueueSlot> {
        Some(QueueSlot {
            _taken: self.free.clone().acquire_owned().await.ok()?,
            wants_throttle: self.wants_throttle.clone(),
        })
    }

    /// Slows the sender down for a while.
    pub fn throttle(&self) {
        self.wants_throttle.store(true, Relaxed);
    }
}

/// One slot in the actor's queue. It travels with a message until that is handled.
pub struct QueueSlot {
    _taken: OwnedSemaphorePermit,
    wants_throttle: Arc<AtomicBool>,
}

impl QueueSlot {
    /// Frees the slot, with the core's verdict on the sender.
    pub fn release(self, is_throttled: bool, metrics: &NodeMetrics) {
        metrics.throttled.inc_by(is_throttled.into());
        self.wants_throttle.fetch_or(is_throttled, Relaxed);
    }
}
