//! Passing admitted transfers on: to peers, and as hints to their destinations.

use proxima_consensus::Recipients;
use proxima_ledger::{
    Millis, Transfer, VerifiedTransfer,
    exchange::{HINTS_PER_MESSAGE, ToCoordinator},
};

use super::{Facts, Pool};
use crate::{GOSSIP_TRANSFERS, PeerMessage, Submission, context::Context};

/// This many share a frame and a batch of signature checks well enough to wait for no more.
const WORTH_A_MESSAGE: usize = 256;
/// How many transfers a stalled validator gossips again. Any at all give its peers work, and so
/// start their view timers; the rest follow when it leads. Few, because a height that is only
/// slow sets this off too, and every repeat has its signature checked again.
const REGOSSIP_TRANSFERS: usize = 32;
/// The most waiting transfers that are gossiped again at once, and the least time until more are.
const REGOSSIP_WAITING: usize = 2_048;
const REGOSSIP_WAITING_EVERY_MS: u64 = 5_000;

/// What a validator has gossiped again. Repeats must thin out as a height stalls, or on a narrow link
/// they would queue up faster than they leave, and the height would never end.
#[derive(Default)]
pub struct Repeats {
    /// At this height: all of them, and those since its view timed out.
    count: u32,
    stuck_count: u32,
    waiting_not_before: Millis,
}

impl Repeats {
    pub fn start_height(&mut self) {
        (self.count, self.stuck_count) = (0, 0);
    }
}

/// Transfers that only this validator has. The first after a lull goes at once, and those behind it
/// gather, since a message for each would cost every peer more than the transfer itself.
#[derive(Default)]
pub struct Unspread {
    submissions: Vec<Submission>,
    gathers_until: Millis,
}

impl Unspread {
    pub fn push(&mut self, submission: Submission) {
        self.submissions.push(submission);
    }
}

impl Pool {
    pub fn spread_deadline(&self) -> Option<Millis> {
        (!self.unspread.submissions.is_empty()).then_some(self.unspread.gathers_until)
    }

    pub fn spread_if_due(&mut self, cx: &mut Context, facts: Facts) {
        if self.spread_deadline().is_some_and(|due| due <= cx.now)
            || self.unspread.submissions.len() >= WORTH_A_MESSAGE
        {
            self.spread(cx, facts);
        }
    }

    /// Hints leave first, so that they are ahead of any block with their transfers.
    pub fn spread(&mut self, cx: &mut Context, facts: Facts) {
        for chunk in std::mem::take(&mut self.unspread.submissions).chunks(GOSSIP_TRANSFERS) {
            let is_hinted = |transfer: &Transfer| {
                transfer.mode.rules().is_hinted && cx.seat.chain.lane_of(transfer).is_some()
            };
            let hinted = chunk.iter().filter(|submission| submission.hint);
            let hinted = hinted.map(|submission| *submission.transfer.transfer());
            let hints: Vec<_> = hinted.filter(is_hinted).collect();
            if let Some(coordinator) = facts.lanes.serving(cx.seat.shard) {
                for hints in hints.chunks(HINTS_PER_MESSAGE) {
                    cx.tell(coordinator, ToCoordinator::Hints(hints.to_vec()));
                }
            }
            let signed = chunk.iter().map(|submission| submission.transfer.signed());
            cx.send(Recipients::All, PeerMessage::Gossip(signed.collect()));
            self.unspread.gathers_until = cx.now.plus(cx.timing.gossip_ms);
        }
    }

    /// No block has come for a while, perhaps because only this validator has work.
    pub(super) fn gossip_work_again(
        &mut self,
        cx: &mut Context,
        facts: Facts,
        has_seen_proposal: bool,
    ) {
        self.spread(cx, facts);
        self.repeats.count = self.repeats.count.saturating_add(1);
        let room = if self.repeats.count.is_power_of_two() {
            REGOSSIP_TRANSFERS
        } else {
            1
        };
        let transfers = self.mempool.select(room);
        // If no leader has proposed these, their gossip was lost.
        if self.repeats.count == 1 && !has_seen_proposal {
            self.gossip_waiting_again(cx, &transfers, cx.now);
        }
        let transfers: Vec<_> = transfers.iter().map(VerifiedTransfer::signed).collect();
        // A live leader is the only one who needs it. If all told all, a slow height would cost N².
        let is_stuck = facts.engine.record().timed_out || !facts.engine.may_sign();
        let leader = facts.engine.leader();
        let to = if is_stuck || leader == cx.seat.index {
            Recipients::All
        } else {
            Recipients::one(leader)
        };
        if !transfers.is_empty() {
            cx.send(to, PeerMessage::Gossip(transfers));
        }
        // A batch can be large and the coordinator sends it to everyone, so this is a last resort.
        self.repeats.stuck_count = self.repeats.stuck_count.saturating_add(is_stuck.into());
        if is_stuck && self.repeats.stuck_count.is_power_of_two() {
            let firsts = facts
                .lanes
                .proposable_batches(facts.head.state.tip())
                .map(|run| run[0]);
            if let Some(batch) = firsts
                .min_by_key(|batch| batch.items().len())
                .map(|batch| batch.certified())
            {
                cx.send(Recipients::All, PeerMessage::Batch(batch.into()));
            }
        }
    }

    /// If blocks still take a sender's transfers while later ones have waited here for `waited_ms`,
    /// each leader may hold only the next few.
    pub fn gossip_stranded_again(&mut self, cx: &mut Context, facts: Facts, waited_ms: u64) {
        let is_recent = cx.now.since(facts.head.finalized_at) < waited_ms;
        if let Some(block) = facts.head.last_block.clone().filter(|_| is_recent) {
            let arrived_by = Millis(cx.now.0.saturating_sub(waited_ms));
            self.gossip_waiting_again(cx, block.body.transfers(), arrived_by);
        }
    }

    /// Gossips the waiting transfers of the senders of `earlier`. Where gossip was lost, a sender's
    /// nonces may be spread over the validators, and would become executable one at a time.
    fn gossip_waiting_again(
        &mut self,
        cx: &mut Context,
        earlier: &[VerifiedTransfer],
        arrived_by: Millis,
    ) {
        if cx.now < self.repeats.waiting_not_before {
            return;
        }
        let senders = earlier.iter().map(|each| each.transfer().from).collect();
        let waiting = (self.mempool).waiting_of(&senders, arrived_by, REGOSSIP_WAITING);
        if !waiting.is_empty() {
            self.repeats.waiting_not_before = cx.now.plus(REGOSSIP_WAITING_EVERY_MS);
            cx.send(Recipients::All, PeerMessage::Gossip(waiting));
        }
    }
}
