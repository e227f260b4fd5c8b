//! Everything that one validator sends to another.

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_consensus::{Message, Votes};
use proxima_digest::{Need, Supply};
use proxima_ledger::{
    Block, BlockHash, CertifiedBatch, CertifiedBlock, CertifiedHeader, Height, SignedTransfer,
    VoteSignature,
    exchange::{BatchId, Purpose},
    snapshot::{CertifiedManifest, Chunk, PastBlock, SnapshotCertificate, SnapshotStatement},
};

/// The most blocks in one [`PeerMessage::Blocks`].
pub const SYNC_PAGE_BLOCKS: usize = 64;
/// A page of blocks ends with the one that takes it past this size.
pub const SYNC_PAGE_BYTES: usize = 1 << 20;
/// The most transfers in one [`PeerMessage::Gossip`], or hints in one message.
pub const GOSSIP_TRANSFERS: usize = 10_000;

/// A message between two validators of a shard.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum PeerMessage {
    Gossip(Vec<SignedTransfer>),
    Consensus(Message),
    /// A straggler's guess at a proposed block's transfers falls short.
    Need {
        block: BlockHash,
        need: Need,
    },
    Supply {
        block: BlockHash,
        supply: Supply<SignedTransfer>,
    },
    /// Asks for a block that was proposed at `height`.
    GetBlock {
        height: Height,
        block: BlockHash,
    },
    Block(Box<Block>),
    /// An inbound batch that no block has taken up, perhaps because only the sender has it.
    Batch(Box<CertifiedBatch>),
    /// The sender's last final height, and how far it must sit out. Neither is proven.
    Height {
        height: Height,
        abstain_through: Height,
    },
    GetBlocks {
        from: Height,
    },
    Blocks(Vec<CertifiedBlock>),
    /// From a validator that has just started and will not sign until it knows where it stands.
    Probe {
        incarnation: u64,
    },
    /// Answers a `Probe` with the sender's last final header, and the last vote that it had from
    /// the prober.
    Standing {
        incarnation: u64,
        tip: Option<Box<CertifiedHeader>>,
        your_vote: Option<Box<Votes>>,
    },
    Snapshot(SnapshotMessage),
    /// An archive asks for the page of past blocks that ends at this height.
    GetPastBlocks {
        last: Height,
    },
    /// Its blocks come newest first. It is empty if the sender lacks the one at `last`.
    PastBlocks {
        last: Height,
        blocks: Vec<PastBlock>,
    },
}

impl PeerMessage {
    pub fn purpose(&self) -> Purpose {
        match self {
            Self::Gossip(_) => Purpose::Gossip,
            Self::Consensus(message) => message.purpose(),
            Self::Need { .. } | Self::Supply { .. } => Purpose::Straggler,
            Self::GetBlock { .. } | Self::Block(_) => Purpose::BlockFetch,
            Self::Batch(_) => Purpose::BatchRelay,
            Self::Height { .. }
            | Self::GetBlocks { .. }
            | Self::Blocks(_)
            | Self::Probe { .. }
            | Self::Standing { .. }
            | Self::Snapshot(_)
            | Self::GetPastBlocks { .. }
            | Self::PastBlocks { .. } => Purpose::Sync,
        }
    }

    /// Whether it carries transfers or asks for them. Votes and certificates do not wait behind
    /// bulk, and a muted peer's is ignored.
    pub fn is_bulk(&self) -> bool {
        match self {
            Self::Gossip(_)
            | Self::Need { .. }
            | Self::Supply { .. }
            | Self::GetBlock { .. }
            | Self::Block(_)
            | Self::Batch(_)
            | Self::GetBlocks { .. }
            | Self::Blocks(_)
            | Self::Snapshot(_)
            | Self::GetPastBlocks { .. }
            | Self::PastBlocks { .. } => true,
            Self::Consensus(_)
            | Self::Height { .. }
            | Self::Probe { .. }
            | Self::Standing { .. } => false,
        }
    }

    /// Whether it should wait for the gossip that arrived before it. A proposal that overtook its
    /// transfers would have them pushed and verified a second time.
    pub fn waits_for_gossip(&self) -> bool {
        matches!(self, Self::Consensus(Message::Proposal(_)))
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
