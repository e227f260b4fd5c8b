//! A store that commits one group of writes at a time.

use std::sync::Arc;

use proxima_ledger::{ExecutedBlock, journal::Write};
use proxima_queues::{Next, commits::CommitQueue};
use proxima_replica::WriteNumber;
use rand::RngExt;

use super::{Occurrence, Task, Thread};
use crate::{
    Cost,
    world::{Links, Micros, NodeId, Watcher, World, node::Input},
};

/// A commit's wait varies by this much either way. Without it, all nodes would move in lockstep.
const COMMIT_SPREAD_PERCENT: u64 = 25;

#[derive(Default)]
pub(super) struct Commits {
    waiting: CommitQueue<QueuedWrite>,
    is_committing: bool,
    /// When an [`Occurrence::CommitDue`] was last set for.
    due_at: Option<Micros>,
    /// How long commits have waited for the disk.
    pub waited_us: u64,
}

struct QueuedWrite {
    number: WriteNumber,
    /// How many writes the disk holds with this one.
    writes: usize,
    /// The items that no earlier write has stored.
    new_items: usize,
}

impl<L: Links, W: Watcher> World<L, W> {
    pub(in crate::world) fn queue_write(
        &mut self,
        id: NodeId,
        number: WriteNumber,
        mut write: Write,
    ) {
        let (now, Some(machines)) = (self.now, &mut self.machines) else {
            return;
        };
        let machine = &mut machines.each[id.0];
        let mut new_items = 0;
        if let Some(block) = block_in(&mut write) {
            // Validators execute a block alike, so one copy serves all their disks.
            *block = (machines.blocks.entry(block.hash).or_insert(block.clone())).clone();
            // A block is stored once, with the first write that names it.
            if machine.stored_block.replace(block.hash) != Some(block.hash) {
                new_items = block.body.item_count();
            }
        }
        if let Write::Final(block) = &write {
            let items = block.executed.body.item_count();
            let cost_ns = machines.meter.costs().ns(Cost::IndexItem, items);
            machine.processor.run(now, Thread::Checkpoints, cost_ns);
        }
        let disk = &mut self.nodes[id.0].disk;
        let queued = QueuedWrite {
            number,
            writes: disk.writes().len() + 1,
            new_items,
        };
        (machine.commits.waiting).push(queued, write.item_count(), write.can_wait());
        disk.append(write);
    }

    /// Begins a commit if one is due, unless one is under way.
    pub(super) fn commit(&mut self, id: NodeId) {
        let now = self.now;
        let commits = &mut self.machine(id).0.commits;
        if commits.is_committing {
            return;
        }
        let group = match commits.waiting.next(now.into()) {
            Next::Ready(group) => group,
            Next::WaitUntil(due_at) => {
                let due_at = Micros::from(due_at);
                if commits.due_at.replace(due_at) != Some(due_at) {
                    self.occur(due_at, id, Occurrence::CommitDue);
                }
                return;
            }
            Next::Idle => return,
        };
        let Some(&QueuedWrite { number, writes, .. }) = group.last() else {
            return;
        };
        let items = group.iter().map(|write| write.new_items).sum();
        let percent =
            (self.rng).random_range(100 - COMMIT_SPREAD_PERCENT..=100 + COMMIT_SPREAD_PERCENT);
        let (machine, costs) = self.machine(id);
        let wait_us = costs.ns(Cost::Commit, 1) * percent / 100 / 1_000;
        let cost_ns = costs.ns(Cost::StoreItem, items);
        let written_at = machine.processor.run(now, Thread::Commits, cost_ns);
        machine.commits.is_committing = true;
        machine.commits.waited_us += wait_us;
        let committed = Occurrence::Committed(number, writes);
        self.occur(written_at.plus_us(wait_us), id, committed);
    }

    pub(super) fn on_committed(&mut self, id: NodeId, number: WriteNumber, writes: usize) {
        let node = &mut self.nodes[id.0];
        let earlier = node.disk.durable_writes().len();
        node.disk.flush_through(writes);
        (self.watcher).stored(id, &node.disk.durable_writes()[earlier..]);
        let life = node.life;
        let machine = self.machine(id).0;
        machine.commits.is_committing = false;
        machine.urgent.push_back(Task::Input(Input::Flushed {
            life,
            number,
            writes,
        }));
        self.commit(id);
    }
}

pub(super) fn block_in(write: &mut Write) -> Option<&mut Arc<ExecutedBlock>> {
    match write {
        Write::Safety { block, .. } => block.as_mut(),
        Write::Final(block) => Some(&mut block.executed),
        Write::Delivered { .. } => None,
    }
}
