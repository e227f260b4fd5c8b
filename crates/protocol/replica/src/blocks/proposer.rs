//! What a leader puts into a block.

use std::sync::Arc;

use proxima_consensus::{Choice, Engine, Timing};
use proxima_digest::{Member, offer_bloom};
use proxima_ledger::{Body, ExecutedBlock, MAX_INBOUND_BATCHES, Millis, View};

use super::{Blocks, Facts};
use crate::context::Context;

/// With so many items, a block's fixed costs are a small part of its whole cost.
const LARGE_BLOCK_ITEMS: usize = 5_000;

impl Blocks {
    /// The block that this validator should propose now, if there is one.
    pub fn block_to_propose(
        &mut self,
        cx: &mut Context,
        engine: &mut Engine,
        facts: Facts,
    ) -> Option<Arc<ExecutedBlock>> {
        match engine.proposal_wanted()? {
            _ if self.awaits_batch_until(cx, engine, facts).is_some() => None,
            Choice::Any => self.build(cx, facts),
            Choice::Block(hash) => {
                self.fetch_block(cx, engine, hash);
                self.candidates.get(&hash).cloned()
            }
        }
    }

    pub fn propose(
        &mut self,
        cx: &mut Context,
        engine: &mut Engine,
        facts: Facts,
        block: Arc<ExecutedBlock>,
    ) {
        let ids: Vec<_> = block.body.transfers().iter().map(Member::id).collect();
        // Followers' mempools hold this one's leftovers, and what arrives while the proposal
        // travels.
        let strangers = facts.mempool.len().saturating_sub(ids.len()) + ids.len() / 4;
        let bloom = offer_bloom(&ids, strangers, block.hash.lot() ^ engine.view().0);
        let parent_certificate = facts
            .head
            .certificate
            .clone()
            .filter(|_| carries_certificates(&cx.timing));
        self.candidates.note_proposal(cx.now);
        self.candidates.vouch_for(block.hash);
        self.hold(
            cx,
            engine,
            facts,
            block.clone(),
            block.header.transfers.digest,
        );
        engine.propose(
            cx.now,
            block.hash,
            block.header.clone(),
            bloom,
            parent_certificate,
        );
    }

    /// Until when a leader that could propose holds back for a batch, if it does.
    ///
    /// A busy source makes its next block one interval after its last. Once the newest batch is
    /// that old, another is on its way, and just missing it would cost its transfers a whole block.
    /// Two shards that wait so fall into step, each proposing as the other's batch arrives.
    pub fn awaits_batch_until(
        &self,
        cx: &Context,
        engine: &Engine,
        facts: Facts,
    ) -> Option<Millis> {
        let timing = &cx.timing;
        let source_proposes_at = facts
            .lanes
            .inbox()
            .last_arrival()?
            .plus(timing.block_interval_ms);
        let wait_ms = (timing.inbound_wait_ms)
            .min(timing.block_interval_ms)
            .min(timing.view_timeout_ms / 4);
        let until = source_proposes_at.plus(wait_ms);
        let waits = (source_proposes_at..until).contains(&cx.now)
            && engine.view() == View(0)
            && facts.mempool.executable() < cx.seat.chain.block_items()
            && engine.proposal_wanted().is_some()
            && !self.has_large_block(cx, facts);
        waits.then_some(until)
    }

    /// Whether so much work is waiting that a block's fixed costs no longer matter.
    pub fn has_large_block(&self, cx: &Context, facts: Facts) -> bool {
        let large = LARGE_BLOCK_ITEMS.min(cx.seat.chain.block_items());
        cx.pacer.pacing.adapts_interval && waiting_items(facts) >= large
    }

    fn build(&mut self, cx: &mut Context, facts: Facts) -> Option<Arc<ExecutedBlock>> {
        let beacon_proof = facts
            .head
            .state
            .beacon_message()
            .map(|message| cx.signer.sign_vote(&message));
        // Only a source shard with more than f faults can certify a batch that fails to execute.
        // This shard's own transfers need not wait for it.
        [true, false].into_iter().find_map(|with_inbound| {
            let mut body = self.share_room(cx, facts, with_inbound);
            body.beacon_proof = beacon_proof;
            let executed = facts.head.state.execute(cx.seat.index, body);
            executed
                .map(Arc::new)
                .map_err(|cause| cx.observe_invalid("block of its own", cause))
                .ok()
        })
    }

    /// Inbound lanes and the mempool share the block's capacity. The parent's hash picks who goes
    /// first, so each gets a whole block now and then, whichever validators are faulty.
    fn share_room(&self, cx: &Context, facts: Facts, with_inbound: bool) -> Body {
        let lanes: Vec<_> = facts
            .lanes
            .proposable_batches(facts.head.state.tip())
            .filter(|_| with_inbound)
            .collect();
        let turns = lanes.len() + 1;
        let first = (facts.head.state.tip_hash().lot() % turns as u64) as usize;
        let mut room = cx.seat.chain.block_items();
        let (mut transfers, mut inbound) = (Vec::new(), Vec::new());
        for turn in (first..turns).chain(0..first) {
            let Some(run) = lanes.get(turn) else {
                transfers = facts.mempool.select(room);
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

fn waiting_items(facts: Facts) -> usize {
    let batches = facts
        .lanes
        .proposable_batches(facts.head.state.tip())
        .flatten();
    facts.mempool.executable() + batches.map(|batch| batch.items().len()).sum::<usize>()
}

/// Whether the next proposal is due so soon that a finality certificate can travel on it.
pub fn carries_certificates(timing: &Timing) -> bool {
    timing.block_interval_ms == 0
}
