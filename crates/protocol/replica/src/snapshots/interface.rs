//! The messages about snapshots, and what a shell sees of them.

use std::num::NonZeroU32;

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_ledger::{
    Certificate, CertifiedBatch, Height, State, VoteSignature,
    exchange::BatchId,
    snapshot::{
        BuiltSnapshot, CHUNK_ENTRIES, CertifiedManifest, Chunk, Retention, SnapshotCertificate,
        SnapshotStatement,
    },
};

/// How a replica makes snapshots and prunes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SnapshotPolicy {
    pub retention: Retention,
    /// The same in a whole shard. Only a simulation has a reason to change it.
    pub chunk_entries: NonZeroU32,
}

impl From<Retention> for SnapshotPolicy {
    fn from(retention: Retention) -> Self {
        Self {
            retention,
            chunk_entries: const { NonZeroU32::new(CHUNK_ENTRIES).expect("it is not 0") },
        }
    }
}

/// A message about snapshots between two validators of a shard.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum SnapshotMessage {
    /// The sender's signature on a snapshot that it has made.
    Share {
        statement: SnapshotStatement,
        signature: VoteSignature,
    },
    /// Answers a share that came too late to matter.
    Certificate(SnapshotCertificate),
    /// The sender's newest snapshot, for a peer that is behind it.
    Offer {
        manifest: Box<CertifiedManifest>,
        oldest_block: Height,
    },
    GetChunk {
        height: Height,
        index: u32,
    },
    Chunk {
        height: Height,
        index: u32,
        chunk: Chunk,
    },
    /// The sender does not have the snapshot at this height.
    Lacks(Height),
    /// Asks for the undelivered batches that blocks up to `height` emitted, from these on.
    GetBatches {
        height: Height,
        firsts: Vec<BatchId>,
    },
    /// `delivered` has each lane's last batch that the sender knows to be applied. It is not proven.
    Batches {
        delivered: Vec<BatchId>,
        batches: Vec<CertifiedBatch>,
    },
    /// Asks for an `Offer` of a snapshot at this height or above.
    GetOffer(Height),
}

/// The work of making one snapshot.
#[derive(Clone, Debug)]
pub struct SnapshotJob {
    pub(super) state: State,
    pub(super) certificate: Certificate,
    pub(super) chunk_entries: NonZeroU32,
}

impl SnapshotJob {
    pub fn run(self) -> BuiltSnapshot {
        BuiltSnapshot::of(self.state, self.certificate, self.chunk_entries)
    }
}

/// A summary of a replica's snapshots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SnapshotStatus {
    /// The newest that is certified and stored. 0 if there is none.
    pub height: Height,
    /// For how long there has been a block after it.
    pub age_ms: u64,
    /// The most blocks from one snapshot to the next, for a state of this size.
    pub interval_blocks: u64,
    /// What is still to come of a snapshot that is being fetched.
    pub missing_chunks: u32,
}
