//! What a leader puts into a block.

use std::sync::Arc;

use proxima_consensus::Choice;
use proxima_digest::{Member, offer_bloom};
use proxima_ledger::{Body, ExecutedBlock, MAX_INBOUND_BATCHES, Millis, VerifiedBatch, View};

use crate::Replica;

impl Replica {
    pub(crate) fn propose_if_wanted(&mut self) {
        let block = match self.engine.proposal_wanted() {
            None => return,
            Some(_) if self.awaits_batch_until().is_some() => return,
            Some(Choice::Any) => self.build(),
            Some(Choice::Block(hash)) => {
                self.fetch_block(hash);
                self.candidates.get(&hash).cloned()
            }
        };
        let Some(block) = block else { return };
        self.spread();
        self.unspread.note_proposal();
        self.send_hints();
        let ids: Vec<_> = block.body.transfers().iter().map(Member::id).collect();
        // Followers' mempools hold this one's leftovers, and what arrives while the proposal
        // travels.
        let strangers = self.mempool.len().saturating_sub(ids.len()) + ids.len() / 4;
        let bloom = offer_bloom(&ids, strangers, block.hash.lot() ^ self.engine.view().0);
        let parent_certificate = self
            .certificate
            .clone()
            .filter(|_| self.carries_certificates());
        self.candidates.note_proposal(self.now);
        self.candidates.vouch_for(block.hash);
        self.hold(block.clone(), block.header.transfers.digest);
        self.engine
            .propose(self.now, block.header.clone(), bloom, parent_certificate);
    }

    /// Until when a leader that could propose holds back for a batch, if it does.
    ///
    /// A busy source makes its next block one interval after its last. Once the newest batch is
    /// that old, another is on its way, and just missing it would cost its transfers a whole block.
    /// Two shards that wait so fall into step, each proposing as the other's batch arrives.
    pub(crate) fn awaits_batch_until(&self) -> Option<Millis> {
        let timing = &self.timing;
        let source_proposes_at = self.inbox.last_arrival()?.plus(timing.block_interval_ms);
        let wait_ms = (timing.inbound_wait_ms)
            .min(timing.block_interval_ms)
            .min(timing.view_timeout_ms / 4);
        let until = source_proposes_at.plus(wait_ms);
        let waits = (source_proposes_at..until).contains(&self.now)
            && self.engine.view() == View(0)
            && self.mempool.executable() < self.seat.chain.block_items()
            && self.engine.proposal_wanted().is_some()
            && !self.candidates.is_hurried
            && !self.has_large_block();
        waits.then_some(until)
    }

    /// Whether the next proposal is due so soon that a finality certificate can travel on it.
    pub(crate) fn carries_certificates(&self) -> bool {
        self.timing.block_interval_ms == 0
    }

    fn build(&mut self) -> Option<Arc<ExecutedBlock>> {
        let beacon_proof = self
            .state
            .beacon_message()
            .map(|message| self.signer.sign_vote(&message));
        // Only a source shard with more than f faults can certify a batch that fails to execute.
        // This shard's own transfers need not wait for it.
        [true, false].into_iter().find_map(|with_inbound| {
            let mut body = self.share_room(with_inbound);
            body.beacon_proof = beacon_proof;
            let executed = self.state.execute(self.seat.index, body);
            executed
                .map(Arc::new)
                .map_err(|cause| self.observe_invalid("block of its own", cause))
                .ok()
        })
    }

    /// For each lane that has any, the batches that this validator would put into the next block.
    pub(crate) fn proposable_batches(&self) -> impl Iterator<Item = Vec<&VerifiedBatch>> {
        self.inbox
            .applicable(self.state.tip())
            .filter_map(|mut run| {
                let ready = run
                    .iter()
                    .take_while(|batch| !self.cursors.must_wait(batch));
                run.truncate(ready.count());
                (!run.is_empty()).then_some(run)
            })
    }

    /// Inbound lanes and the mempool share the block's capacity. The parent's hash picks who goes
    /// first, so each gets a whole block now and then, whichever validators are faulty.
    fn share_room(&self, with_inbound: bool) -> Body {
        let lanes: Vec<_> = self.proposable_batches().filter(|_| with_inbound).collect();
        let turns = lanes.len() + 1;
        let first = (self.state.tip_hash().lot() % turns as u64) as usize;
        let mut room = self.seat.chain.block_items();
        let (mut transfers, mut inbound) = (Vec::new(), Vec::new());
        for turn in (first..turns).chain(0..first) {
            let Some(run) = lanes.get(turn) else {
                transfers = self.mempool.select(room);
                room -= transfers.len();
                continue;
            };
            for batch in run.iter().take(MAX_INBOUND_BATCHES - inbound.len()) {
                let Some(rest) = room.checked_sub(batch.items().len()) else {
                    break;
                };
                room = rest;
                inbound.push((*batch).clone());
            }
        }
        Body::new(transfers, inbound)
    }
}
