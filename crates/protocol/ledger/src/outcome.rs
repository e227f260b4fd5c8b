//! What a block did to each transfer that it touched.

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::Id;
use serde::{Deserialize, Serialize};

use crate::{Transfer, TransferId, ids::tagged_hash};

/// A transfer's stage, as one shard's ledger records it.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    BorshSerialize,
    BorshDeserialize,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
)]
#[strum(serialize_all = "snake_case")]
#[serde(rename_all = "snake_case")]
pub enum Status {
    /// The source has debited the sender.
    InFlight,
    /// The recipient has been credited.
    Settled,
    /// The destination refused it, and the sender has been paid back.
    Refunded,
    /// The sender could not pay. The transfer used its nonce and moved nothing.
    Rejected,
}

impl Status {
    pub fn is_final(self) -> bool {
        self != Status::InFlight
    }

    pub fn as_str(self) -> &'static str {
        self.into()
    }
}

/// A transfer reaching a stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outcome {
    pub id: TransferId,
    pub status: Status,
    pub transfer: Transfer,
}

/// The leaf that stands for an outcome under [`crate::Header::outcomes`].
pub fn outcome_leaf(id: TransferId, status: Status) -> Id {
    tagged_hash("proxima/outcome/v1", &(id, status))
}
