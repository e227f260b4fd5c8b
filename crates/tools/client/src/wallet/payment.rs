//! A payment as a user asks for it, its progress and its result.

use std::time::Duration;

use crate::api::{Stage, TransferView};
use proxima_ledger::{Address, Height, Mode, ShardId};
use serde::Serialize;

/// What a user asks to pay.
#[derive(Clone, Copy, Debug)]
pub struct Payment {
    pub to: Address,
    pub amount: u64,
    pub mode: Mode,
    pub existing_only: bool,
    /// By default, the first that no other transfer uses.
    pub nonce: Option<u64>,
    /// How long to wait for the end.
    pub patience: Duration,
}

/// How a payment ended.
#[derive(Clone, Debug, Serialize)]
pub struct Receipt {
    #[serde(flatten)]
    pub transfer: TransferView,
    pub status: Stage,
    /// The stages that polling saw. A quick transfer may pass one unseen.
    pub stages: Vec<Seen>,
}

/// A stage that a payment reached, and when it was first seen.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Seen {
    pub status: Stage,
    pub shard: ShardId,
    pub height: Option<Height>,
    pub after_ms: u128,
}

/// An update on a payment that is under way.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Progress<'a> {
    /// An earlier payment from the account has to reach a block before this one is signed.
    Waiting,
    Reached(&'a Seen),
}
