//! Balances and history.

use proxima_ledger::{Account, Height, ShardId, Status, decimal};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::{
    TransferView,
    limits::{DEFAULT_HISTORY_ENTRIES, MAX_HISTORY_ENTRIES},
    schema,
};

/// The answer to `GET /v1/accounts/{address}`. An account never seen has zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct AccountView {
    #[serde(with = "decimal")]
    #[schema(value_type = schema::Decimal)]
    pub balance: u64,
    /// The nonce of the account's next transfer, not counting any that are pending.
    #[serde(with = "decimal")]
    #[schema(value_type = schema::Decimal)]
    pub nonce: u64,
    #[schema(value_type = u16)]
    pub shard: ShardId,
    /// The block after which the account stood like this.
    #[schema(value_type = u64)]
    pub height: Height,
}

impl AccountView {
    pub fn new(account: Account, shard: ShardId, height: Height) -> Self {
        Self {
            balance: account.balance,
            nonce: account.nonce,
            shard,
            height,
        }
    }

    pub fn account(&self) -> Account {
        Account {
            balance: self.balance,
            nonce: self.nonce,
        }
    }
}

/// The query of `GET /v1/accounts/{address}/history`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct HistoryQuery {
    /// The `next` of the page before. Without it, the page starts at the newest entry.
    pub before: Option<String>,
    /// The most entries wanted: 50 if absent, and brought into the range from 1 to 1,000.
    #[param(value_type = Option<schema::Unsigned32>, inline)]
    pub limit: Option<u32>,
}

impl HistoryQuery {
    pub fn bounded_limit(&self) -> u32 {
        self.limit
            .unwrap_or(DEFAULT_HISTORY_ENTRIES)
            .clamp(1, MAX_HISTORY_ENTRIES)
    }
}

/// A transfer to or from an account, reaching a stage in that account's shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct HistoryEntry {
    #[schema(value_type = u64)]
    pub height: Height,
    #[schema(value_type = schema::Status)]
    pub status: Status,
    pub transfer: TransferView,
}

/// Part of an account's history, newest first.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct HistoryPage {
    pub entries: Vec<HistoryEntry>,
    /// Pass it as `before` for older entries. Null on the last page.
    pub next: Option<String>,
    /// Entries from before this block are not listed. Absent if the history is whole.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u64>)]
    pub pruned_before: Option<Height>,
}
