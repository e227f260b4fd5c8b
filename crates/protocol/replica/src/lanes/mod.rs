//! A validator's ends of the lanes: the batches that it sends and receives, and its coordinators.

mod cursors;
mod delivered;
mod exchange;
mod inbox;
mod outbox;

use std::collections::{BTreeMap, BTreeSet};

use proxima_delivery::Delivery;
use proxima_ledger::{
    ExecutedBlock, FinalBlock, Header, Lane, Millis, ShardId, State, Transfer, VerifiedBatch,
    books::Entry,
    exchange::{BatchId, CoordinatorId},
    journal::Write,
};

pub use self::outbox::{Outbox, StoredBatch};
use self::{
    cursors::{Cursors, may_be_answered},
    exchange::Coordinators,
    inbox::Inbox,
};
use crate::{Limits, Refusal, context::Context, head::Head};

/// The batches that a shard may have sent back, and this one not applied, before it is sent nothing
/// more that it might have to answer.
const MAX_UNRECEIVED_BATCHES: u64 = 256;

/// What the lanes read of the other parts.
#[derive(Clone, Copy)]
pub struct Facts<'a> {
    pub head: &'a Head,
    pub pooled_transfers: usize,
    /// The batches on which a destination's proof would let a state sync go on.
    pub syncing_batches: &'a [BatchId],
}

/// All that a validator knows of its shard's lanes.
pub struct Lanes {
    /// How this validator offers the batches of hinted lanes. It reads every method's.
    delivery: Delivery,
    inbox: Inbox,
    outbox: Outbox,
    cursors: Cursors,
    coordinators: Coordinators,
    /// For each shard that sends batches back: until when they are relied on for proofs of delivery.
    free_proofs_until: BTreeMap<ShardId, Millis>,
}

impl Lanes {
    pub fn new(state: &State, outbox: Outbox, delivery: Delivery) -> Self {
        Self {
            delivery,
            inbox: Inbox::default(),
            outbox,
            cursors: Cursors::after_restart(state.shard(), state.chain().shards()),
            coordinators: Coordinators::default(),
            free_proofs_until: BTreeMap::new(),
        }
    }

    /// A shard that starts for the first time cannot have gone back, so it need not compare cursors.
    pub fn mark_first_start(&mut self) {
        self.cursors = Cursors::default();
    }

    pub fn inbox(&self) -> &Inbox {
        &self.inbox
    }

    pub fn outbox(&self) -> &Outbox {
        &self.outbox
    }

    pub fn next_deadline(&self) -> Option<Millis> {
        self.cursors.unready_until()
    }

    /// The coordinator replica that serves the lanes from this shard.
    pub fn serving(&self, source: ShardId) -> Option<CoordinatorId> {
        self.coordinators.serving(source)
    }

    /// Whether cursors that are still being compared hold readiness back.
    pub fn delays_readiness(&self) -> bool {
        self.cursors.unready_until().is_some()
    }

    /// To be called when this validator has caught up after its start.
    pub fn delay_readiness(&mut self, now: Millis) {
        self.cursors.delay_readiness(now);
    }

    /// The outbound lanes whose next batches would be taken for delivered.
    pub fn overtaken_lanes(&self) -> BTreeSet<Lane> {
        self.cursors.overtaken_lanes()
    }

    /// Why a block may not emit its batches, if it may not.
    pub fn objection_to(&self, block: &ExecutedBlock) -> Option<String> {
        let mut lanes = block.outbound.iter().map(|batch| batch.commitment.lane);
        let lane = lanes.find(|lane| self.cursors.is_overtaken(*lane))?;
        Some(format!(
            "its batch on lane {lane} has a number that is applied already"
        ))
    }

    /// Whether a transfer's lanes are open, and have less than `slack` times their backlog.
    pub fn check_room(
        &self,
        limits: &Limits,
        state: &State,
        transfer: &Transfer,
        slack: usize,
    ) -> Result<(), Refusal> {
        let Some(lane) = state.chain().lane_of(transfer) else {
            return Ok(());
        };
        self.cursors.check(lane, transfer)?;
        if self.outbox.backlog(lane) >= slack * limits.lane_backlog_items {
            return Err(Refusal::LaneBacklog(lane));
        }
        let replies = lane.reverse();
        let unreceived =
            (self.outbox.sent_back(replies).0).saturating_sub(state.tip().applied.get(replies).0);
        if may_be_answered(transfer) && unreceived >= slack as u64 * MAX_UNRECEIVED_BATCHES {
            return Err(Refusal::LaneBacklog(replies));
        }
        Ok(())
    }

    /// For each lane that has any, the batches that this validator would put into the block after `tip`.
    pub fn proposable_batches<'a>(
        &'a self,
        tip: &'a Header,
    ) -> impl Iterator<Item = Vec<&'a VerifiedBatch>> {
        self.inbox.applicable(tip).filter_map(|mut run| {
            let ready = run
                .iter()
                .take_while(|batch| !self.cursors.must_wait(batch));
            run.truncate(ready.count());
            (!run.is_empty()).then_some(run)
        })
    }

    /// Keeps the batches that a final block emits. Any hints for them had left by `hinted_by`.
    pub fn keep_emitted(&mut self, cx: &mut Context, block: &FinalBlock, hinted_by: Millis) {
        for batch in self.outbox.extend(block, hinted_by) {
            cx.store(Write::Delivered {
                lane: batch.lane,
                through: batch.number,
            });
        }
    }

    /// Forgets the batches that a final block applies, and prices them for the paper's books.
    pub fn settle_applied(&mut self, block: &ExecutedBlock) -> Vec<Entry> {
        self.inbox.settle(block)
    }

    /// Goes on from a snapshot whose last block is `tip`, with its undelivered batches.
    pub fn resume_from_snapshot(&mut self, cx: &mut Context, tip: &Header, outbox: Outbox) {
        let proven = std::mem::replace(&mut self.outbox, outbox);
        for through in proven.delivered_cursors() {
            if through.number > self.outbox.delivered(through.lane) {
                self.note_delivery(cx, through);
            }
        }
        self.inbox.forget_applied(tip);
    }

    pub fn expire_hints(&mut self, cx: &Context) {
        self.inbox.hints.expire(cx.now, cx.limits.hint_expiry_ms);
    }
}
