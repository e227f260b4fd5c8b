//! What the API says where blocks have been pruned.

use std::fmt;

use proxima_ledger::{Height, ShardId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The HTTP status of a [`PrunedResponse`]. It is not 404, which says that something never happened.
pub const PRUNED_STATUS: u16 = 410;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum PrunedCode {
    Pruned,
}

/// Says that the answer may lie in blocks that are no longer kept. It has the fields of any error.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, thiserror::Error)]
#[error("{message} (pruned)")]
pub struct Pruned {
    #[schema(inline)]
    code: PrunedCode,
    pub message: String,
    retryable: bool,
    #[schema(value_type = u16)]
    pub shard: ShardId,
    /// Every block of that shard from this one on is kept.
    #[schema(value_type = u64)]
    pub oldest_block: Height,
}

impl Pruned {
    /// `consequence` says what cannot be told because of it.
    pub fn new(shard: ShardId, oldest_block: Height, consequence: impl fmt::Display) -> Self {
        Self {
            code: PrunedCode::Pruned,
            message: format!(
                "the blocks of shard {shard} before {oldest_block} are pruned, so {consequence}"
            ),
            retryable: false,
            shard,
            oldest_block,
        }
    }
}

/// The body of an answer with status 410.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct PrunedResponse {
    pub error: Pruned,
}
