//! Lanes between shards, and the items that travel on them.

use std::{collections::BTreeMap, fmt};

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::{Id, Member, SetCommitment};
use serde::{Deserialize, Serialize};

use crate::{Address, BatchNumber, ChainId, Mode, ShardId, Transfer, TransferId, ids::tagged_hash};

/// A one-way stream of numbered batches, at most one a block.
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
)]
pub struct Lane {
    pub source: ShardId,
    pub destination: ShardId,
    pub mode: Mode,
}

impl Lane {
    /// The lanes from one shard to another, one for each mode.
    pub fn between(source: ShardId, destination: ShardId) -> impl Iterator<Item = Lane> {
        Mode::ALL.into_iter().map(move |mode| Lane {
            source,
            destination,
            mode,
        })
    }

    pub(crate) fn ends(self) -> (ShardId, ShardId) {
        (self.source, self.destination)
    }

    /// The lane that carries replies to this one. Its mode may differ: a digest lane's refunds
    /// travel as receipts.
    pub fn reverse(self) -> Lane {
        Lane {
            source: self.destination,
            destination: self.source,
            mode: self.mode.rules().reply_mode,
        }
    }
}

impl fmt::Display for Lane {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "{}→{} {}",
            self.source, self.destination, self.mode
        )
    }
}

/// The last batch of each lane that has had one.
#[derive(Clone, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct LaneCursors(BTreeMap<Lane, BatchNumber>);

impl LaneCursors {
    /// 0 for a lane that has had no batch.
    pub fn get(&self, lane: Lane) -> BatchNumber {
        self.entry(lane).unwrap_or_default()
    }

    /// Tells a lane that is listed at 0 from one that is not listed, as a hash has to.
    pub(crate) fn entry(&self, lane: Lane) -> Option<BatchNumber> {
        self.0.get(&lane).copied()
    }

    /// Moves a lane on by one batch, and gives that batch's number.
    pub fn advance(&mut self, lane: Lane) -> BatchNumber {
        let cursor = self.0.entry(lane).or_default();
        *cursor = cursor.next();
        *cursor
    }

    pub fn iter(&self) -> impl Iterator<Item = (Lane, BatchNumber)> + '_ {
        self.0.iter().map(|(lane, number)| (*lane, *number))
    }
}

/// One step of a cross-shard transfer. Steps that move no money and need no decision name the
/// transfer by id alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Item {
    /// `receipt` and `digest`: the source has debited, so pay the recipient.
    Credit(Transfer),
    /// The destination refused a credit, so pay the sender back.
    Refund(Transfer),
    /// `2pc`: the source holds the amount in escrow; will the destination take it?
    Prepare(Transfer),
    /// The destination's answer to a prepare.
    Vote { id: TransferId, accept: bool },
    /// The source has released the escrow, so pay the recipient.
    Commit(Transfer),
    /// The source has returned the escrow to the sender.
    Abort(TransferId),
    /// The destination has applied the decision, so the source may forget the transfer.
    Ack(TransferId),
}

impl Item {
    pub fn transfer_id(&self, chain: ChainId) -> TransferId {
        match self {
            Item::Credit(transfer)
            | Item::Refund(transfer)
            | Item::Prepare(transfer)
            | Item::Commit(transfer) => transfer.id(chain),
            Item::Vote { id, .. } | Item::Abort(id) | Item::Ack(id) => *id,
        }
    }

    /// The money that is inside this item while it travels.
    pub fn value(&self) -> u64 {
        match self {
            Item::Credit(transfer) | Item::Refund(transfer) | Item::Commit(transfer) => {
                transfer.amount
            }
            Item::Prepare(_) | Item::Vote { .. } | Item::Abort(_) | Item::Ack(_) => 0,
        }
    }

    /// Kind and verdict, as they enter the item's id.
    fn tag(&self) -> u8 {
        match self {
            Item::Credit(_) => 0,
            Item::Refund(_) => 1,
            Item::Prepare(_) => 2,
            Item::Vote { accept: true, .. } => 3,
            Item::Vote { accept: false, .. } => 4,
            Item::Commit(_) => 5,
            Item::Abort(_) => 6,
            Item::Ack(_) => 7,
        }
    }
}

/// An item with its id. The id is always computed here from the content and never sent, so an
/// abort cannot pass for a commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LaneItem {
    id: Id,
    transfer_id: TransferId,
    item: Item,
}

impl LaneItem {
    pub fn new(item: Item, chain: ChainId) -> Self {
        Self::of_transfer(item, item.transfer_id(chain))
    }

    /// For callers that have just computed `item.transfer_id`.
    pub(crate) fn of_transfer(item: Item, transfer_id: TransferId) -> Self {
        Self {
            id: tagged_hash("proxima/item/v1", &(item.tag(), transfer_id)),
            transfer_id,
            item,
        }
    }

    pub fn item(&self) -> Item {
        self.item
    }

    /// The account that applying it credits, if the item names one.
    pub(crate) fn payee(&self) -> Option<&Address> {
        match &self.item {
            Item::Credit(transfer) | Item::Commit(transfer) => Some(&transfer.to),
            Item::Refund(transfer) => Some(&transfer.from),
            _ => None,
        }
    }

    pub fn transfer_id(&self) -> TransferId {
        self.transfer_id
    }
}

impl Member for LaneItem {
    fn id(&self) -> Id {
        self.id
    }
}

/// What a header says of one batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct BatchCommitment {
    pub lane: Lane,
    pub number: BatchNumber,
    pub items: SetCommitment,
}
