//! One validator's handling of a view's votes: it casts them, relays them, or adds them up into
//! quorum certificates.
//!
//! Certificates travel down the links by which votes came up, and a vote that comes late is
//! answered with the certificate. So no phase spends a message on a validator that is silent.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use proxima_digest::Summary;
use proxima_ledger::{
    BlockHash, Certificate, Hash, Millis, OwnVote, Phase, Statement, ValidatorIndex, View,
};

use crate::{
    Closeness, Message, Misconduct, Notice, Output, Proposal, Recipients, Seat, Timing, Votes,
    grace::Grace, routing::Route, tally::Tally,
};

/// What a round needs from the engine during one step.
pub(crate) struct Step<'a> {
    pub now: Millis,
    pub seat: &'a Seat,
    pub timing: &'a Timing,
    pub grace: &'a mut Grace,
    /// When the view times out, if its timer runs.
    pub view_deadline: Option<Millis>,
    /// Validators that missed their last wait, and have sent no vote since.
    pub absent: &'a mut BTreeSet<ValidatorIndex>,
    pub outputs: &'a mut Vec<Output>,
}

impl Step<'_> {
    pub(crate) fn send(&mut self, to: Recipients, message: Message) {
        if !to.is_none() {
            self.outputs.push(Output::Send { to, message });
        }
    }

    pub(crate) fn accuse(&mut self, culprit: ValidatorIndex, what: Misconduct) {
        self.outputs
            .push(Output::Notice(Notice::Misconduct { culprit, what }));
    }
}

/// One phase's state.
#[derive(Default)]
struct PhaseVotes {
    /// Only all-to-all routing can have more than one block, and then one a sender at most.
    tallies: BTreeMap<BlockHash, Tally>,
    senders: BTreeMap<ValidatorIndex, BlockHash>,
    certificate: Option<Certificate>,
    /// A relay: the children (and itself) still to be heard, and how many sums it has sent up.
    awaited: BTreeSet<ValidatorIndex>,
    relayed: usize,
    /// The end of the leader's grace, or of a relay's wait.
    wait_until: Option<Millis>,
}

/// The votes that one validator has collected in one view.
pub(crate) struct Round {
    pub view: View,
    pub leader: ValidatorIndex,
    pub proposal: Option<Arc<Proposal>>,
    /// The block proposed. A leader knows it after a restart too, from its own vote.
    pub block: Option<BlockHash>,
    /// When the proposal was taken.
    proposed_at: Option<Millis>,
    /// The last that was cast in this view, since this process started.
    pub own_vote: Option<OwnVote>,
    route: Route,
    /// Where votes go. It moves towards the leader when a relay seems to drop them.
    upstream: ValidatorIndex,
    detour_at: Option<Millis>,
    /// The last votes sent to a relay, in case it has to be gone round.
    sent_up: Option<Votes>,
    is_relay: bool,
    phases: BTreeMap<Phase, PhaseVotes>,
}

impl Round {
    pub(crate) fn new(seat: &Seat, beacon: Hash, view: View, leader: ValidatorIndex) -> Self {
        let route = Route::of(seat, beacon, view, leader);
        Self {
            view,
            leader,
            proposal: None,
            block: None,
            proposed_at: None,
            own_vote: None,
            route,
            upstream: route.above(seat.index, leader),
            detour_at: None,
            sent_up: None,
            is_relay: false,
            phases: BTreeMap::new(),
        }
    }

    pub(crate) fn upstream(&self) -> ValidatorIndex {
        self.upstream
    }

    pub(crate) fn next_deadline(&self) -> Option<Millis> {
        self.phases
            .values()
            .filter_map(|phase| phase.wait_until)
            .chain(self.detour_at)
            .min()
    }

    /// The certificates of this view, earliest phase first.
    pub(crate) fn certificates(&self) -> impl DoubleEndedIterator<Item = &Certificate> {
        self.phases
            .values()
            .filter_map(|phase| phase.certificate.as_ref())
    }

    /// Takes the view's verified proposal from `sender`, and passes it down.
    pub(crate) fn accept(
        &mut self,
        step: &mut Step,
        sender: ValidatorIndex,
        proposal: Arc<Proposal>,
        block: BlockHash,
    ) {
        (self.proposal, self.block) = (Some(proposal.clone()), Some(block));
        self.proposed_at.get_or_insert(step.now);
        if sender == self.leader && self.upstream != self.leader {
            // The leader has gone round this validator's relay, and will reach its children too.
            self.upstream = self.leader;
            return;
        }
        let below = self.route.below(step.seat.index, self.leader);
        if let Recipients::Some(children) = &below
            && !children.is_empty()
            && step.seat.index != self.leader
        {
            self.is_relay = true;
            let present: Vec<_> = children
                .iter()
                .copied()
                .filter(|child| !step.absent.contains(child))
                .collect();
            self.await_votes(step, Phase::Prepare, present);
        }
        step.send(below, Message::Proposal(proposal));
    }

    /// Starts this validator's own new vote on its way.
    pub(crate) fn cast(&mut self, step: &mut Step, votes: Votes) {
        self.own_vote = Some(OwnVote {
            signer: step.seat.index,
            statement: votes.statement,
            signature: votes.signature,
        });
        if matches!(self.route, Route::AllToAll) {
            step.send(Recipients::All, Message::Votes(votes.clone().into()));
        }
        if self.certifies(step.seat) || self.is_relay {
            step.outputs
                .push(Output::Loopback(Message::Votes(votes.into())));
        } else {
            self.send_up(step, votes);
        }
    }

    /// Sends an earlier vote again, past every relay.
    pub(crate) fn recast(&mut self, step: &mut Step, votes: Votes) {
        if self.certifies(step.seat) {
            return self.cast(step, votes);
        }
        (self.upstream, self.detour_at) = (self.leader, None);
        step.send(Recipients::one(self.leader), Message::Votes(votes.into()));
    }

    /// A leader sends its proposal again, directly, to those whose vote it lacks.
    pub(crate) fn repeat_proposal(&self, step: &mut Step) {
        let Some(proposal) = self
            .proposal
            .clone()
            .filter(|_| step.seat.index == self.leader)
        else {
            return;
        };
        let has_voted = |peer: &ValidatorIndex| {
            self.phases.values().any(|phase| {
                phase.senders.contains_key(peer)
                    || phase.tallies.values().any(|tally| tally.contains(*peer))
            })
        };
        let silent = step.seat.peers().filter(|peer| !has_voted(peer)).collect();
        step.send(Recipients::Some(silent), Message::Proposal(proposal));
    }

    /// Takes votes of this view. Gives the certificate that they complete, if they do.
    pub(crate) fn on_votes(
        &mut self,
        step: &mut Step,
        sender: ValidatorIndex,
        mut votes: Votes,
    ) -> Option<Certificate> {
        let Statement { phase, block, .. } = votes.statement;
        if !self.wants(step.seat, sender, &votes) {
            return None;
        }
        let state = self.phases.entry(phase).or_default();
        let is_first = !state.senders.contains_key(&sender);
        if *state.senders.entry(sender).or_insert(block) != block {
            return None;
        }
        state.awaited.remove(&sender);
        let is_late = state.certificate.is_some();
        if is_first {
            self.read_report(step, sender, &mut votes);
        }
        if is_late {
            self.answer_late(step, sender);
            return None;
        }
        let state = self.phases.entry(phase).or_default();
        let tally = state
            .tallies
            .entry(block)
            .or_insert_with(|| Tally::new(votes.statement));
        tally.own_vote = self.own_vote;
        if !tally.add(step.seat, sender, votes) {
            return None;
        }
        if self.certifies(step.seat) {
            return self.try_certify(step, phase, block, true);
        }
        let state = self.phases.entry(phase).or_default();
        if state.awaited.is_empty() && state.relayed == 0 {
            self.relay(step, phase);
        } else {
            // Latecomers are gathered for a moment too, so that they share a message.
            state
                .wait_until
                .get_or_insert(step.now.plus(step.timing.grace_ms));
        }
        None
    }

    /// Notes a verified certificate that is not final, and passes it down.
    pub(crate) fn on_certificate(&mut self, step: &mut Step, certificate: Certificate) {
        let phase = certificate.statement.phase;
        let voters = self.voters(step.seat, phase);
        let state = self.phases.entry(phase).or_default();
        (state.certificate, state.wait_until) = (Some(certificate.clone()), None);
        self.detour_at = None;
        if let Some(next) = step.seat.rule().next_phase(phase).filter(|_| self.is_relay) {
            self.await_votes(step, next, voters.clone());
        }
        step.send(Recipients::Some(voters), Message::Certificate(certificate));
    }

    /// The validators that expect the finality certificate from this validator.
    pub(crate) fn dependants(&self, seat: &Seat) -> Recipients {
        match (self.route, self.route.below(seat.index, self.leader)) {
            (Route::AllToAll, _) => Recipients::none(),
            (_, Recipients::All) => Recipients::All,
            (_, Recipients::Some(children)) => {
                let voters = self
                    .phases
                    .keys()
                    .flat_map(|phase| self.voters(seat, *phase));
                let all: BTreeSet<_> = voters.chain(children).collect();
                Recipients::Some(all.into_iter().collect())
            }
        }
    }

    /// Ends the waits that are over. Gives the certificate that this completes, if any.
    pub(crate) fn tick(&mut self, step: &mut Step) -> Option<Certificate> {
        if step.now.fires(&mut self.detour_at) {
            self.detour(step);
        }
        let now = step.now;
        let phase = (self.phases.iter_mut())
            .find_map(|(phase, state)| now.fires(&mut state.wait_until).then_some(*phase))?;
        if !self.certifies(step.seat) {
            self.relay(step, phase);
            return None;
        }
        let block = self.block?;
        let tally = self.phases.get(&phase)?.tallies.get(&block)?;
        step.absent
            .extend(step.seat.peers().filter(|peer| !tally.contains(*peer)));
        self.try_certify(step, phase, block, false)
    }

    fn certifies(&self, seat: &Seat) -> bool {
        seat.index == self.leader || matches!(self.route, Route::AllToAll)
    }

    fn wants(&self, seat: &Seat, sender: ValidatorIndex, votes: &Votes) -> bool {
        let is_own = votes.signers == [sender];
        let is_for_proposal = self.block == Some(votes.statement.block);
        seat.rule().phases.contains(&votes.statement.phase)
            && match self.route {
                // Votes may overtake the proposal here.
                Route::AllToAll => is_own,
                Route::Flat => is_own && is_for_proposal && self.certifies(seat),
                Route::Tree(_) => {
                    is_for_proposal
                        && (self.is_relay || self.certifies(seat))
                        && votes.signers.is_sorted_by(|left, right| left < right)
                        && votes
                            .signers
                            .last()
                            .is_some_and(|last| seat.committee.contains(*last))
                }
            }
    }

    /// Notes the reported distance, and turns a digest into a summary that can be merged.
    fn read_report(&self, step: &mut Step, sender: ValidatorIndex, votes: &mut Votes) {
        let Some(reference) = self
            .proposal
            .as_ref()
            .map(|proposal| proposal.header.transfers.digest)
        else {
            return;
        };
        let block_items = step.seat.chain.genesis().block_items;
        match votes.report {
            // A guess may hold strangers as well as the block's own transfers.
            Closeness::Digest(digest) if digest.is_plausible(2 * block_items + 16) => {
                let distance = digest.distance(&reference);
                step.outputs.push(Output::Notice(Notice::Distance {
                    validator: sender,
                    distance,
                }));
                votes.report =
                    Summary::of(digest, reference).map_or(Closeness::None, Closeness::Summary);
            }
            Closeness::Summary(summary)
                if (1..=votes.signers.len()).contains(&(summary.count() as usize)) =>
            {
                let distance = summary.mean_squared_distance().sqrt();
                if step.seat.index == self.leader {
                    step.outputs.push(Output::Notice(Notice::GroupDistance {
                        validators: summary.count(),
                        distance,
                    }));
                }
            }
            _ => votes.report = Closeness::None,
        }
    }

    fn answer_late(&self, step: &mut Step, sender: ValidatorIndex) {
        if let Some(latest) = self.certificates().next_back()
            && sender != step.seat.index
            && !matches!(self.route, Route::AllToAll)
        {
            step.send(
                Recipients::one(sender),
                Message::Certificate(latest.clone()),
            );
        }
    }

    /// The others who sent votes in a phase, and so wait for its certificate from here.
    fn voters(&self, seat: &Seat, phase: Phase) -> Vec<ValidatorIndex> {
        let state = self
            .phases
            .get(&phase)
            .filter(|_| !matches!(self.route, Route::AllToAll));
        let senders = state
            .into_iter()
            .flat_map(|state| state.senders.keys().copied());
        senders.filter(|sender| *sender != seat.index).collect()
    }

    fn try_certify(
        &mut self,
        step: &mut Step,
        phase: Phase,
        block: BlockHash,
        may_wait: bool,
    ) -> Option<Certificate> {
        let committee = &step.seat.committee;
        let state = self.phases.get_mut(&phase)?;
        let tally = state.tallies.get_mut(&block)?;
        let hopes_for_all = may_wait
            && step.seat.rule().has_fast_path
            && phase == Phase::Prepare
            && tally.count() < committee.size()
            && step.absent.is_empty()
            && !tally.has_seen_bad_shares();
        if hopes_for_all {
            if tally.count() >= committee.quorum() {
                state.wait_until.get_or_insert_with(|| {
                    let took_ms = self.proposed_at.map_or(0, |at| step.now.since(at));
                    let left_ms = step.view_deadline.map_or(0, |end| end.since(step.now));
                    let grace_ms = step.grace.after_quorum(took_ms, left_ms);
                    step.now.plus(grace_ms.max(step.timing.grace_ms))
                });
            }
            return None;
        }
        let certificate = tally.certify(step.seat, committee.quorum());
        for culprit in tally.take_culprits() {
            step.accuse(culprit, Misconduct::BadVotes);
        }
        certificate
    }

    fn await_votes(&mut self, step: &mut Step, phase: Phase, children: Vec<ValidatorIndex>) {
        let Route::Tree(tree) = self.route else {
            return;
        };
        let state = self.phases.entry(phase).or_default();
        let expected = children.into_iter().chain([step.seat.index]);
        state.awaited = expected
            .filter(|sender| !state.senders.contains_key(sender))
            .collect();
        let wait_ms = step
            .timing
            .relay_ms
            .saturating_mul(tree.levels_below(step.seat.index));
        state.wait_until = Some(step.now.plus(wait_ms));
    }

    /// Sends up, as one share, the good votes that have not gone up yet.
    fn relay(&mut self, step: &mut Step, phase: Phase) {
        let Some(state) = self.phases.get_mut(&phase) else {
            return;
        };
        state.wait_until = None;
        let missed = std::mem::take(&mut state.awaited);
        step.absent
            .extend(missed.into_iter().filter(|child| *child != step.seat.index));
        let Some(tally) = state.tallies.values_mut().next() else {
            return;
        };
        tally.verify(step.seat);
        for culprit in tally.take_culprits() {
            step.accuse(culprit, Misconduct::BadVotes);
        }
        let (fresh, relayed) = tally.verified_since(step.seat, state.relayed);
        state.relayed = relayed;
        if let Some(votes) = fresh {
            self.send_up(step, votes);
        }
    }

    fn send_up(&mut self, step: &mut Step, votes: Votes) {
        step.send(
            Recipients::one(self.upstream),
            Message::Votes(votes.clone().into()),
        );
        if let Route::Tree(tree) = self.route
            && self.upstream != self.leader
        {
            // Time for every relay above to wait out its subtree, and for the way back. Those
            // nearer the leader go round first, and take their subtrees' votes with them.
            let levels = tree.levels_below(self.leader) + tree.depth(self.upstream);
            self.detour_at
                .get_or_insert(step.now.plus(step.timing.relay_ms.saturating_mul(levels)));
            self.sent_up = Some(votes);
        }
    }

    /// No certificate came, so everything sent up in the last phase goes to the next relay above.
    fn detour(&mut self, step: &mut Step) {
        self.upstream = self.route.above(self.upstream, self.leader);
        let Some(last) = self.sent_up.take() else {
            return;
        };
        match self
            .phases
            .get_mut(&last.statement.phase)
            .filter(|_| self.is_relay)
        {
            Some(state) => {
                state.relayed = 0;
                self.relay(step, last.statement.phase);
            }
            None => self.send_up(step, last),
        }
    }
}
