//! What goes into a relay, and what comes out.

use std::fmt;

use proxima_delivery::Delivery;
use proxima_ledger::{
    BatchNumber, Height, Lane, ShardId, ValidatorIndex,
    books::Exchange,
    exchange::{BatchId, CoordinatorId, FallbackCause, ToCoordinator, ToValidator},
};

/// Every delay in a coordinator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timing {
    /// How often every validator is polled. New headers do not wait for it; proofs of delivery do.
    pub poll_ms: u64,
    /// How long a validator has to answer for a batch, or to take one in, before the next try.
    pub retry_ms: u64,
    /// How long another replica's lane may stand still before this one carries it too.
    pub cover_ms: u64,
}

impl Default for Timing {
    fn default() -> Self {
        Self {
            poll_ms: 500,
            retry_ms: 1_000,
            cover_ms: 3_000,
        }
    }
}

/// An input to a relay.
#[derive(Clone, Debug)]
pub enum Event {
    /// From an authenticated validator.
    Validator {
        shard: ShardId,
        index: ValidatorIndex,
        message: ToCoordinator,
    },
    /// The last batch of each lane that the shared log held when it was opened.
    Logged(Vec<BatchId>),
    /// The deadline has come. Every other event fires due timers too.
    Tick,
}

/// Something that a relay's shell must do.
#[derive(Clone, Debug)]
pub enum Action {
    /// Frames to one validator must keep their order, except that they may overtake hints: see
    /// [`Relay::last_hints_needed`](crate::Relay::last_hints_needed).
    Send {
        shard: ShardId,
        to: Vec<ValidatorIndex>,
        message: ToValidator,
    },
    /// Insert into the shared log, and count its entries only if no other replica did so first.
    Log(Exchange),
    Observe(Observation),
}

/// An event to count or log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Observation {
    /// A batch went from its source's header to its destination's.
    Delivered {
        lane: Lane,
        took_ms: u64,
        /// For a digest batch, the answers that the relay needed from the source, and then the most
        /// that any one validator needed from the relay. It is 0 if the offer was enough.
        round_trips: u32,
        /// The method of its offer. `None` if it travelled in full.
        method: Option<Delivery>,
    },
    /// A digest batch was sent in full, because its offer or one of its lane's last had failed.
    FellBack { cause: FallbackCause },
    /// So many hints were not passed on. Each honest one becomes a conflict.
    HintsRefused(usize),
    /// A batch was asked for again, or sent again.
    Retried(Lane),
    /// The validator that was followed proved slow, silent or false.
    FeedMoved { shard: ShardId, to: ValidatorIndex },
    /// No validator of a quorum has the header that the shard once proved at this height.
    WentBack { shard: ShardId, height: Height },
    /// The network has lost its history, or with `None` has it again.
    Forgotten(Option<ForgottenBatch>),
    Lie {
        shard: ShardId,
        index: ValidatorIndex,
        cause: String,
    },
}

/// A summary of a relay's state.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RelayStatus {
    pub id: CoordinatorId,
    /// Each shard's highest proven height.
    pub heights: Vec<Height>,
    pub lanes: Vec<LaneStatus>,
    /// The batches that this replica has started on and not yet asked to have logged.
    pub carrying_batches: usize,
}

/// A batch that was once applied, and that neither end of its lane knows of. Its text names the
/// cause and the way out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ForgottenBatch {
    pub batch: BatchId,
    /// The last batch that either end knows of.
    pub reached: BatchNumber,
}

impl fmt::Display for ForgottenBatch {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (BatchId { lane, number }, reached) = (self.batch, self.reached);
        write!(
            formatter,
            "the network has lost its history: batch {number} of lane {lane} was once applied, and \
             both shards are now at batch {reached} or below, so their stores were wiped or restored \
             without the coordinators'. Stop every node and restore all stores from one backup. To \
             go on from where the shards are instead, remove the coordinators' store and restart them"
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LaneStatus {
    pub lane: Lane,
    pub sent: BatchNumber,
    pub applied: BatchNumber,
    /// How long the cursor has stood still with batches undelivered.
    pub stalled_ms: u64,
}
