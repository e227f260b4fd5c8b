//! Settlement: what two shards' ledgers do to move one transfer's money. Each rule has a file.

mod debit_then_credit;
mod two_phase;

use crate::{BlockError, Item, Transfer, TransferId, execution::Execution};

/// A settlement rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Settlement {
    /// The source holds the amount in escrow until the destination has voted.
    TwoPhase,
    /// The source debits at once, and the destination credits or refunds.
    DebitThenCredit,
}

impl Settlement {
    /// The batches that cross between the shards for one transfer that succeeds.
    pub fn legs(self) -> u32 {
        match self {
            Self::TwoPhase => two_phase::LEGS,
            Self::DebitThenCredit => debit_then_credit::LEGS,
        }
    }

    /// How many of those legs come before the recipient is paid.
    pub fn legs_to_credit(self) -> u32 {
        match self {
            // The last is the ack.
            Self::TwoPhase => two_phase::LEGS - 1,
            Self::DebitThenCredit => debit_then_credit::LEGS,
        }
    }

    /// Whether the destination may have to send an item back for this transfer.
    pub fn may_reply(self, transfer: &Transfer) -> bool {
        match self {
            Self::TwoPhase => true,
            Self::DebitThenCredit => transfer.existing_only,
        }
    }

    /// The source's first step, once the amount has left the sender. Gives the item to send.
    pub(crate) fn begin(self, block: &mut Execution, id: TransferId, transfer: Transfer) -> Item {
        match self {
            Self::TwoPhase => two_phase::begin(block, id, transfer),
            Self::DebitThenCredit => debit_then_credit::begin(transfer),
        }
    }
}

/// Applies one inbound item, and gives the reply. There is at most one, so every batch of replies
/// fits a block of its destination.
pub(crate) fn receive(block: &mut Execution, id: TransferId, item: Item) -> Reply {
    match item {
        Item::Credit(transfer) => debit_then_credit::on_credit(block, id, transfer),
        Item::Refund(transfer) => debit_then_credit::on_refund(block, id, transfer),
        Item::Prepare(transfer) => two_phase::on_prepare(block, id, transfer),
        Item::Vote { accept, .. } => two_phase::on_vote(block, id, accept),
        Item::Commit(transfer) => two_phase::on_commit(block, id, transfer),
        Item::Abort(_) => two_phase::on_abort(id),
        Item::Ack(_) => two_phase::on_ack(block, id),
    }
}

type Reply = Result<Option<Item>, BlockError>;
