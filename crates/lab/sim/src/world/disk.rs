//! A validator's store, as the list of its writes.

use std::{collections::BTreeMap, sync::Arc};

use proxima_ledger::{
    Address, CertifiedBlock, Height, Outcome, State, Status,
    journal::{Recovered, Write},
    snapshot::{
        Chunk, Gap, PastBlock, SnapshotWrite, StoredSnapshots, VerifiedManifest, VerifiedPastBlock,
    },
};
use proxima_replica::SYNC_PAGE_BLOCKS;

use super::write_sum::Sum;

/// A validator's simulated store. A crash may lose the writes that are not yet durable.
#[derive(Clone, Default)]
pub struct Disk {
    /// The sum of the writes that have been taken off the list.
    folded: Option<Box<Sum>>,
    folded_writes: usize,
    writes: Vec<Write>,
    /// How many of them are sure to survive a crash.
    durable: usize,
    /// Each with the number of `writes` that were durable before it.
    snapshot_writes: Vec<(usize, SnapshotWrite)>,
    /// Their sum.
    saved: BTreeMap<Height, (VerifiedManifest, BTreeMap<u32, Arc<Chunk>>)>,
    oldest_block: Height,
    backfilled: BTreeMap<Height, VerifiedPastBlock>,
    /// An account that it gives back with a coin too many, until a snapshot replaces the state.
    damaged: Option<Address>,
}

impl Disk {
    /// In a testbed, only the latest.
    pub fn writes(&self) -> &[Write] {
        &self.writes
    }

    pub fn durable_writes(&self) -> &[Write] {
        &self.writes[..self.durable]
    }

    /// The safety record that a crash cannot take away.
    pub fn durable_record(&self) -> Option<&[u8]> {
        let listed = (self.durable_writes().iter().rev()).find_map(|write| match write {
            Write::Safety { record, .. } => Some(record.as_slice()),
            _ => None,
        });
        listed.or_else(|| self.folded.as_ref()?.record())
    }

    /// All that it has had, folded or not.
    pub(super) fn write_count(&self) -> usize {
        self.folded_writes + self.writes.len()
    }

    /// The height of the last final block that a crash cannot take away, without snapshots.
    pub(super) fn durable_height(&self) -> Height {
        (self.durable_writes().iter().rev().find_map(final_height)).unwrap_or(Height(0))
    }

    /// Folds the writes that lead up to the final blocks below `floor` into their sum, so that it
    /// restarts as before but no longer serves those blocks. It must hold `floor` durably and no
    /// snapshot, and is never rolled back afterwards.
    pub(super) fn fold_below(
        &mut self,
        floor: Height,
        genesis: impl FnOnce() -> Option<State>,
    ) -> Result<(), String> {
        let finals = (self.durable_writes().iter().zip(1..))
            .filter_map(|(write, count)| Some((final_height(write)?, count)));
        let Some((_, count)) = finals.take_while(|(height, _)| *height < floor).last() else {
            return Ok(());
        };
        let sum = match self.folded.take() {
            Some(sum) => sum,
            None => Sum::new(genesis().ok_or("its shard is not in genesis")?).into(),
        };
        let sum = self.folded.insert(sum);
        self.folded_writes += count;
        self.durable -= count;
        self.writes.drain(..count).try_for_each(|it| sum.add(&it))
    }

    /// How many writes and batches it holds.
    pub(super) fn retained(&self) -> usize {
        let batches = self.folded.as_ref().map_or(0, |sum| sum.batches());
        self.writes.len() + batches
    }

    pub(super) fn append(&mut self, write: Write) {
        self.writes.push(write);
    }

    /// `count` is a [`Disk::write_count`].
    pub(super) fn flush_through(&mut self, count: usize) {
        self.durable = self.durable.max(count.saturating_sub(self.folded_writes));
    }

    /// Keeps the first `count` writes, for good.
    pub(super) fn cut_to(&mut self, count: usize) {
        self.writes.truncate(count);
        self.durable = self.writes.len();
    }

    /// Goes back to the moment at which it had `count` writes.
    pub(super) fn roll_back(&mut self, count: usize) {
        self.cut_to(count);
        (self.saved, self.oldest_block, self.backfilled) = Default::default();
        let mut earlier = std::mem::take(&mut self.snapshot_writes);
        earlier.retain(|(position, _)| *position < count);
        (earlier.iter()).for_each(|(position, write)| self.add_up(*position, write));
        self.snapshot_writes = earlier;
    }

    pub(super) fn damage(&mut self, account: Address) {
        self.damaged = Some(account);
    }

    pub(crate) fn is_damaged(&self) -> bool {
        self.damaged.is_some()
    }

    pub(super) fn apply(&mut self, write: SnapshotWrite) {
        self.add_up(self.durable, &write);
        (self.damaged).take_if(|_| matches!(write, SnapshotWrite::Install { .. }));
        self.snapshot_writes.push((self.durable, write));
    }

    /// `position` is the number of `writes` before this one.
    fn add_up(&mut self, position: usize, write: &SnapshotWrite) {
        match write {
            SnapshotWrite::Save { manifest, chunks } => {
                let empty = || (manifest.clone(), BTreeMap::new());
                let (_, saved) = self.saved.entry(manifest.height()).or_insert_with(empty);
                saved.extend(chunks.iter().cloned());
            }
            SnapshotWrite::Install { manifest, .. } => {
                let is_its_block = |write: &Write| matches!(write, Write::Final(it) if it.executed.header.height == manifest.height());
                if !self.writes[..position].iter().rev().any(is_its_block) {
                    self.oldest_block = manifest.height().next();
                }
            }
            SnapshotWrite::Discard(height) => drop(self.saved.remove(height)),
            SnapshotWrite::Prune { oldest } => self.oldest_block = self.oldest_block.max(*oldest),
        }
    }

    /// What it holds besides a chain that ends at `tip`.
    pub(crate) fn snapshots(&self, tip: Height) -> StoredSnapshots {
        let (held, unfinished): (Vec<_>, _) = (self.saved.values().cloned())
            .partition(|(it, chunks)| it.height() <= tip && chunks.len() == it.chunk_roots.len());
        StoredSnapshots {
            oldest_block: self.oldest_block.max(Height(1)),
            held: held.into_iter().map(|(manifest, _)| manifest).collect(),
            unfinished,
        }
    }

    pub(super) fn chunk(&self, height: Height, index: u32) -> Option<Chunk> {
        Some(Chunk::clone(self.saved.get(&height)?.1.get(&index)?))
    }

    /// `None` if it is pruned, or not durable.
    fn block(&self, height: Height) -> Option<(CertifiedBlock, &[Outcome])> {
        if height < self.oldest_block {
            return None;
        }
        let executed = || {
            (self.durable_writes().iter().rev()).find_map(|write| match write {
                Write::Final(block) if block.executed.header.height == height => {
                    Some((block.certified(), &block.executed.outcomes[..]))
                }
                _ => None,
            })
        };
        let backfilled = self.backfilled.get(&height);
        (backfilled.map(|it| (it.certified.clone(), &it.outcomes[..]))).or_else(executed)
    }

    pub(super) fn page(&self, from: Height) -> Vec<CertifiedBlock> {
        let blocks = (from.0..=u64::MAX).map_while(|height| Some(self.block(Height(height))?.0));
        blocks.take(SYNC_PAGE_BLOCKS).collect()
    }

    pub(crate) fn past_page(&self, last: Height) -> Vec<PastBlock> {
        let blocks = (1..=last.0).rev().map_while(|it| self.block(Height(it)));
        let as_past = |(certified, outcomes): (_, &[Outcome])| {
            let refunded = outcomes.iter().filter(|it| it.status == Status::Refunded);
            PastBlock {
                certified,
                outcomes: outcomes.iter().map(|it| (it.id, it.status)).collect(),
                escrowed: refunded.map(|it| it.transfer).collect(),
            }
        };
        blocks.take(SYNC_PAGE_BLOCKS).map(as_past).collect()
    }

    pub(crate) fn gap(&self) -> Option<Gap> {
        let last = Height(self.oldest_block.0.checked_sub(1).filter(|it| *it > 0)?);
        let installed = |(_, write): &(_, SnapshotWrite)| match write {
            SnapshotWrite::Install { manifest, .. } if manifest.height() == last => {
                Some(manifest.tip.certificate.statement.block)
            }
            _ => None,
        };
        let parent = self
            .block(last.next())
            .map(|(it, _)| it.block.header.parent);
        Some(Gap {
            heights: Height(1)..=last,
            last_hash: parent.or_else(|| self.snapshot_writes.iter().find_map(installed))?,
        })
    }

    /// Keeps the blocks that run downwards from its oldest, and says which is the oldest then.
    pub(super) fn backfill(&mut self, blocks: Vec<VerifiedPastBlock>) -> Height {
        for block in blocks {
            let height = block.certified.block.header.height;
            if height.next() == self.oldest_block {
                self.oldest_block = height;
                self.backfilled.insert(height, block);
            }
        }
        self.oldest_block.max(Height(1))
    }

    pub(crate) fn backfilled_blocks(&self) -> usize {
        self.backfilled.len()
    }

    /// An error means that the replica wrote final blocks which form no chain.
    pub(super) fn recover(&self, genesis: State) -> Result<Recovered, String> {
        let mut sum = (self.folded.as_deref().cloned()).unwrap_or_else(|| Sum::new(genesis));
        let mut snapshot_writes = self.snapshot_writes.iter().peekable();
        for (position, write) in self.writes.iter().enumerate() {
            while let Some((_, write)) = snapshot_writes.next_if(|(at, _)| *at <= position) {
                sum.install(write)?;
            }
            sum.add(write)?;
        }
        snapshot_writes.try_for_each(|(_, write)| sum.install(write))?;
        let mut sum = sum.into_recovered();
        if let Some(damaged) = self.damaged {
            let mut snapshot = sum.state.snapshot();
            let accounts = snapshot.accounts.iter_mut();
            (accounts.filter(|(address, _)| *address == damaged))
                .for_each(|(_, it)| it.balance += 1);
            sum.state =
                State::restore(sum.state.chain().clone(), snapshot).ok_or("no such shard")?;
        }
        Ok(sum)
    }
}

fn final_height(write: &Write) -> Option<Height> {
    match write {
        Write::Final(block) => Some(block.executed.header.height),
        _ => None,
    }
}
