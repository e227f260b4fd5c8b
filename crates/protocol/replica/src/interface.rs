//! What goes into a replica, and what comes out.

use std::{num::NonZeroU32, time::Duration};

use proxima_consensus::{Notice, Recipients};
use proxima_ledger::{
    BatchNumber, BlockError, BlockHash, Certificate, FinalBlock, Height, Lane, Mode, ShardId,
    SignedTransfer, State, TransferError, ValidatorIndex, VerifiedTransfer, View,
    books::Entry,
    codec::DecodeError,
    exchange::{CoordinatorId, ToCoordinator, ToValidator},
    journal::Write,
    snapshot::{BuiltSnapshot, CHUNK_ENTRIES, Gap, PastPage, Retention, SnapshotWrite},
};

use crate::PeerMessage;

/// What a shell knows about the votes that a validator's key has signed before this start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum KeyHistory {
    /// It may have signed, so an empty store is a loss.
    #[default]
    Unknown,
    /// It has never signed. This may be said at one start of a key alone.
    Unused,
    /// The whole network was made for this very run, so the validator need not ask its peers where
    /// they stand. Never true of a network that can be resumed.
    Newborn,
}

/// The bounds on what a replica keeps in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The executable transfers at which admission stops. Half as many again may wait behind
    /// nonce gaps, and peers' gossip may fill twice both. One sender may fill half of each.
    pub pool_transfers: usize,
    /// How long a transfer waits behind a nonce gap.
    pub gap_expiry_ms: u64,
    pub hints: usize,
    pub hint_expiry_ms: u64,
    /// The undelivered items on a lane at which it admits no new transfers.
    pub lane_backlog_items: usize,
    /// How much longer than the others a coordinator replica may be silent, and still count as
    /// live.
    pub coordinator_silence_ms: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            pool_transfers: 20_000,
            gap_expiry_ms: 120_000,
            hints: 200_000,
            hint_expiry_ms: 60_000,
            lane_backlog_items: 50_000,
            coordinator_silence_ms: 2_000,
        }
    }
}

/// Why a replica cannot start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("genesis has no validator {index} in shard {shard}")]
    NoSuchValidator {
        shard: ShardId,
        index: ValidatorIndex,
    },
    #[error("the stored record of this validator's votes is unreadable: {0}")]
    SafetyRecord(#[from] DecodeError),
    #[error("the store is damaged: {0}")]
    Damaged(String),
}

/// Counts a replica's writes from 1, anew at each start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct WriteNumber(pub u64);

/// An input to a replica.
#[derive(Clone, Debug)]
pub enum Event {
    /// From an authenticated validator of this shard.
    Peer {
        from: ValidatorIndex,
        message: PeerMessage,
    },
    /// Users' transfers. One that is pooled already is accepted again, and changes nothing.
    Submit(Vec<Submission>),
    /// Answers [`Action::Verify`].
    Verified {
        from: ValidatorIndex,
        verdict: Result<Vec<VerifiedTransfer>, TransferError>,
    },
    Coordinator {
        from: CoordinatorId,
        message: ToValidator,
    },
    /// This write and all before it are durable.
    Durable(WriteNumber),
    /// Answers [`Action::BuildSnapshot`].
    SnapshotBuilt(Box<BuiltSnapshot>),
    /// Answers [`Action::WriteSnapshot`].
    SnapshotWritten,
    /// Answers [`Action::Backfill`].
    Backfilled {
        /// Why the page was not stored.
        refusal: Option<BlockError>,
        oldest_block: Height,
        /// `None` if the store has all that it should keep.
        gap: Option<Gap>,
    },
    /// The store nears its budget of bytes, and only the blocks from this one on fit.
    OverBudget { keep_from: Height },
    /// Answers [`Action::MeasureCoreWait`].
    CoreWait(Duration),
    /// The deadline has come. Every other event fires due timers too.
    Tick,
}

/// Something that a replica's shell must do.
#[derive(Clone, Debug)]
pub enum Action {
    Send {
        to: Recipients,
        message: PeerMessage,
    },
    Tell {
        to: CoordinatorId,
        message: ToCoordinator,
    },
    /// One answer for each transfer of an [`Event::Submit`], in order.
    Answer(Vec<Result<(), Refusal>>),
    /// Check these signatures together, on any thread, and report [`Event::Verified`]. They are the
    /// part of a peer's gossip that the mempool would take.
    Verify {
        from: ValidatorIndex,
        transfers: Vec<SignedTransfer>,
    },
    /// Make it durable, after all earlier writes, and then report [`Event::Durable`].
    Store {
        number: WriteNumber,
        write: Write,
    },
    /// Read one page of final blocks from the store, and send it as [`PeerMessage::Blocks`].
    /// It may be skipped under load: the peer asks again.
    ServeBlocks {
        to: ValidatorIndex,
        from: Height,
    },
    /// Read the page of past blocks that ends at `last`, and send it as [`PeerMessage::PastBlocks`].
    /// It may be skipped too.
    ServePastBlocks {
        to: ValidatorIndex,
        last: Height,
    },
    /// Read a chunk from the store, and send it as [`crate::SnapshotMessage::Chunk`]. It may be
    /// skipped too.
    ServeChunk {
        to: ValidatorIndex,
        height: Height,
        index: u32,
    },
    /// Run it on another thread, and report [`Event::SnapshotBuilt`].
    BuildSnapshot(Box<SnapshotJob>),
    /// Make it durable, and report [`Event::SnapshotWritten`].
    WriteSnapshot(SnapshotWrite),
    /// Verify the page, if there is one, on another thread, and store it in its turn among the
    /// [`Action::WriteSnapshot`]s. Then report [`Event::Backfilled`].
    Backfill(Option<PastPage>),
    /// Report as [`Event::CoreWait`] how long this thread has waited for a core in all, if that is known.
    MeasureCoreWait,
    /// Send an [`Event::Tick`] once the writes have begun, so that a vote is signed while the disk
    /// works. It may be skipped: any event signs the vote.
    Wake,
    Observe(Observation),
}

/// An event to count or log.
#[derive(Clone, Debug)]
pub enum Observation {
    Finalized(Box<Finalized>),
    /// View changes, misconduct, and distances: each peer's at most once a height.
    Consensus(Notice),
    /// A straggler was pushed this many transfers.
    Pushed {
        transfers: usize,
    },
    /// A straggler was further than τ, and was left out of the push.
    LeftOut,
    /// This many of a peer's gossiped transfers did not fit the mempool.
    GossipDropped(usize),
    HintsDropped(usize),
    /// This many transfers waited behind a nonce gap for too long.
    Expired(usize),
    /// A block, batch or proof that did not verify.
    Invalid {
        what: &'static str,
        cause: String,
    },
    /// The store turned out to be empty or stale, so nothing is signed up to this height.
    Abstaining {
        through: Height,
    },
}

#[derive(Clone, Debug)]
pub struct Finalized {
    pub block: FinalBlock,
    /// A wiped validator is reading history again. It is to be counted nowhere.
    pub is_replay: bool,
    /// From first seeing its proposal. `None` for a block that came by catching up.
    pub took_ms: Option<u64>,
    /// How long each of its transfers had been in this validator's mempool.
    pub pool_waits_ms: Vec<u64>,
    /// Each inbound batch's mode, and how long it had been whole at this validator.
    pub batch_waits_ms: Vec<(Mode, u64)>,
    /// This validator's share of the paper's books.
    pub paper: Vec<Entry>,
}

/// A user's transfer.
#[derive(Clone, Copy, Debug)]
pub struct Submission {
    pub transfer: VerifiedTransfer,
    /// Whether to send the destination an early hint, in `digest` mode.
    pub hint: bool,
}

/// Why a transfer was not admitted. It changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the sender lives in shard {0}; send it there, or to the gateway")]
    WrongShard(ShardId),
    #[error("the sender is unfunded: it has never been paid")]
    UnknownSender,
    #[error("the sender is unfunded: its balance of {balance} is below the amount")]
    Unfunded { balance: u64 },
    /// Also the answer to a repeat of an executed transfer, which only the store can recognise.
    #[error("the nonce has been used; the sender's next is {next}")]
    NonceUsed { next: u64 },
    #[error("another pending transfer has this nonce")]
    NonceTaken,
    #[error("the nonce is too far ahead; the sender's next is {next}")]
    NonceTooFar { next: u64 },
    #[error("the pool is full")]
    PoolFull,
    #[error("lane {0} has too many undelivered items")]
    LaneBacklog(Lane),
    #[error(
        "lane {0} is closed, because one of its shards was restored from an older backup or wiped; \
         an operator must restore the whole network"
    )]
    LaneClosed(Lane),
    #[error("this validator is catching up")]
    Syncing,
}

/// A summary of a replica's state.
#[derive(Clone, Debug)]
pub struct ReplicaStatus {
    pub height: Height,
    pub hash: BlockHash,
    pub view: View,
    pub leader: ValidatorIndex,
    pub is_ready: bool,
    pub executable_transfers: usize,
    /// Behind a nonce gap.
    pub waiting_transfers: usize,
    pub hints: usize,
    /// Whole and proven, but not yet in a block.
    pub inbox_batches: usize,
    pub escrows: usize,
    pub escrowed_value: u128,
    pub outbound: Vec<OutboundLane>,
    /// Each inbound lane's cursor.
    pub inbound: Vec<(Lane, BatchNumber)>,
    pub reputation: Vec<Reputation>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutboundLane {
    pub lane: Lane,
    pub sent: BatchNumber,
    /// The last batch that the destination has proven applied.
    pub delivered: BatchNumber,
    pub backlog_items: usize,
    /// The money inside those items.
    pub backlog_value: u128,
}

/// How close a peer's mempool came to the proposals whose votes this validator collected since it
/// started. Peers report their own digests, so this is advice and decides nothing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reputation {
    pub validator: ValidatorIndex,
    pub mean_distance: f64,
    pub samples: u64,
}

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

/// The work of making one snapshot.
#[derive(Clone, Debug)]
pub struct SnapshotJob {
    pub(crate) state: State,
    pub(crate) certificate: Certificate,
    pub(crate) chunk_entries: NonZeroU32,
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
