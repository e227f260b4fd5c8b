//! Applying a final block, and moving on to the next height.

use proxima_consensus::{Message, Recipients};
use proxima_ledger::{BlockHash, Certificate, FinalBlock, View, journal::Write};

use crate::{
    Finalized, Observation, PeerMessage, Replica, assembly::Candidates, startup::HEIGHTS_IN_DOUBT,
};

/// A finality certificate for the current height, whose block may still be on its way.
pub struct Decision {
    certificate: Certificate,
    /// Those who have yet to be sent it.
    announce_to: Recipients,
}

impl Decision {
    pub fn block(&self) -> BlockHash {
        self.certificate.statement.block
    }
}

impl Replica {
    pub(crate) fn on_decide(&mut self, certificate: Certificate, mut announce_to: Recipients) {
        if !self.carries_certificates() {
            let to = std::mem::replace(&mut announce_to, Recipients::none());
            self.send_certificate(to, certificate.clone());
        }
        self.decision = Some(Decision {
            certificate,
            announce_to,
        });
    }

    pub(crate) fn finalize_if_decided(&mut self) -> bool {
        let Some(hash) = self
            .decision
            .as_ref()
            .filter(|_| !self.is_state_frozen())
            .map(Decision::block)
        else {
            return false;
        };
        let Some(executed) = self.candidates.get(&hash).cloned() else {
            self.fetch_block(hash);
            return false;
        };
        let Some(Decision {
            certificate,
            mut announce_to,
        }) = self.decision.take()
        else {
            return false;
        };
        let was_leader = self.engine.leader() == self.seat.index;
        self.finalize(FinalBlock {
            executed,
            certificate: certificate.clone(),
        });
        if !announce_to.is_none() && self.has_work() {
            // The next proposal is due at once and will carry it, so only its leader needs it now.
            let next_leader = self.state.leader_schedule().leader(View(0));
            let must_hand_over = was_leader && next_leader != self.seat.index;
            announce_to =
                Recipients::Some(must_hand_over.then_some(next_leader).into_iter().collect());
        }
        self.send_certificate(announce_to, certificate);
        true
    }

    /// `block` was executed on the current state, and its certificate has verified.
    pub(crate) fn finalize(&mut self, block: FinalBlock) {
        self.check_memory_against(&block.certificate);
        // Votes cast at this height are stored with their block, before the block is forgotten.
        while self.drain_engine() {}
        if let Err(cause) = self.state.apply(&block.executed) {
            return self.observe_invalid("final block", cause);
        }
        self.store(Write::Final(block.clone()));
        // Hints leave with a height's first proposal at the latest, if this validator saw one.
        if self.candidates.first_proposal_at().is_none() {
            self.send_hints();
        }
        let hinted_by = (self.candidates.first_proposal_at())
            .filter(|_| block.certificate.statement.view == View(0))
            .unwrap_or(self.now);
        for batch in self.outbox.extend(&block, hinted_by) {
            self.store(Write::Delivered {
                lane: batch.lane,
                through: batch.number,
            });
        }
        self.allowances.credit_block(self.now, &block.executed);
        self.abstentions.note_block(&block.executed);
        self.strain.note_block(self.now, &block.executed.body);
        self.push_to_followers(&block);
        self.certificate = Some(block.certificate.clone());
        self.last_block = Some(block.executed.clone());
        self.snapshot_if_due(block.executed.body.item_count());
        let finalized = Finalized {
            is_replay: self.state.height().0 + HEIGHTS_IN_DOUBT
                <= self.engine.record().abstain_through.0,
            took_ms: self
                .candidates
                .first_proposal_at()
                .map(|proposed_at| self.now.since(proposed_at)),
            pool_waits_ms: self
                .mempool
                .remove_executed(self.now, &block.executed, &self.state),
            paper: self.inbox.settle(self.now, &block.executed),
            block,
        };
        self.observe(Observation::Finalized(finalized.into()));
        self.start_next_height();
    }

    /// Forgets the height that has ended, now that the state has moved on.
    pub(crate) fn start_next_height(&mut self) {
        (self.finalized_at, self.regossip_at, self.decision) = (self.now, None, None);
        self.candidates = Candidates::default();
        self.stragglers.start_height();
        self.repeats.start_height();
        self.review_lanes();
        self.pace();
        self.engine.start_height(self.now, self.state.tip());
        for (peer, message) in self.block_sync.take_early() {
            self.engine.on_message(self.now, peer, message);
        }
    }

    fn send_certificate(&mut self, to: Recipients, certificate: Certificate) {
        self.send(
            to,
            PeerMessage::Consensus(Message::Certificate(certificate)),
        );
    }
}
