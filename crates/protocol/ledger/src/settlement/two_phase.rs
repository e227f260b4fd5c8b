//! Two-phase commit: prepare, vote, commit or abort, and ack. The source shard decides.

use super::Reply;
use crate::{BlockError, Escrow, Item, Transfer, TransferId, execution::Execution};

pub(super) const LEGS: u32 = 4;

pub(super) fn begin(block: &mut Execution, id: TransferId, transfer: Transfer) -> Item {
    block.set_escrow(id, Some(Escrow::Held(transfer)));
    Item::Prepare(transfer)
}

/// Accounts are never removed, so a yes stays true without a lock.
pub(super) fn on_prepare(block: &Execution, id: TransferId, transfer: Transfer) -> Reply {
    let accept = block.accepts(&transfer);
    Ok(Some(Item::Vote { id, accept }))
}

/// Moves the escrow into the commit item, or back to the sender.
pub(super) fn on_vote(block: &mut Execution, id: TransferId, accept: bool) -> Reply {
    let Some(Escrow::Held(transfer)) = block.escrow(&id) else {
        return Err(BlockError::Escrow(id));
    };
    block.set_escrow(id, Some(Escrow::Decided));
    if accept {
        return Ok(Some(Item::Commit(transfer)));
    }
    block.refund(id, transfer)?;
    Ok(Some(Item::Abort(id)))
}

pub(super) fn on_commit(block: &mut Execution, id: TransferId, transfer: Transfer) -> Reply {
    block.settle(id, transfer)?;
    Ok(Some(Item::Ack(id)))
}

pub(super) fn on_abort(id: TransferId) -> Reply {
    Ok(Some(Item::Ack(id)))
}

/// The destination has applied the decision, so the source forgets the transfer.
pub(super) fn on_ack(block: &mut Execution, id: TransferId) -> Reply {
    if block.escrow(&id) != Some(Escrow::Decided) {
        return Err(BlockError::Escrow(id));
    }
    block.set_escrow(id, None);
    Ok(None)
}
