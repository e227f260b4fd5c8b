//! A validator as a pure state machine.
//!
//! [`Replica::handle`] takes an event and gives the actions that a shell must perform. The service
//! and the simulator drive this very code.
//!
//! A replica is a few parts around the consensus engine. Each changes only its own state and the
//! shared `Context`, and its `Facts` say what it reads of the others. `replica` routes between them.
//!
//! | Part | Owns |
//! |---|---|
//! | `head` | The state after the last final block |
//! | `pool` | The mempool, and gossip |
//! | `blocks` | The blocks of the current height: making them, and rebuilding them |
//! | `lanes` | Inbound and outbound batches, cursors, and coordinators |
//! | `block_sync` | Peers' heights, and the requests for final blocks, newer and older |
//! | `snapshots` | Snapshots, state sync and pruning |
//! | `startup` | The check that the store has forgotten no vote, and sitting out if it has |

mod allowances;
mod block_sync;
mod blocks;
mod context;
mod fault;
mod gate;
mod head;
mod interface;
mod lanes;
mod message;
mod pacing;
mod pool;
mod replica;
mod snapshots;
mod startup;
#[cfg(test)]
mod tests;

pub use allowances::Sender;
pub use block_sync::ArchiveGap;
pub use fault::Fault;
pub use interface::{
    Action, Event, Finalized, KeyHistory, Limits, Observation, OutboundLane, Refusal,
    ReplicaStatus, Reputation, SnapshotJob, SnapshotPolicy, SnapshotStatus, StartError, Submission,
    WriteNumber,
};
pub use message::{
    GOSSIP_TRANSFERS, PeerMessage, SYNC_PAGE_BLOCKS, SYNC_PAGE_BYTES, SnapshotMessage,
};
pub use pacing::Pacing;
pub use proxima_consensus::{Recipients, Timing};
pub use replica::{ApiLie, Conduct, Replica, ReplicaConfig};
