//! The blocks of the current height: making one, rebuilding others', and helping peers to rebuild.

mod assembly;
mod proposer;
mod stragglers;

use std::sync::Arc;

use proxima_consensus::{Engine, Recipients};
use proxima_ledger::{BlockHash, Certificate, Committee, ExecutedBlock, FinalBlock, Millis};

use self::{
    assembly::{Candidates, RoundTrips},
    stragglers::Stragglers,
};
pub use self::{
    assembly::{fits_a_block, item_count},
    proposer::carries_certificates,
};
use crate::{Reputation, context::Context, head::Head, lanes::Lanes, pool::Mempool};

/// What blocks are made from.
#[derive(Clone, Copy)]
pub struct Facts<'a> {
    pub head: &'a Head,
    pub mempool: &'a Mempool,
    pub lanes: &'a Lanes,
}

/// A finality certificate for the current height, whose block may still be on its way.
struct Decision {
    certificate: Certificate,
    /// Those who have yet to be sent it.
    announce_to: Recipients,
}

/// The blocks that are proposed at the current height, and the one that is decided.
pub struct Blocks {
    candidates: Candidates,
    decision: Option<Decision>,
    round_trips: RoundTrips,
    stragglers: Stragglers,
}

impl Blocks {
    pub fn new(committee: &Committee) -> Self {
        Self {
            candidates: Candidates::default(),
            decision: None,
            round_trips: RoundTrips::new(committee),
            stragglers: Stragglers::default(),
        }
    }

    pub fn candidates(&self) -> &Candidates {
        &self.candidates
    }

    pub fn reputation(&self) -> Vec<Reputation> {
        self.stragglers.reputation()
    }

    pub fn next_deadline(&self, cx: &Context, engine: &Engine, facts: Facts) -> Option<Millis> {
        let awaits_batch_until = self.awaits_batch_until(cx, engine, facts);
        (self
            .candidates
            .next_deadline()
            .into_iter()
            .chain(awaits_batch_until))
        .min()
    }

    /// Holds a block that this validator voted for before its start, and that its store has.
    pub fn hold_stored(
        &mut self,
        cx: &mut Context,
        engine: &mut Engine,
        facts: Facts,
        block: ExecutedBlock,
    ) {
        let (hash, digest) = (block.hash, block.header.transfers.digest);
        self.candidates.vouch_for(hash);
        self.hold(cx, engine, facts, Arc::new(block), digest);
        self.candidates.take_for_store(hash);
    }

    /// The block, unless an earlier write has carried it already.
    pub fn take_for_store(&mut self, block: BlockHash) -> Option<Arc<ExecutedBlock>> {
        self.candidates.take_for_store(block)
    }

    pub fn decide(&mut self, certificate: Certificate, announce_to: Recipients) {
        self.decision = Some(Decision {
            certificate,
            announce_to,
        });
    }

    pub fn decided_block(&self) -> Option<BlockHash> {
        Some(self.decision.as_ref()?.certificate.statement.block)
    }

    /// The block that is decided, and who has yet to be sent its certificate. It seeks one that is
    /// not here.
    pub fn take_decided(
        &mut self,
        cx: &Context,
        engine: &mut Engine,
    ) -> Option<(FinalBlock, Recipients)> {
        let hash = self.decided_block()?;
        let Some(executed) = self.candidates.get(&hash).cloned() else {
            self.fetch_block(cx, engine, hash);
            return None;
        };
        let Decision {
            certificate,
            announce_to,
        } = self.decision.take()?;
        Some((
            FinalBlock {
                executed,
                certificate,
            },
            announce_to,
        ))
    }

    pub fn start_height(&mut self) {
        (self.candidates, self.decision) = (Candidates::default(), None);
        self.stragglers.start_height();
    }
}
