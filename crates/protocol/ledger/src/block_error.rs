//! Why a block is not valid.

use crate::{
    Address, BatchError, BatchNumber, CertificateError, Chain, Lane, MAX_AMOUNT, TransferError,
    TransferId, ValidatorIndex,
};

/// Each inbound batch carries a proof and costs a pairing, so their number is limited too.
pub const MAX_INBOUND_BATCHES: usize = 64;

/// Why a block is not valid.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BlockError {
    #[error("its parent is not the latest final block")]
    Parent,
    #[error("its transfers or batches are not those that its header names")]
    Contents,
    #[error("executing it does not give its header")]
    Header,
    #[error("its proposer {0} is not in the shard")]
    Proposer(ValidatorIndex),
    #[error("its beacon is missing, out of turn, or not its proposer's")]
    Beacon,
    #[error("it consumes {found} items, and the limit is {limit}")]
    TooManyItems { found: usize, limit: usize },
    #[error("it applies {0} batches, and the limit is {MAX_INBOUND_BATCHES}")]
    TooManyBatches(usize),
    #[error("its certificate is not valid: {0}")]
    Certificate(#[from] CertificateError),
    #[error("one of its transfers is not valid: {0}")]
    Transfer(#[from] TransferError),
    #[error("the sender of transfer {0} lives in another shard")]
    ForeignSender(TransferId),
    #[error("transfer {id} has nonce {found}, and its sender's next is {expected}")]
    Nonce {
        id: TransferId,
        found: u64,
        expected: u64,
    },
    #[error("one of its inbound batches is not valid: {0}")]
    Batch(#[from] BatchError),
    #[error("lane {0} does not end at this shard")]
    Misrouted(Lane),
    #[error("it applies batch {found} of lane {lane}, whose next is {expected}")]
    Cursor {
        lane: Lane,
        found: BatchNumber,
        expected: BatchNumber,
    },
    #[error("transfer {0} has no escrow at the stage that its vote or ack needs")]
    Escrow(TransferId),
    #[error("the balance of {0} would pass {MAX_AMOUNT}")]
    Overflow(Address),
}

impl BlockError {
    /// Whether the same block could be valid on other accounts and escrows. If it is final, then
    /// the state is wrong, and not whoever sent it.
    pub fn depends_on_state(&self) -> bool {
        matches!(
            self,
            Self::Header | Self::Nonce { .. } | Self::Escrow(_) | Self::Overflow(_)
        )
    }

    pub(crate) fn check_size(chain: &Chain, items: usize, batches: usize) -> Result<(), Self> {
        if items > chain.block_items() {
            return Err(Self::TooManyItems {
                found: items,
                limit: chain.block_items(),
            });
        }
        if batches > MAX_INBOUND_BATCHES {
            return Err(Self::TooManyBatches(batches));
        }
        Ok(())
    }
}
