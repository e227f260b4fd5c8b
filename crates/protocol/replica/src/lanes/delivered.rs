//! Proofs of delivery: a destination's lane proof, whose cursors show which batches it has applied.
//!
//! A coordinator sends one for each lane that a report names, and each costs a pairing. But a shard
//! that sends batches back proves the same with the proofs of those, which are verified anyway.

use proxima_ledger::{
    LaneProof, VerifiedLaneProof,
    exchange::{BatchId, CoordinatorId},
    journal::Write,
};

use super::{Facts, Lanes};
use crate::{Sender, allowances::PAIRING_US, context::Context};

/// After a proof that cost nothing, the next such is awaited for this long.
const FREE_PROOF_WAIT_MS: u64 = 1_000;
/// With a larger backlog a proof is worth its pairing, and a wait could close the lane to users.
const MAX_WAITING_WEIGHT: usize = 128;

impl Lanes {
    pub fn on_applied(
        &mut self,
        cx: &mut Context,
        facts: Facts,
        from: CoordinatorId,
        proof: LaneProof,
    ) {
        let (own, sender) = (cx.seat.shard, Sender::Coordinator(from));
        if proof.header.shard() == own {
            return;
        }
        // Another shard's leaf has no low cursor for this one, and would pass the comparison.
        if let Err(cause) = proof.header.check_is_for(&cx.seat.chain, own) {
            return cx.refuse(sender, "proof of delivery", cause);
        }
        let news = self.outbox.news_in(own, &proof.header);
        if news.is_empty() && !self.cursors.would_reassure(&proof.header) {
            return self.compare_cursors(cx, facts, from, &proof.header);
        }
        // Progress pays for a pairing. Doubts do not, since a coordinator can raise them at will.
        if news.is_empty() && !cx.allowances.admit_message(cx.now, sender, PAIRING_US) {
            return;
        }
        let proof = match cx.verifier.verify_lanes(proof) {
            Ok(proof) => proof,
            Err(cause) => return cx.refuse(sender, "proof of delivery", cause),
        };
        self.cursors.reassure(&proof);
        // On a busy lane, a proof of delivery is often older than what a later batch has shown.
        if news.is_empty() || self.cursors.is_unseen(proof.shard()) {
            self.compare_cursors(cx, facts, from, &proof);
        }
        self.note_delivered(cx, facts, &proof, news);
    }

    /// Takes what an inbound batch's proof shows. It may be old, so no cursor is compared with it.
    pub fn take_free_proof(&mut self, cx: &mut Context, facts: Facts, proof: &VerifiedLaneProof) {
        let mut news = self.outbox.news_in(cx.seat.shard, proof);
        // To a validator that is only a block behind, more would look like a rollback and close the lane.
        news.retain(|batch| batch.number <= facts.head.state.tip().sent.get(batch.lane));
        if !news.is_empty() {
            // Only progress extends the wait, so replaying a proof cannot.
            let until = cx.now.plus(FREE_PROOF_WAIT_MS);
            self.free_proofs_until.insert(proof.shard(), until);
            self.note_delivered(cx, facts, proof, news);
        }
    }

    /// The oldest batch of each lane on which a coordinator's proof is wanted.
    pub fn batches_to_prove(&self, cx: &Context, facts: Facts) -> Vec<BatchId> {
        let most_weight = MAX_WAITING_WEIGHT.min(cx.limits.lane_backlog_items / 4);
        let mut batches = self.outbox.undelivered();
        batches.retain(|BatchId { lane, .. }| {
            let until = self.free_proofs_until.get(&lane.destination);
            until.is_none_or(|until| *until <= cx.now) || self.outbox.weight(*lane) > most_weight
        });
        batches.extend(facts.syncing_batches);
        batches
    }

    fn note_delivered(
        &mut self,
        cx: &mut Context,
        facts: Facts,
        proof: &VerifiedLaneProof,
        news: Vec<BatchId>,
    ) {
        news.into_iter()
            .for_each(|batch| self.note_delivery(cx, batch));
        self.outbox.note_sent_back(cx.seat.shard, proof);
        self.review_cursors(cx.now, facts.head.state.tip());
    }

    pub fn note_delivery(&mut self, cx: &mut Context, through: BatchId) {
        self.outbox.deliver(through);
        cx.store(Write::Delivered {
            lane: through.lane,
            through: through.number,
        });
    }
}
