//! The messages between validators and coordinators, by which batches cross shards.
//!
//! Neither side trusts the other. A validator accepts what a finality certificate proves; all else
//! here only steers, and a lie in it can only delay.

use std::{fmt, io};

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::{Need, Supply};
use strum::{EnumString, IntoStaticStr, VariantArray};

use crate::{
    BatchCommitment, BatchNumber, CertifiedBatch, CertifiedHeader, Height, Item, Lane, LaneProof,
    ShardId, Transfer,
};

/// How far past a lane's cursor a coordinator carries batches, and a validator keeps them, as
/// [`window_bytes`] counts. A batch stays in it for up to four link delays and a block, so at a
/// second of delay this is room for 20,000 items a second, or for a batch every 20 ms.
pub const LANE_WINDOW_BYTES: u64 = 8 << 20;
/// The most batches that fit that window.
pub const LANE_WINDOW_BATCHES: u64 = LANE_WINDOW_BYTES / MIN_BATCH_BYTES;
/// A small batch counts as this much, for its header and its bookkeeping.
const MIN_BATCH_BYTES: u64 = 32 << 10;
/// The encoding of the largest item.
const ITEM_BYTES: u64 = 83;
/// The most hints in one message, so that none holds a narrow link for long.
pub const HINTS_PER_MESSAGE: usize = 1_024;
/// The most coordinator replicas that a validator keeps track of.
pub const MAX_COORDINATORS: usize = 16;

/// What a batch of so many items takes of its lane's window.
pub fn window_bytes(items: u32) -> u64 {
    (u64::from(items) * ITEM_BYTES).max(MIN_BATCH_BYTES)
}

/// A coordinator replica. Each picks a new one at random when it starts.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, BorshSerialize, BorshDeserialize,
)]
pub struct CoordinatorId(pub u64);

impl CoordinatorId {
    /// The replica that serves the lanes leaving a shard, out of the live ones in ascending order.
    /// Hints go to the same replica as the offers, so every destination validator sees both in
    /// one order.
    pub fn serving(source: ShardId, live: &[CoordinatorId]) -> Option<CoordinatorId> {
        live.get(usize::from(source.0).checked_rem(live.len())?)
            .copied()
    }
}

impl fmt::Display for CoordinatorId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:016x}", self.0)
    }
}

/// Names one batch.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, BorshSerialize, BorshDeserialize,
)]
pub struct BatchId {
    pub lane: Lane,
    pub number: BatchNumber,
}

impl BatchCommitment {
    pub fn id(&self) -> BatchId {
        BatchId {
            lane: self.lane,
            number: self.number,
        }
    }
}

/// A digest batch without its items. The proof holds its count, digest and root.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct BatchOffer {
    pub proof: LaneProof,
    pub lane: Lane,
    /// The name of the delivery method that made the sketch.
    #[borsh(deserialize_with = "read_text")]
    pub method: String,
    /// That method's description of the items.
    #[borsh(deserialize_with = "proxima_digest::read_bytes")]
    pub sketch: Vec<u8>,
}

/// A `String`, whose length alone sets no memory aside.
fn read_text(reader: &mut impl io::Read) -> io::Result<String> {
    String::from_utf8(proxima_digest::read_bytes(reader)?)
        .map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error))
}

impl BatchOffer {
    /// `None` if its proof shows no batch on its lane.
    pub fn batch_id(&self) -> Option<BatchId> {
        Some(self.proof.header.outbound_on(self.lane)?.id())
    }
}

/// Why a coordinator had a digest batch travel in full. Its text is a clause that can follow "because".
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, EnumString, IntoStaticStr, VariantArray,
)]
#[strum(serialize_all = "snake_case")]
pub enum FallbackCause {
    Unreadable,
    Oversized,
    TooLoose,
    WrongItems,
    Incomplete,
}

impl FallbackCause {
    pub const ALL: &[Self] = Self::VARIANTS;

    /// The `cause` label of the coordinator's metric, which `FromStr` reads.
    pub fn as_str(self) -> &'static str {
        self.into()
    }
}

impl fmt::Display for FallbackCause {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Unreadable => "an offer was malformed, or of a method that the coordinator lacks",
            Self::Oversized => "an offer was larger than its batch",
            Self::TooLoose => {
                "an offer was too loose, matching over one in a hundred transfers outside its batch"
            }
            Self::WrongItems => "an offer left out items of its batch, or rebuilt others",
            Self::Incomplete => "the source's supplies did not complete an offer",
        })
    }
}

/// What a validator says of itself. It is all that a coordinator needs to find lost deliveries.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct PollReport {
    pub height: Height,
    /// The replicas that it hears from, in ascending order.
    pub coordinators: Vec<CoordinatorId>,
    /// On each outbound lane, the oldest batch that it does not know to be delivered.
    pub undelivered: Vec<BatchId>,
    /// The shards whose latest headers it wants, to compare cursors with.
    pub wanted_tips: Vec<ShardId>,
    /// On each inbound lane, the last batch up to which it has applied or holds them all.
    pub held: Vec<BatchId>,
}

/// From a coordinator to a validator.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum ToValidator {
    /// Asks for a `Report`, and for a `Tip` if the validator is past `known`. With `follow`, it
    /// goes on to send each header as it becomes final, and then that block's batches or offers if
    /// this replica serves its lanes.
    Poll { known: Height, follow: bool },
    /// To a source: asks for a `Batch`, or for an `Offer` on a digest lane.
    Fetch(BatchId),
    /// To a source: asks for a `Batch` even on a digest lane, because its offers have failed.
    FetchInFull(BatchId),
    /// To a source: this replica is to be pushed the lane's batches up to this one in full.
    PushInFull(BatchId),
    /// To a source: what the coordinator still needs of a digest batch.
    Resolve { batch: BatchId, need: Need },
    /// To a source: how many items of a digest batch had no hint, when none has to be supplied.
    Conflicts { batch: BatchId, count: u32 },
    /// Proves another shard's cursors on its lanes to and from this one.
    Applied(LaneProof),
    /// Takes the place of `Applied` for a shard that has no block yet. Nothing can prove that.
    NoBlock(ShardId),
    /// To a destination: transfers that their source has admitted. They have no authority.
    Hints(Vec<Transfer>),
    /// To a destination.
    Batch(CertifiedBatch),
    /// To a destination. Its validators guess at once. If asked to `answer` they say what they
    /// lack, and otherwise they wait for a `Supply`.
    Offer { offer: BatchOffer, answer: bool },
    /// To a destination. A validator that it leaves incomplete answers with its own `Need`.
    Supply {
        batch: BatchId,
        supply: Supply<Item>,
    },
}

/// From a validator to a coordinator.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum ToCoordinator {
    /// Answers a `Poll`.
    Report(PollReport),
    Tip(CertifiedHeader),
    Hints(Vec<Transfer>),
    Batch(CertifiedBatch),
    Offer(BatchOffer),
    /// A destination's guess at a digest batch falls short.
    Need {
        batch: BatchId,
        need: Need,
    },
    /// Answers a `Resolve`.
    Supply {
        batch: BatchId,
        supply: Supply<Item>,
    },
}

/// Why a frame was sent: the `purpose` label of the wire's books.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Purpose {
    /// Admitted transfers, spread within their shard.
    Gossip,
    Proposal,
    Vote,
    Certificate,
    /// Timeouts, and the quorum of them that opens a view.
    ViewChange,
    /// A straggler's bloom, and the transfers pushed to it.
    Straggler,
    /// A proposed block, sent whole to a validator that could not rebuild it.
    BlockFetch,
    /// Heights, and final blocks for a validator that is behind.
    Sync,
    /// A coordinator's polls and their answers.
    Poll,
    Hint,
    /// A final header, on its way to a coordinator or back to a source as proof of delivery.
    Header,
    /// A coordinator's request for a batch.
    Fetch,
    #[strum(serialize = "2pc_batch")]
    TwoPhaseBatch,
    ReceiptBatch,
    /// The source's offer with its header, and the destination's answer.
    DigestOffer,
    /// The items that a destination lacked, the list of ids, or a digest batch in full.
    DigestConflicts,
    /// A batch passed on within its destination, because no block has taken it up.
    BatchRelay,
}

impl Purpose {
    pub const ALL: &[Self] = Self::VARIANTS;

    pub fn as_str(self) -> &'static str {
        self.into()
    }

    /// Whether such frames carry a batch to its destination, and so cannot move before the source
    /// block is final. Consensus is not among them: its frames hold no items in any mode.
    pub fn is_after_finality(self) -> bool {
        matches!(
            self,
            Purpose::Header
                | Purpose::Fetch
                | Purpose::TwoPhaseBatch
                | Purpose::ReceiptBatch
                | Purpose::DigestOffer
                | Purpose::DigestConflicts
                | Purpose::BatchRelay
        )
    }

    fn of_batch(batch: &CertifiedBatch) -> Self {
        batch.lane.mode.rules().purpose
    }
}

impl ToValidator {
    pub fn purpose(&self) -> Purpose {
        match self {
            Self::Poll { .. } => Purpose::Poll,
            Self::Fetch(_) | Self::FetchInFull(_) | Self::PushInFull(_) => Purpose::Fetch,
            Self::Resolve { .. } | Self::Conflicts { .. } | Self::Offer { .. } => {
                Purpose::DigestOffer
            }
            Self::Applied(_) | Self::NoBlock(_) => Purpose::Header,
            Self::Hints(_) => Purpose::Hint,
            Self::Batch(batch) => Purpose::of_batch(batch),
            Self::Supply { .. } => Purpose::DigestConflicts,
        }
    }
}

impl ToCoordinator {
    pub fn purpose(&self) -> Purpose {
        match self {
            Self::Report(_) => Purpose::Poll,
            Self::Tip(_) => Purpose::Header,
            Self::Hints(_) => Purpose::Hint,
            Self::Batch(batch) => Purpose::of_batch(batch),
            Self::Offer(_) | Self::Need { .. } => Purpose::DigestOffer,
            Self::Supply { .. } => Purpose::DigestConflicts,
        }
    }
}
