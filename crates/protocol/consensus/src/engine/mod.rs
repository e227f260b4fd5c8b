//! Agreement on one height after another.

mod proposals;
mod timeouts;
mod votes;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use proxima_digest::{Bloom, Digest};
use proxima_ledger::{
    BlockHash, Certificate, Hash, Header, Height, LeaderSchedule, Millis, Phase, Signer,
    ValidatorIndex, View, ViewChangeProof, codec,
};

use crate::{
    Choice, Justification, Message, Output, Proposal, Recipients, SafetyRecord, Seat, Timing,
    grace::Grace,
    pacemaker::Pacemaker,
    round::{Round, Step},
    safety_rules::SafetyRules,
    view_timer::ViewTimer,
};

/// After so many resends in a view, the pauses between copies of its proposal double.
const STEADY_PROPOSAL_RESENDS: u32 = 4;

/// One validator's part in agreement.
///
/// Call [`Engine::tick`] after every other call and at [`Engine::next_deadline`], then carry out
/// [`Engine::take_outputs`]. It starts muted: see [`Engine::set_muted`].
pub struct Engine {
    seat: Seat,
    timing: Timing,
    timer: ViewTimer,
    grace: Grace,
    safety: SafetyRules,
    absent: BTreeSet<ValidatorIndex>,
    outputs: Vec<Output>,
    defers_votes: bool,
    now: Millis,
    height: HeightState,
    round: Round,
}

/// What is forgotten when a height is final.
struct HeightState {
    leader_schedule: LeaderSchedule,
    beacon: Hash,
    pacemaker: Pacemaker,
    /// The blocks held whole and checked, each with the digest of this validator's first guess.
    held: BTreeMap<BlockHash, Digest>,
    /// A HotStuff proposal that overtook the timeouts which open its view.
    early_proposal: Option<Arc<Proposal>>,
    /// The end of the block interval, while it lasts.
    quiet_until: Option<Millis>,
    /// When the current view's timer first ran.
    view_started: Option<Millis>,
    view_deadline: Option<Millis>,
    resend_at: Option<Millis>,
    /// The last view that had a resend, and how many it had.
    resends: (View, u32),
    /// The record's last vote has yet to be signed and cast.
    has_deferred_vote: bool,
    has_work: bool,
    is_decided: bool,
}

impl HeightState {
    fn after(seat: &Seat, parent: &Header, quiet_until: Option<Millis>) -> Self {
        Self {
            leader_schedule: LeaderSchedule::after(parent, &seat.committee),
            beacon: parent.beacon.value,
            pacemaker: Pacemaker::default(),
            held: BTreeMap::new(),
            early_proposal: None,
            quiet_until,
            view_started: None,
            view_deadline: None,
            resend_at: None,
            resends: (View(0), 0),
            has_deferred_vote: false,
            has_work: false,
            is_decided: false,
        }
    }

    fn stop_timers(&mut self) {
        (self.view_started, self.view_deadline, self.resend_at) = (None, None, None);
    }

    fn round(&self, seat: &Seat, record: &SafetyRecord) -> Round {
        let mut round = Round::new(
            seat,
            self.beacon,
            record.view,
            self.leader_schedule.leader(record.view),
        );
        round.block = record
            .last_vote
            .filter(|vote| vote.view == record.view)
            .map(|vote| vote.block);
        round
    }
}

impl Engine {
    /// Starts on the height after `parent`, with the last durable record.
    pub fn new(
        seat: Seat,
        signer: Arc<dyn Signer>,
        timing: Timing,
        record: SafetyRecord,
        parent: &Header,
        now: Millis,
    ) -> Self {
        let mut safety = SafetyRules::new(seat.clone(), signer, record);
        safety.start_height(parent.height.next());
        let height = HeightState::after(&seat, parent, None);
        let round = height.round(&seat, safety.record());
        Self {
            timer: ViewTimer::new(timing, &seat.committee),
            grace: Grace::default(),
            seat,
            timing,
            safety,
            absent: BTreeSet::new(),
            outputs: Vec::new(),
            defers_votes: false,
            now,
            height,
            round,
        }
    }

    /// Moves on to the height after `parent`, which is final.
    pub fn start_height(&mut self, now: Millis, parent: &Header) {
        self.now = now;
        self.safety.start_height(parent.height.next());
        self.height = HeightState::after(
            &self.seat,
            parent,
            Some(now.plus(self.timing.block_interval_ms)),
        );
        self.round = self.height.round(&self.seat, self.safety.record());
    }

    /// Replaces [`Timing::block_interval_ms`], from the next height on.
    pub fn set_block_interval(&mut self, interval_ms: u64) {
        self.timing.block_interval_ms = interval_ms;
    }

    /// Whether this height's block interval is still running.
    pub fn is_between_blocks(&self) -> bool {
        self.height.quiet_until.is_some()
    }

    /// Lets this height's leader propose at once. A view timer that is set already stays as it is.
    pub fn end_block_interval(&mut self) {
        self.height.quiet_until = None;
    }

    /// Whether [`Timing::grace_ms`] is only the least, and grows with the time that quorums take.
    pub fn set_adaptive_grace(&mut self, is_adaptive: bool) {
        self.grace.is_adaptive = is_adaptive;
    }

    /// Leaves each prepare vote unsigned until [`Engine::cast_deferred_vote`], which the owner must
    /// call by the time that the vote's record is durable. Signing can then overlap with storing.
    pub fn defer_votes(&mut self) {
        self.defers_votes = true;
        // An earlier process may have stopped between storing its vote and signing it.
        let record = self.safety.record();
        self.height.has_deferred_vote = record.votes.len() == 1 && !record.timed_out;
    }

    /// Whether [`Engine::cast_deferred_vote`] would sign a vote.
    pub fn has_deferred_vote(&self) -> bool {
        self.height.has_deferred_vote && self.may_sign()
    }

    /// The height being decided.
    pub fn height(&self) -> Height {
        self.safety.record().height
    }

    pub fn view(&self) -> View {
        self.round.view
    }

    pub fn leader(&self) -> ValidatorIndex {
        self.round.leader
    }

    /// The validator that passed this one the proposal, and pushes what it lacks.
    pub fn upstream(&self) -> ValidatorIndex {
        self.round.upstream()
    }

    pub fn record(&self) -> &SafetyRecord {
        self.safety.record()
    }

    pub fn may_sign(&self) -> bool {
        self.safety.may_sign()
    }

    /// While it is muted it signs nothing, and still follows what the others decide.
    pub fn set_muted(&mut self, is_muted: bool) {
        self.safety.set_muted(is_muted);
    }

    /// Signs nothing up to and including `height`, also after a restart.
    pub fn abstain_through(&mut self, height: Height) {
        self.safety.abstain_through(height);
        self.persist(None);
    }

    /// Signs again from the current height on, whatever it may have signed here before.
    pub fn stop_abstaining(&mut self) {
        self.safety.stop_abstaining();
        self.persist(None);
    }

    /// How long an answer may take before it is worth asking again, going by recent heights.
    pub fn resend_ms(&self) -> u64 {
        self.timer.resend_ms(self.view())
    }

    /// Whether there is anything to put in a block. An idle shard runs no timer.
    pub fn set_has_work(&mut self, has_work: bool) {
        self.height.has_work = has_work;
    }

    pub fn take_outputs(&mut self) -> Vec<Output> {
        std::mem::take(&mut self.outputs)
    }

    pub fn next_deadline(&self) -> Option<Millis> {
        let HeightState {
            quiet_until,
            view_deadline,
            resend_at,
            is_decided,
            ..
        } = self.height;
        let deadlines = [
            quiet_until,
            view_deadline,
            resend_at,
            self.round.next_deadline(),
        ];
        deadlines
            .into_iter()
            .flatten()
            .min()
            .filter(|_| !is_decided)
    }

    /// Takes a message from an authenticated validator. Those for other heights are the owner's
    /// to keep or answer; here they only show that a voter is back.
    pub fn on_message(&mut self, now: Millis, sender: ValidatorIndex, message: Message) {
        self.now = now;
        self.cast_deferred_vote();
        if let Message::Votes(votes) = &message
            && !self.absent.is_empty()
        {
            self.absent.remove(&sender);
            for signer in votes.signers.iter().take(self.seat.committee.size()) {
                self.absent.remove(signer);
            }
        }
        if message.height() != self.height() || self.height.is_decided {
            return;
        }
        let verdict = match message {
            Message::Proposal(proposal) => self.on_proposal(sender, proposal),
            Message::Votes(votes) => {
                self.on_votes(sender, *votes);
                Ok(())
            }
            Message::Certificate(certificate) => self.on_certificate(certificate),
            Message::Timeout(timeout) if timeout.signed.signer == sender => {
                self.on_timeout(timeout)
            }
            Message::Timeout(_) => Ok(()),
            Message::NewView(timeouts) => self.on_new_view(timeouts),
        };
        if let Err(what) = verdict {
            self.with_round(|_, step| step.accuse(sender, what));
        }
    }

    /// Says that a block of this height is held whole, and executes to its header.
    pub fn hold(&mut self, now: Millis, block: BlockHash, first_guess: Digest) {
        self.now = now;
        self.height.held.entry(block).or_insert(first_guess);
        self.vote_if_able();
    }

    /// What this validator should propose now, if it leads and the time has come.
    pub fn proposal_wanted(&self) -> Option<Choice> {
        if self.round.leader != self.seat.index
            || self.height.is_decided
            || !self.safety.may_vote(Phase::Prepare)
        {
            return None;
        }
        match &self.safety.record().opened_by {
            // Work or not: validators hold timeouts, and only a block lets them rest.
            Some(timeouts) => Some(timeouts.choice(&self.seat)),
            None => {
                (self.height.has_work && self.height.quiet_until.is_none()).then_some(Choice::Any)
            }
        }
    }

    /// Proposes a held block that meets [`Engine::proposal_wanted`], and votes for it. `block` is the
    /// hash of `header`.
    pub fn propose(
        &mut self,
        now: Millis,
        block: BlockHash,
        header: Header,
        bloom: Bloom,
        parent_certificate: Option<Certificate>,
    ) {
        self.now = now;
        let opened_by = self.safety.record().opened_by.clone();
        let justification = match (opened_by, self.seat.rule().view_change) {
            (None, _) => Justification::FirstView,
            (Some(timeouts), ViewChangeProof::HighestCertificate) => {
                Justification::Highest(timeouts.lock_certificate.clone())
            }
            (Some(timeouts), ViewChangeProof::Timeouts) => Justification::Timeouts(timeouts),
        };
        if !self.safety.prepare(block, prepared_in(&justification)) {
            // Only a HotStuff lock above the quorum's highest certificate gets here.
            return self.time_out(self.view());
        }
        let Some(signature) = self.safety.sign_proposal() else {
            return;
        };
        self.persist(Some(block));
        let (view, own) = (self.view(), self.seat.index);
        let proposal = Arc::new(Proposal {
            view,
            header,
            bloom,
            justification,
            parent_certificate,
            signature,
        });
        self.with_round(|round, step| round.accept(step, own, proposal, block));
        self.cast_or_defer();
    }

    /// Fires the timers that are due, and starts or stops them as the state asks.
    pub fn tick(&mut self, now: Millis) {
        self.now = now;
        now.fires(&mut self.height.quiet_until);
        while !self.height.is_decided && self.round.next_deadline().is_some_and(|due| due <= now) {
            if let Some(certificate) = self.with_round(Round::tick) {
                self.on_verified(certificate);
            }
        }
        let record = self.safety.record();
        let has_signed = record.timed_out || record.view > View(0) || !record.votes.is_empty();
        if self.height.is_decided
            || !self.safety.may_sign()
            || !(has_signed || self.height.has_work)
        {
            return self.height.stop_timers();
        }
        if now.fires(&mut self.height.view_deadline) {
            self.time_out(self.view());
        }
        if now.fires(&mut self.height.resend_at) {
            self.resend();
        }
        let start = self.height.quiet_until.unwrap_or(now);
        self.height.view_started.get_or_insert(start);
        let resend_ms = self.resend_ms();
        self.height.resend_at.get_or_insert(start.plus(resend_ms));
        if !self.safety.record().timed_out {
            let length_ms = self.timer.length_ms(self.view());
            self.height
                .view_deadline
                .get_or_insert(start.plus(length_ms));
        }
    }

    fn resend(&mut self) {
        if let Some(timeouts) = self.safety.record().opened_by.clone() {
            self.outputs.push(Output::Send {
                to: Recipients::All,
                message: Message::NewView(timeouts),
            });
        }
        if let Some(timeout) = self.safety.standing_timeout() {
            self.broadcast_timeout(timeout);
        }
        // A large proposal takes a narrow link longer than the pause between resends, and its copies
        // would hold up the timeouts behind them for ever. So they come ever more seldom.
        let view = self.view();
        let (counted_view, resends) = &mut self.height.resends;
        *resends = if *counted_view == view {
            resends.saturating_add(1)
        } else {
            1
        };
        *counted_view = view;
        if *resends <= STEADY_PROPOSAL_RESENDS || resends.is_power_of_two() {
            self.with_round(|round, step| round.repeat_proposal(step));
        }
        self.resend_votes();
    }

    fn persist(&mut self, block: Option<BlockHash>) {
        self.outputs.push(Output::Persist {
            record: codec::encode(self.safety.record()),
            block,
        });
    }

    fn with_round<T>(&mut self, act: impl FnOnce(&mut Round, &mut Step) -> T) -> T {
        let Self {
            seat,
            timing,
            grace,
            height,
            absent,
            outputs,
            now,
            round,
            ..
        } = self;
        act(
            round,
            &mut Step {
                now: *now,
                seat,
                timing,
                grace,
                view_deadline: height.view_deadline,
                absent,
                outputs,
            },
        )
    }
}

fn prepared_in(justification: &Justification) -> Option<View> {
    match justification {
        Justification::Highest(certificate) => certificate.as_ref().map(|each| each.statement.view),
        Justification::FirstView | Justification::Timeouts(_) => None,
    }
}
