//! Moving the chain on, by a final block or a snapshot, and telling every part.

use std::sync::Arc;

use proxima_consensus::{Message, Recipients};
use proxima_ledger::{
    BlockError, Certificate, CertifiedBlock, FinalBlock, ValidatorIndex, View, journal::Write,
};

use super::Replica;
use crate::{
    Action, Finalized, Observation, PeerMessage, SYNC_PAGE_BLOCKS, Sender,
    blocks::{carries_certificates, item_count},
    head::Head,
    pacing::interval_after,
    snapshots::Installed,
    startup::HEIGHTS_IN_DOUBT,
};

impl Replica {
    pub(super) fn on_decide(&mut self, certificate: Certificate, mut announce_to: Recipients) {
        if !carries_certificates(&self.cx.timing) {
            let to = std::mem::replace(&mut announce_to, Recipients::none());
            self.send_certificate(to, certificate.clone());
        }
        self.blocks.decide(certificate, announce_to);
    }

    pub(super) fn finalize_if_decided(&mut self) -> bool {
        if self.snapshots.is_state_frozen() {
            return false;
        }
        let Some((block, mut announce_to)) = self.blocks.take_decided(&self.cx, &mut self.engine)
        else {
            return false;
        };
        let (own, certificate) = (self.cx.seat.index, block.certificate.clone());
        let was_leader = self.engine.leader() == own;
        self.finalize(block);
        if !announce_to.is_none() && self.pool.has_work(self.pool_facts()) {
            // The next proposal is due at once and will carry it, so only its leader needs it now.
            let next_leader = self.head.state.leader_schedule().leader(View(0));
            let must_hand_over = was_leader && next_leader != own;
            announce_to =
                Recipients::Some(must_hand_over.then_some(next_leader).into_iter().collect());
        }
        self.send_certificate(announce_to, certificate);
        true
    }

    /// Takes a page of block sync.
    pub(super) fn on_final_blocks(&mut self, from: ValidatorIndex, page: Vec<CertifiedBlock>) {
        if self.snapshots.is_state_frozen() {
            return;
        }
        let (before, sender) = (self.head.state.height(), Sender::Peer(from));
        let items = page.iter().map(|each| item_count(&each.block)).sum();
        for certified in page.into_iter().take(SYNC_PAGE_BLOCKS) {
            if certified.block.header.height != self.engine.height() {
                continue;
            }
            match self.check_certified(certified) {
                Ok(block) => self.finalize(block),
                Err(cause) => {
                    self.blame_for_final_block(sender, cause);
                    break;
                }
            }
        }
        if self.head.state.height() == before {
            self.cx.allowances.charge_waste(self.cx.now, sender, items);
        } else {
            self.block_sync.note_useful_page(from);
        }
    }

    fn check_certified(&mut self, certified: CertifiedBlock) -> Result<FinalBlock, BlockError> {
        let state = &self.head.state;
        if certified.block.header.parent != state.tip_hash() {
            return Err(BlockError::Parent);
        }
        certified.certified_header().verify(state.chain())?;
        let CertifiedBlock { block, certificate } = certified;
        let executed = match self.blocks.candidates().get(&certificate.statement.block) {
            Some(held) => held.clone(),
            None => Arc::new(state.check_block(block, &mut self.cx.verifier)?),
        };
        Ok(FinalBlock {
            executed,
            certificate,
        })
    }

    /// Decides whose fault it is that the next final block, as `sender` gave it, is not valid.
    pub(super) fn blame_for_final_block(&mut self, sender: Sender, cause: BlockError) {
        if cause.depends_on_state() {
            self.snapshots.note_divergence(self.head.state.height());
        } else {
            self.cx.refuse(sender, "final block", cause);
        }
    }

    /// To be called before the chain moves on, so that any decision to abstain is stored first.
    pub(super) fn check_memory_against(&mut self, certificate: &Certificate) {
        (self.startup).check_memory_against(&mut self.cx, &mut self.engine, certificate);
        // Votes cast at this height are stored with their block, before the block is forgotten.
        while self.drain_engine() {}
    }

    /// `block` was executed on the current state, and its certificate has verified.
    fn finalize(&mut self, block: FinalBlock) {
        let (now, executed) = (self.cx.now, &block.executed);
        self.check_memory_against(&block.certificate);
        if let Err(cause) = self.head.apply(now, &block) {
            return self.cx.observe_invalid("final block", cause);
        }
        self.cx.store(Write::Final(block.clone()));
        // Hints leave before their transfers are gossiped, and so before any proposal of them.
        let proposed_at = self.blocks.candidates().first_proposal_at();
        let hinted_by = proposed_at.filter(|_| block.certificate.statement.view == View(0));
        (self.lanes).keep_emitted(&mut self.cx, &block, hinted_by.unwrap_or(now));
        self.cx.allowances.credit_block(now, executed);
        self.startup.abstentions.note_block(executed);
        let is_caught_up = self.is_caught_up();
        self.with_lanes(|lanes, cx, facts| {
            lanes.push_to_followers(cx, facts, &block, is_caught_up)
        });
        let (snapshots, cx, facts) = self.snapshots();
        snapshots.snapshot_if_due(cx, facts, executed.body.item_count());
        let finalized = Finalized {
            is_replay: executed.header.height.0 + HEIGHTS_IN_DOUBT
                <= self.engine.record().abstain_through.0,
            took_ms: proposed_at.map(|proposed_at| now.since(proposed_at)),
            pool_waits_ms: (self.pool.mempool).remove_executed(now, executed, &self.head.state),
            batch_waits_ms: self.lanes.inbox().waits_ms(now, executed),
            paper: self.lanes.settle_applied(executed),
            block,
        };
        self.cx.observe(Observation::Finalized(finalized.into()));
        if self.cx.pacer.pacing.adapts_interval {
            self.cx.actions.push(Action::MeasureCoreWait);
        }
        self.start_next_height();
    }

    pub(super) fn resume_from_snapshot(&mut self, installed: Installed) {
        // Votes cast at the old height are stored with their block, before the block is forgotten.
        while self.drain_engine() {}
        let has_skipped_blocks = installed.state.height() > self.head.state.height();
        self.head = Head::new(installed.state, Some(installed.certificate), self.cx.now);
        (self.lanes).resume_from_snapshot(&mut self.cx, self.head.state.tip(), installed.outbox);
        self.pool.mempool.remove_used_nonces(&self.head.state);
        if has_skipped_blocks {
            self.backfill_if_archive();
            self.start_next_height();
        }
    }

    /// Forgets the height that has ended, now that the state has moved on.
    fn start_next_height(&mut self) {
        let now = self.cx.now;
        self.blocks.start_height();
        self.pool.start_height();
        self.lanes.review_cursors(now, self.head.state.tip());
        self.close_overtaken_lanes();
        self.pace();
        self.engine.start_height(now, self.head.state.tip());
        for (peer, message) in self.block_sync.take_early() {
            self.engine.on_message(now, peer, message);
        }
    }

    /// Sets the waits for the next height.
    pub(super) fn pace(&mut self) {
        let cx = &mut self.cx;
        cx.pacer.pace(&mut cx.timing, cx.seat.chain.shard_count());
        let last_block = self.head.last_block.as_deref();
        (self.engine).set_block_interval(interval_after(last_block, cx.timing.block_interval_ms));
    }

    fn send_certificate(&mut self, to: Recipients, certificate: Certificate) {
        let message = PeerMessage::Consensus(Message::Certificate(certificate));
        self.cx.send(to, message);
    }
}
