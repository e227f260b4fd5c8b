//! The faults that a node reports in its status.

use proxima_ledger::{BatchNumber, Lane};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::schema;

/// Something that stays wrong until an operator acts.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct FaultView {
    /// `lane_cursors`, `no_quorum`, `awaiting_peers`, `state_diverged`, `archive_gap` or `no_room`. More may be added.
    pub kind: String,
    /// The lane that it has closed, if it concerns only one.
    #[schema(value_type = Option<schema::Lane>)]
    pub lane: Option<Lane>,
    /// From a coordinator: the batch of that lane that was once applied, and that both ends lack.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u64>)]
    pub forgotten_batch: Option<BatchNumber>,
    /// The cause and the way out.
    pub message: String,
}

impl FaultView {
    /// The kind that says that two shards' chains do not fit together.
    pub const LANE_CURSORS: &str = "lane_cursors";
    /// The kind of an archive that lacks blocks. Its validator votes all the same.
    pub const ARCHIVE_GAP: &str = "archive_gap";

    /// Whether its shard makes no block until an operator has chosen a way out.
    pub fn halts_shard(&self) -> bool {
        self.kind == "no_quorum"
    }

    /// Messages hold heights and lists of peers, which change while a fault lasts.
    pub fn is_same_as(&self, other: &Self) -> bool {
        (&self.kind, self.lane) == (&other.kind, other.lane)
    }
}
