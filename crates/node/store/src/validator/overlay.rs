//! The durable blocks that no checkpoint covers yet.

use std::sync::Arc;

use proxima_ledger::{
    Account, Address, Escrow, ExecutedBlock, FastMap, FinalBlock, Height, Outcome, StateChecksum,
    Status, TransferId,
};

use super::outbox::RecentBatches;
use crate::version::Version;

/// A checkpoint is due after this many outcomes.
pub const CHECKPOINT_OUTCOMES: usize = 50_000;
/// A checkpoint is also due after this many blocks.
pub const CHECKPOINT_BLOCKS: usize = 256;
/// And once it would store this much of undelivered batches. Each has its own proof, so
/// with many lanes and no coordinator, they would outgrow one transaction long before either of those.
const CHECKPOINT_OUTBOX_BYTES: usize = 16 << 20;
/// Commits wait at this multiple of any of them, which bounds memory and the replay after a crash.
const FULL_FACTOR: usize = 2;

/// The latest stage of a transfer on this shard, and the block in which it got there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TransferStatus {
    pub status: Status,
    pub height: Height,
}

/// What a checkpoint needs of a block. The body, which is most of it, is left behind.
pub(super) struct Effects {
    pub height: Height,
    /// For pages of outcomes. It is 0 for a past block, which is never read from memory.
    pub items: u32,
    pub accounts: Vec<(Address, Account)>,
    pub escrows: Vec<(TransferId, Option<Escrow>)>,
    pub checksum_change: StateChecksum,
    pub outcomes: Vec<Outcome>,
}

impl Effects {
    pub fn of(block: &ExecutedBlock) -> Self {
        Self {
            height: block.header.height,
            items: block.header.item_count(),
            accounts: block.accounts.clone(),
            escrows: block.escrows.clone(),
            checksum_change: block.checksum_change,
            outcomes: block.outcomes.clone(),
        }
    }

    /// A block that was not executed here, of which only the lookups and history are written.
    pub fn of_past(height: Height, outcomes: Vec<Outcome>) -> Self {
        Self {
            height,
            items: 0,
            accounts: Vec::new(),
            escrows: Vec::new(),
            checksum_change: StateChecksum::default(),
            outcomes,
        }
    }
}

/// The effects of the blocks since the latest checkpoint, in memory. It holds exactly the blocks
/// after its base, and drops a block only once the derived tables have it. So a read that looks here
/// first and in the tables second misses nothing.
pub(super) struct Overlay {
    /// The version of the tables beneath. Its height is the base.
    pub version: Version,
    /// The checksum of the state at the base.
    pub checksum: StateChecksum,
    blocks: Vec<Arc<Effects>>,
    statuses: FastMap<TransferId, TransferStatus>,
    outcome_count: usize,
    pub outbox: RecentBatches,
}

impl Overlay {
    pub fn after(version: Version, checksum: StateChecksum) -> Self {
        Self {
            version,
            checksum,
            blocks: Vec::new(),
            statuses: FastMap::default(),
            outcome_count: 0,
            outbox: RecentBatches::default(),
        }
    }

    pub fn base(&self) -> Height {
        self.version.height
    }

    pub fn tip(&self) -> Height {
        self.blocks.last().map_or(self.base(), |block| block.height)
    }

    /// Oldest first.
    pub fn blocks(&self) -> &[Arc<Effects>] {
        &self.blocks
    }

    pub fn status(&self, id: &TransferId) -> Option<TransferStatus> {
        self.statuses.get(id).copied()
    }

    pub fn is_due(&self) -> bool {
        self.has_reached(1)
    }

    pub fn is_full(&self) -> bool {
        self.has_reached(FULL_FACTOR)
    }

    fn has_reached(&self, factor: usize) -> bool {
        self.outcome_count >= factor * CHECKPOINT_OUTCOMES
            || self.blocks.len() >= factor * CHECKPOINT_BLOCKS
            || self.outbox.bytes() >= factor * CHECKPOINT_OUTBOX_BYTES
    }

    pub fn push(&mut self, block: &FinalBlock) {
        self.outbox.push(block);
        let block = &*block.executed;
        let height = block.header.height;
        for &Outcome { id, status, .. } in &block.outcomes {
            self.statuses.insert(id, TransferStatus { status, height });
        }
        self.outcome_count += block.outcomes.len();
        self.blocks.push(Arc::new(Effects::of(block)));
    }

    /// Drops what a checkpoint of this version covers.
    pub fn rebase(&mut self, version: Version, checksum: StateChecksum) {
        (self.version, self.checksum) = (version, checksum);
        let base = version.height;
        self.outbox.rebase(base);
        self.blocks.retain(|block| block.height > base);
        self.statuses.retain(|_, status| status.height > base);
        self.outcome_count = self.blocks.iter().map(|block| block.outcomes.len()).sum();
    }
}
