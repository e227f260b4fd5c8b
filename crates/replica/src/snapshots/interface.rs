//! What goes into a replica about snapshots, and what comes out.

use std::num::NonZeroU32;

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_consensus::Recipients;
use proxima_ledger::{
    Certificate, CertifiedBatch, Height, State, ValidatorIndex, VoteSignature,
    exchange::BatchId,
    snapshot::{
        BuiltSnapshot, CHUNK_ENTRIES, CertifiedManifest, Chunk, Retention, SnapshotCertificate,
        SnapshotStatement, SnapshotWrite,
    },
};

/// The tag of the first [`SnapshotMessage`]. Those of a [`crate::PeerMessage`] are all below it.
const FIRST_TAG: u8 = 128;

/// How a replica makes snapshots and prunes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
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
#[borsh(use_discriminant = true)]
#[repr(u8)]
#[non_exhaustive]
pub enum SnapshotMessage {
    /// The sender's signature on a snapshot that it has made.
    Share {
        statement: SnapshotStatement,
        signature: VoteSignature,
    } = FIRST_TAG,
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

impl SnapshotMessage {
    /// Whether an encoded message from a peer is one of these.
    pub fn is_in(frame: &[u8]) -> bool {
        frame.get(1).is_some_and(|tag| *tag >= FIRST_TAG)
    }
}

/// An input to [`crate::Replica::handle_snapshot`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum SnapshotEvent {
    /// From an authenticated validator of this shard.
    Peer {
        from: ValidatorIndex,
        message: SnapshotMessage,
    },
    /// What a [`SnapshotJob`] gave.
    Built(Box<BuiltSnapshot>),
    /// The write that was under way is durable.
    Written,
    /// An archive has fetched older blocks, from this one on.
    Backfilled { oldest_block: Height },
    /// The store nears its budget of bytes, and only the blocks from this one on fit.
    OverBudget { keep_from: Height },
}

/// Something about snapshots that a replica's shell must do.
#[derive(Clone, Debug)]
pub enum SnapshotAction {
    Send {
        to: Recipients,
        message: SnapshotMessage,
    },
    /// Run it on another thread, and report [`SnapshotEvent::Built`].
    Build(Box<SnapshotJob>),
    /// Make it durable, and report [`SnapshotEvent::Written`].
    Write(SnapshotWrite),
    /// Read a chunk from the store, and send it as [`SnapshotMessage::Chunk`]. It may be skipped
    /// under load: the peer asks again.
    ServeChunk {
        to: ValidatorIndex,
        height: Height,
        index: u32,
    },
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
#[non_exhaustive]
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
