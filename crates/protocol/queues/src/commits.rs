//! The writes that wait for a store, which commits one group of them at a time.

use std::{collections::VecDeque, time::Duration};

use crate::Next;

/// A commit takes no further write once it holds this many items, so that it meets its deadline.
pub const COMMIT_ITEMS: usize = 20_000;
pub const COMMIT_WRITES: usize = 128;
/// How long writes that can wait do so, in the hope of sharing a commit with one that cannot.
pub const COMMIT_PATIENCE: Duration = Duration::from_millis(500);

struct Waiting<T> {
    write: T,
    items: usize,
    can_wait: bool,
}

/// Groups writes into commits, in their order.
pub struct CommitQueue<T> {
    waiting: VecDeque<Waiting<T>>,
    waiting_items: usize,
    /// When the store was first free for the writes at the front.
    offered_at: Option<Duration>,
}

impl<T> Default for CommitQueue<T> {
    fn default() -> Self {
        Self {
            waiting: VecDeque::new(),
            waiting_items: 0,
            offered_at: None,
        }
    }
}

impl<T> CommitQueue<T> {
    /// `items` counts the transfers and inbound items in the write.
    pub fn push(&mut self, write: T, items: usize, can_wait: bool) {
        self.waiting_items += items;
        self.waiting.push_back(Waiting {
            write,
            items,
            can_wait,
        });
    }

    /// Whether a further write would not join the next commit. A caller with a bounded queue of its
    /// own leaves the write there.
    pub fn has_full_group(&self) -> bool {
        self.waiting.len() >= COMMIT_WRITES || self.waiting_items >= COMMIT_ITEMS
    }

    /// The next commit's writes. To be asked only while the store is free.
    pub fn next(&mut self, now: Duration) -> Next<Vec<T>> {
        if self.waiting.is_empty() {
            return Next::Idle;
        }
        let due_at = *self.offered_at.get_or_insert(now) + COMMIT_PATIENCE;
        if now < due_at && !self.has_full_group() && self.waiting.iter().all(|it| it.can_wait) {
            return Next::WaitUntil(due_at);
        }
        Next::Ready(self.take_group())
    }

    /// The next commit's writes, even if they could wait. Empty if there are none.
    pub fn take_group(&mut self) -> Vec<T> {
        let mut group = Vec::new();
        let mut items = 0;
        while group.len() < COMMIT_WRITES
            && items < COMMIT_ITEMS
            && let Some(next) = self.waiting.pop_front()
        {
            items += next.items;
            group.push(next.write);
        }
        self.waiting_items -= items;
        self.offered_at = None;
        group
    }
}
