//! The transfers that wait to be sent to one shard.

use std::{collections::BTreeMap, time::Duration};

use proxima_ledger::TransferId;

const MIN_BATCH: usize = 32;
/// Requests grow while their answers come within this time of the quickest. Larger ones would keep a slow validator from its blocks.
const QUICK_ANSWER: Duration = Duration::from_millis(200);
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// The send queue for one shard. It hands out transfers oldest first, one request at a time, so
/// each sender's nonces arrive in order. After a refusal it pauses and sends less: turning
/// transfers away costs the network too.
#[derive(Debug)]
pub(super) struct Outbox {
    waiting: BTreeMap<u64, TransferId>,
    /// When the request that is out was sent.
    sent_at: Option<Duration>,
    quickest: Option<Duration>,
    batch: usize,
    max_batch: usize,
    pause: Duration,
    paused_until: Duration,
}

impl Outbox {
    pub fn new(batch: usize, max_batch: usize) -> Self {
        Self {
            waiting: BTreeMap::new(),
            sent_at: None,
            quickest: None,
            batch,
            max_batch,
            pause: FIRST_PAUSE,
            paused_until: Duration::ZERO,
        }
    }

    pub fn insert(&mut self, sequence: u64, id: TransferId) {
        self.waiting.insert(sequence, id);
    }

    pub fn remove(&mut self, sequence: u64) {
        self.waiting.remove(&sequence);
    }

    /// The next request's transfers, if one may start now.
    pub fn take(&mut self, now: Duration) -> Option<Vec<TransferId>> {
        if self.sent_at.is_some() || now < self.paused_until || self.waiting.is_empty() {
            return None;
        }
        self.sent_at = Some(now);
        let oldest = std::iter::from_fn(|| self.waiting.pop_first());
        Some(oldest.take(self.batch).map(|(_, id)| id).collect())
    }

    pub fn answered(&mut self, now: Duration, accepted: usize, deferred: usize) {
        let took = now.saturating_sub(self.sent_at.take().unwrap_or(now));
        // What the quickest answer took is the way there and back, which a smaller request cannot shorten.
        let way = self.quickest.map_or(took, |quickest| quickest.min(took));
        self.quickest = Some(way);
        if accepted > 0 {
            self.pause = FIRST_PAUSE;
        }
        if deferred == 0 {
            if accepted >= self.batch && took - way < QUICK_ANSWER {
                self.batch = (2 * self.batch).min(self.max_batch);
            }
            return;
        }
        self.batch = accepted.clamp(MIN_BATCH, self.max_batch);
        self.paused_until = now + self.pause;
        self.pause = (2 * self.pause).min(LONGEST_PAUSE);
    }
}
