//! What the API says where blocks have been pruned.

use std::fmt;

use proxima_ledger::{Height, ShardId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{HistoryPage, TransferStatus};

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

/// A page of history, which says so if older entries may have been pruned.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct RetainedHistory {
    #[serde(flatten)]
    pub page: HistoryPage,
    /// Entries from before this block are not listed. Absent if the history is whole.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u64>)]
    pub pruned_before: Option<Height>,
}

/// A validator's answer to `GET /v1/transfers/{id}`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct StatusAtSource {
    #[serde(flatten)]
    pub known: TransferStatus,
    /// With `in_flight`: the destination has dealt with it, so its end is recorded there, or a refund
    /// is on its way. Absent if not.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub delivered: bool,
}
