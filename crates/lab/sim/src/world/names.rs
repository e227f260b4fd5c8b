//! How the simulator and the protocol each identify a node.

use proxima_ledger::{ShardId, ValidatorIndex, exchange::CoordinatorId};

/// A simulated machine's index. Validators come first, shard by shard, then coordinators, then
/// twins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub usize);

/// A node's identity in the protocol, as its messages' recipients see it. Twins share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Name {
    Validator(ShardId, ValidatorIndex),
    /// It changes at every start.
    Coordinator(CoordinatorId),
}
