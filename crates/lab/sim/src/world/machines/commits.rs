//! A store that commits one group of writes at a time.

use std::sync::Arc;

use proxima_ledger::{BlockHash, ExecutedBlock, journal::Write};
use proxima_queues::{Next, commits::CommitQueue};
use proxima_replica::WriteNumber;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::{Host, Occurrence, Thread};
use crate::{
    Cost,
    world::{Disk, Micros},
};

/// A commit's wait varies by this much either way. Without it, all nodes would move in lockstep.
const COMMIT_SPREAD_PERCENT: u64 = 25;

#[derive(Default)]
pub(in crate::world) struct Commits {
    waiting: CommitQueue<QueuedWrite>,
    /// A block is stored once, with the first write that names it.
    stored_block: Option<BlockHash>,
    is_committing: bool,
    /// When an [`Occurrence::CommitDue`] was last set for.
    due_at: Option<Micros>,
    /// How long commits have waited for the disk.
    pub(super) waited_us: u64,
}

struct QueuedWrite {
    number: WriteNumber,
    /// How many writes the disk has had with this one.
    writes: usize,
    /// The items that no earlier write has stored.
    new_items: usize,
}

impl Commits {
    pub fn push(
        &mut self,
        host: &mut Host,
        disk: &mut Disk,
        number: WriteNumber,
        mut write: Write,
    ) {
        let items = write.item_count();
        let is_new = block_in(&mut write)
            .is_some_and(|block| self.stored_block.replace(block.hash) != Some(block.hash));
        if let Write::Final(_) = write {
            host.run(Thread::Checkpoints, host.costs.ns(Cost::IndexItem, items));
        }
        let queued = QueuedWrite {
            number,
            writes: disk.write_count() + 1,
            new_items: if is_new { items } else { 0 },
        };
        self.waiting.push(queued, items, write.can_wait());
        disk.append(write);
    }

    /// Begins a commit if one is due, unless one is under way.
    pub fn begin(&mut self, host: &mut Host, rng: &mut ChaCha8Rng) {
        if self.is_committing {
            return;
        }
        let group = match self.waiting.next(host.now.into()) {
            Next::Ready(group) => group,
            Next::WaitUntil(due_at) => {
                let due_at = Micros::from(due_at);
                if self.due_at.replace(due_at) != Some(due_at) {
                    host.schedule(due_at, Occurrence::CommitDue);
                }
                return;
            }
            Next::Idle => return,
        };
        let Some(last) = group.last() else {
            return;
        };
        let items = group.iter().map(|write| write.new_items).sum();
        let percent = rng.random_range(100 - COMMIT_SPREAD_PERCENT..=100 + COMMIT_SPREAD_PERCENT);
        let wait_us = host.costs.ns(Cost::Commit, 1) * percent / 100 / 1_000;
        let written_at = host.run(Thread::Commits, host.costs.ns(Cost::StoreItem, items));
        self.is_committing = true;
        self.waited_us += wait_us;
        host.schedule(
            written_at.plus_us(wait_us),
            Occurrence::Committed(last.number, last.writes),
        );
    }

    pub fn end(&mut self) {
        self.is_committing = false;
    }

    /// Loses the writes that wait, and the commit under way.
    pub fn abandon(&mut self) {
        *self = Self {
            waited_us: self.waited_us,
            ..Self::default()
        };
    }
}

pub(super) fn block_in(write: &mut Write) -> Option<&mut Arc<ExecutedBlock>> {
    match write {
        Write::Safety { block, .. } => block.as_mut(),
        Write::Final(block) => Some(&mut block.executed),
        Write::Delivered { .. } => None,
    }
}
