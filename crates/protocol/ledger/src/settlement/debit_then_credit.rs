//! Debit, then credit. The money travels inside the credit, and returns in a refund if the
//! destination refuses it.

use super::Reply;
use crate::{Item, Transfer, TransferId, execution::Execution};

pub(super) const LEGS: u32 = 1;

pub(super) fn begin(transfer: Transfer) -> Item {
    Item::Credit(transfer)
}

pub(super) fn on_credit(block: &mut Execution, id: TransferId, transfer: Transfer) -> Reply {
    if !block.accepts(&transfer) {
        return Ok(Some(Item::Refund(transfer)));
    }
    block.settle(id, transfer)?;
    Ok(None)
}

pub(super) fn on_refund(block: &mut Execution, id: TransferId, transfer: Transfer) -> Reply {
    block.refund(id, transfer)?;
    Ok(None)
}
