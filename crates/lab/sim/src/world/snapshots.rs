//! Builds and writes a replica's snapshots, and stores its past blocks, in virtual time.

use proxima_ledger::snapshot::{PastPage, SnapshotWrite};
use proxima_replica::{Event, SnapshotJob};
use rand::RngExt;

use super::{Links, NodeId, Watcher, World, node::Input};

/// Making a snapshot takes as long as so many writes.
const WRITES_PER_BUILD: u64 = 8;

/// A step of a node's work on snapshots.
pub(super) enum SnapshotWork {
    /// A write reaches the disk. The node hears of that a little later.
    Applied(SnapshotWrite),
    Backfill(Option<PastPage>),
    Ended(Event),
}

impl<L: Links, W: Watcher> World<L, W> {
    /// Whether a validator has begun a write about snapshots and has not heard that it is durable.
    pub(crate) fn is_writing_snapshot(&self, node: NodeId) -> bool {
        (self.nodes[node].process.as_ref()).is_some_and(|process| process.is_writing_snapshot)
    }

    pub(super) fn build_snapshot(&mut self, id: NodeId, job: SnapshotJob) {
        let built = Event::SnapshotBuilt(job.run().into());
        self.after_writes(WRITES_PER_BUILD, id, SnapshotWork::Ended(built));
    }

    pub(super) fn write_snapshot(&mut self, id: NodeId, write: SnapshotWrite) {
        self.mark_writing(id, true);
        self.after_writes(1, id, SnapshotWork::Applied(write));
    }

    pub(super) fn backfill(&mut self, id: NodeId, page: Option<PastPage>) {
        self.after_writes(1, id, SnapshotWork::Backfill(page));
    }

    pub(super) fn continue_snapshot_work(&mut self, id: NodeId, work: SnapshotWork) {
        match work {
            SnapshotWork::Applied(write) => {
                let disk = &mut self.nodes[id].disk;
                self.watcher.snapshot_written(id, &write, disk);
                disk.apply(write);
                self.after_writes(1, id, SnapshotWork::Ended(Event::SnapshotWritten));
            }
            SnapshotWork::Backfill(page) => {
                let (blocks, refusal) = match page.map(|it| it.verify(self.chain.clone())) {
                    Some(Err(cause)) => (Vec::new(), Some(cause)),
                    verdict => (verdict.into_iter().flatten().flatten().collect(), None),
                };
                let disk = &mut self.nodes[id].disk;
                let event = Event::Backfilled {
                    refusal,
                    oldest_block: disk.backfill(blocks),
                    gap: disk.gap(),
                };
                self.step_replica(id, event);
            }
            SnapshotWork::Ended(event) => {
                if matches!(event, Event::SnapshotWritten) {
                    self.mark_writing(id, false);
                }
                self.step_replica(id, event);
            }
        }
    }

    fn mark_writing(&mut self, id: NodeId, is_writing: bool) {
        if let Some(process) = &mut self.nodes[id].process {
            process.is_writing_snapshot = is_writing;
        }
    }

    fn after_writes(&mut self, count: u64, id: NodeId, work: SnapshotWork) {
        let delay_us = count * self.rng.random_range(self.settings.write_us.clone());
        let (life, work) = (self.life(id), work.into());
        self.timeline.schedule(
            self.timeline.now().plus_us(delay_us),
            id,
            Input::Snapshot { life, work },
        );
    }
}
