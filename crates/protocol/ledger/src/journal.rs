//! What a validator asks its store to keep, and what it gets back after a restart.

use std::sync::Arc;

use crate::{
    BatchNumber, Block, Certificate, CertifiedBatch, ExecutedBlock, FinalBlock, Lane, State,
};

/// One durable change. A store applies writes in order, each whole or not at all.
#[derive(Clone, Debug)]
pub enum Write {
    /// Replaces the record of what this validator has signed. `block`, if any, is a block that it
    /// votes for, and is kept until its height is final.
    Safety {
        record: Vec<u8>,
        block: Option<Arc<ExecutedBlock>>,
    },
    /// Appends the next block. Its outbound batches join the outbox, and the other blocks kept
    /// for this height go.
    Final(FinalBlock),
    /// Drops a lane's batches from the outbox, up to and including `through`.
    Delivered { lane: Lane, through: BatchNumber },
}

impl Write {
    /// Whether nothing waits for it to be durable, so that it may share a later commit. A lost
    /// proof of delivery is only sent again.
    pub fn can_wait(&self) -> bool {
        matches!(self, Self::Delivered { .. })
    }

    /// The transfers and inbound items in the write's block.
    pub fn item_count(&self) -> usize {
        match self {
            Self::Safety { block, .. } => block.as_ref().map_or(0, |block| block.body.item_count()),
            Self::Final(block) => block.executed.body.item_count(),
            Self::Delivered { .. } => 0,
        }
    }
}

/// The sum of all durable writes.
#[derive(Clone, Debug)]
pub struct Recovered {
    /// The state after the last final block.
    pub state: State,
    /// That block's certificate. `None` at height 0.
    pub certificate: Option<Certificate>,
    /// The last safety record. `None` in a store that has never held one.
    pub safety: Option<Vec<u8>>,
    /// The blocks voted for at the next height.
    pub voted: Vec<Block>,
    /// The batches not yet known to be delivered.
    pub outbox: Vec<CertifiedBatch>,
}

impl Recovered {
    /// What an empty store holds.
    pub fn empty(genesis: State) -> Self {
        Self {
            state: genesis,
            certificate: None,
            safety: None,
            voted: Vec::new(),
            outbox: Vec::new(),
        }
    }
}
