//! A transfer as the API shows it, and how far it has come.

use std::fmt;

use proxima_ledger::{
    Address, ChainId, Height, Mode, ShardId, Status, Transfer, TransferId, decimal,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::schema;

/// How far a transfer has come. `pending` is in a mempool; every other stage follows a final block.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    Pending,
    InFlight,
    Settled,
    Refunded,
    Rejected,
}

impl Stage {
    /// `None` while no block holds the transfer.
    pub fn recorded(self) -> Option<Status> {
        match self {
            Stage::Pending => None,
            Stage::InFlight => Some(Status::InFlight),
            Stage::Settled => Some(Status::Settled),
            Stage::Refunded => Some(Status::Refunded),
            Stage::Rejected => Some(Status::Rejected),
        }
    }

    pub fn is_final(self) -> bool {
        self.recorded().is_some_and(Status::is_final)
    }

    pub fn as_str(self) -> &'static str {
        self.recorded().map_or("pending", Status::as_str)
    }
}

impl From<Status> for Stage {
    fn from(status: Status) -> Self {
        match status {
            Status::InFlight => Stage::InFlight,
            Status::Settled => Stage::Settled,
            Status::Refunded => Stage::Refunded,
            Status::Rejected => Stage::Rejected,
        }
    }
}

impl fmt::Display for Stage {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}

/// The answer to `GET /v1/transfers/{id}`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct TransferStatus {
    #[schema(value_type = schema::Hex32)]
    pub id: TransferId,
    pub status: Stage,
    /// The shard that says so.
    #[schema(value_type = u16)]
    pub shard: ShardId,
    /// The block that says so. Null while the transfer is pending, and for one in flight that only
    /// an open escrow or an undelivered batch shows.
    #[schema(value_type = Option<u64>)]
    pub height: Option<Height>,
    /// From a validator, with `in_flight`: the destination has dealt with the transfer, so its end is
    /// recorded there, or a refund is on its way. Absent if not, and from a gateway.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub delivered: bool,
}

/// A transfer's id and what its sender signed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct TransferView {
    #[schema(value_type = schema::Hex32)]
    pub id: TransferId,
    #[schema(value_type = schema::Hex32)]
    pub from: Address,
    #[schema(value_type = schema::Hex32)]
    pub to: Address,
    #[serde(with = "decimal")]
    #[schema(value_type = schema::Decimal)]
    pub amount: u64,
    #[serde(with = "decimal")]
    #[schema(value_type = schema::Decimal)]
    pub nonce: u64,
    #[schema(value_type = schema::Mode)]
    pub mode: Mode,
    pub existing_only: bool,
}

impl TransferView {
    pub fn new(transfer: Transfer, chain: ChainId) -> Self {
        Self {
            id: transfer.id(chain),
            from: transfer.from,
            to: transfer.to,
            amount: transfer.amount,
            nonce: transfer.nonce,
            mode: transfer.mode,
            existing_only: transfer.existing_only,
        }
    }

    pub fn transfer(&self) -> Transfer {
        Transfer {
            from: self.from,
            to: self.to,
            amount: self.amount,
            nonce: self.nonce,
            mode: self.mode,
            existing_only: self.existing_only,
        }
    }
}
