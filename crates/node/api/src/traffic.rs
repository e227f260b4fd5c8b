//! What a validator's blocks have moved.

use std::collections::BTreeMap;

use proxima_ledger::{Lane, Mode};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::schema;

/// Counts over the blocks that a validator has made final since it started.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Traffic {
    /// Transfers that credited an account of its shard, by mode.
    #[schema(value_type = BTreeMap<String, u64>)]
    pub settled: BTreeMap<Mode, u64>,
    pub sent: Vec<LaneItems>,
}

/// The items that a shard has put on a lane.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct LaneItems {
    #[schema(value_type = schema::Lane)]
    pub lane: Lane,
    pub items: u64,
}
