//! Passing admitted transfers on: to peers, and as hints to their destinations.

use proxima_consensus::Recipients;
use proxima_ledger::{
    Millis, Transfer, VerifiedTransfer,
    exchange::{HINTS_PER_MESSAGE, ToCoordinator},
};

use crate::{GOSSIP_TRANSFERS, PeerMessage, Replica, Submission};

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
    /// The later deadline, for those that can wait.
    held_until: Millis,
    /// Whether a block has been proposed since the last round of gossip.
    has_missed_proposal: bool,
    /// For transfers that have been gossiped. They leave before this validator's next vote.
    hints: Vec<Transfer>,
}

impl Unspread {
    pub fn push(&mut self, submission: Submission) {
        self.submissions.push(submission);
    }

    pub fn note_proposal(&mut self) {
        self.has_missed_proposal = true;
    }
}

impl Replica {
    /// Each round of gossip wakes every peer. So while cores are scarce, transfers that no leader can
    /// use yet gather for longer: those that have just missed a proposal, and a leader's own.
    pub(crate) fn spread_deadline(&self) -> Option<Millis> {
        let unspread = &self.unspread;
        let can_wait = self.pacing.adapts_gossip
            && self.is_short_of_cores()
            && (unspread.has_missed_proposal || self.engine.leader() == self.seat.index);
        let deadline = match can_wait {
            true => unspread.held_until,
            false => unspread.gathers_until,
        };
        (!unspread.submissions.is_empty()).then_some(deadline)
    }

    pub(crate) fn spread_if_due(&mut self) {
        if self.spread_deadline().is_some_and(|due| due <= self.now)
            || self.unspread.submissions.len() >= WORTH_A_MESSAGE
        {
            self.spread();
        }
    }

    /// Hints leave first, so that they are ahead of any block with their transfers. But each message
    /// of them wakes every validator of every destination. So while cores are scarce, a few wait for
    /// the next proposal, which still leaves them a round of votes ahead of their batch.
    pub(crate) fn spread(&mut self) {
        for chunk in std::mem::take(&mut self.unspread.submissions).chunks(GOSSIP_TRANSFERS) {
            let is_hinted = |transfer: &Transfer| {
                transfer.mode.rules().is_hinted && self.seat.chain.lane_of(transfer).is_some()
            };
            let hinted = chunk.iter().filter(|submission| submission.hint);
            let hinted = hinted.map(|submission| *submission.transfer.transfer());
            self.unspread.hints.extend(hinted.filter(is_hinted));
            if !self.is_short_of_cores() || self.unspread.hints.len() >= WORTH_A_MESSAGE {
                self.send_hints();
            }
            let signed = chunk.iter().map(|submission| submission.transfer.signed());
            self.send(Recipients::All, PeerMessage::Gossip(signed.collect()));
            self.unspread.gathers_until = self.now.plus(self.timing.gossip_ms);
            self.unspread.held_until = self.now.plus(self.timing.block_interval_ms);
            self.unspread.has_missed_proposal = false;
        }
    }

    pub(crate) fn send_hints(&mut self) {
        let hints = std::mem::take(&mut self.unspread.hints);
        if let Some(coordinator) = self.coordinators.serving(self.seat.shard) {
            for chunk in hints.chunks(HINTS_PER_MESSAGE) {
                self.tell(coordinator, ToCoordinator::Hints(chunk.to_vec()));
            }
        }
    }

    /// No block has come for a while, perhaps because only this validator has work.
    pub(crate) fn gossip_work_again(&mut self) {
        self.spread();
        self.repeats.count = self.repeats.count.saturating_add(1);
        let transfers = self
            .mempool
            .select(match self.repeats.count.is_power_of_two() {
                true => REGOSSIP_TRANSFERS,
                false => 1,
            });
        // If no leader has proposed these, their gossip was lost.
        if self.repeats.count == 1 && self.candidates.first_proposal_at().is_none() {
            self.gossip_waiting_again(&transfers, self.now);
        }
        let transfers: Vec<_> = transfers.iter().map(VerifiedTransfer::signed).collect();
        // A live leader is the only one who needs it. If all told all, a slow height would cost N².
        let is_stuck = self.engine.record().timed_out || !self.engine.may_sign();
        let leader = self.engine.leader();
        let to = if is_stuck || leader == self.seat.index {
            Recipients::All
        } else {
            Recipients::one(leader)
        };
        if !transfers.is_empty() {
            self.send(to, PeerMessage::Gossip(transfers));
        }
        // A batch can be large and the coordinator sends it to everyone, so this is a last resort.
        self.repeats.stuck_count = self.repeats.stuck_count.saturating_add(is_stuck.into());
        if is_stuck && self.repeats.stuck_count.is_power_of_two() {
            let firsts = self.proposable_batches().map(|run| run[0]);
            if let Some(batch) = firsts
                .min_by_key(|batch| batch.items().len())
                .map(|batch| batch.certified())
            {
                self.send(Recipients::All, PeerMessage::Batch(batch.into()));
            }
        }
    }

    /// If blocks still take a sender's transfers while later ones have waited here for `waited_ms`,
    /// each leader may hold only the next few.
    pub(crate) fn gossip_stranded_again(&mut self, waited_ms: u64) {
        let is_recent = self.now.since(self.finalized_at) < waited_ms;
        if let Some(block) = self.last_block.clone().filter(|_| is_recent) {
            let arrived_by = Millis(self.now.0.saturating_sub(waited_ms));
            self.gossip_waiting_again(block.body.transfers(), arrived_by);
        }
    }

    /// Gossips the waiting transfers of the senders of `earlier`. Where gossip was lost, a sender's
    /// nonces may be spread over the validators, and would become executable one at a time.
    fn gossip_waiting_again(&mut self, earlier: &[VerifiedTransfer], arrived_by: Millis) {
        if self.now < self.repeats.waiting_not_before {
            return;
        }
        let senders = earlier.iter().map(|each| each.transfer().from).collect();
        let waiting = (self.mempool).waiting_of(&senders, arrived_by, REGOSSIP_WAITING);
        if !waiting.is_empty() {
            self.repeats.waiting_not_before = self.now.plus(REGOSSIP_WAITING_EVERY_MS);
            self.send(Recipients::All, PeerMessage::Gossip(waiting));
        }
    }
}
