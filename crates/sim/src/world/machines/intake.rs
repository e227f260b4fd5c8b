//! Transfers on their way into a mempool: their signatures are checked beside the replica's thread.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use proxima_ledger::{SignedTransfer, ValidatorIndex};
use proxima_replica::{GOSSIP_VERIFIED_TOGETHER, PROPOSAL_PATIENCE_MS, Refusal, Submission};

use super::{Occurrence, Task, Thread};
use crate::{
    Cost,
    world::{Links, Micros, NodeId, Watcher, World, node::Input},
};

/// Numbers a request of users' transfers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RequestId(pub(crate) u64);

/// A validator's answer to each transfer of a request.
pub type Answers = Vec<Result<(), Refusal>>;

/// The gossip that is not yet in a validator's mempool, and the proposals that wait for it.
#[derive(Default)]
pub(super) struct Intake {
    peers: BTreeMap<ValidatorIndex, PeerGossip>,
    /// Frames of gossip are numbered as they come.
    numbered: u64,
    open: BTreeSet<u64>,
    /// Each with the first number that was given out after it came, and when it goes regardless.
    proposals: VecDeque<(u64, Micros, Input)>,
}

/// One batch of a peer's is checked at a time.
#[derive(Default)]
struct PeerGossip {
    waiting: VecDeque<(u64, Vec<SignedTransfer>)>,
    in_batch: Vec<u64>,
}

impl<L: Links, W: Watcher> World<L, W> {
    /// Has a request of users' transfers reach a validator at `at`.
    pub(crate) fn post(
        &mut self,
        at: Micros,
        node: NodeId,
        request: RequestId,
        submissions: Vec<Submission>,
    ) {
        self.occur(at, node, Occurrence::Posted(request, submissions));
    }

    /// The next request that has been answered.
    pub(crate) fn take_answers(&mut self) -> Option<(RequestId, Answers)> {
        self.machines.as_mut()?.answers.pop_front()
    }

    pub(super) fn on_posted(&mut self, id: NodeId, request: RequestId, batch: Vec<Submission>) {
        if !self.replica(id).is_some_and(|replica| replica.has_room()) {
            let refusals = vec![Err(Refusal::PoolFull); batch.len()];
            return self.answer(request, refusals);
        }
        let (now, count) = (self.now, batch.len());
        let (machine, costs) = self.machine(id);
        let cost_ns = costs.ns(Cost::ParseTransfer, count) + costs.transfers_ns(count);
        let checked_at = machine.processor.run(now, Thread::Signatures, cost_ns);
        self.occur(
            checked_at,
            id,
            Occurrence::ready(Task::Admit(request, batch)),
        );
    }

    pub(super) fn answer(&mut self, request: RequestId, answers: Answers) {
        if let Some(machines) = &mut self.machines {
            machines.answers.push_back((request, answers));
        }
    }

    pub(super) fn defer_gossip(
        &mut self,
        id: NodeId,
        from: ValidatorIndex,
        transfers: Vec<SignedTransfer>,
    ) {
        let intake = &mut self.machine(id).0.intake;
        let peer = intake.peers.entry(from).or_default();
        peer.waiting.push_back((intake.numbered, transfers));
        intake.open.insert(intake.numbered);
        intake.numbered += 1;
        if peer.in_batch.is_empty() {
            self.gather_gossip(id, from);
        }
    }

    pub(super) fn defer_proposal(&mut self, id: NodeId, proposal: Input) {
        let due = self.now.plus_ms(PROPOSAL_PATIENCE_MS);
        let intake = &mut self.machine(id).0.intake;
        intake.proposals.push_back((intake.numbered, due, proposal));
        if !intake.open.is_empty() {
            self.occur(due, id, Occurrence::ProposalDue);
        }
        self.release_proposals(id);
    }

    /// A peer's batch has been checked, or had nothing worth checking. The next one may begin.
    pub(super) fn gather_gossip(&mut self, id: NodeId, from: ValidatorIndex) {
        let machine = self.machine(id).0;
        let peer = machine.intake.peers.entry(from).or_default();
        for number in peer.in_batch.drain(..) {
            machine.intake.open.remove(&number);
        }
        let mut batch = Vec::new();
        while batch.len() < GOSSIP_VERIFIED_TOGETHER
            && let Some((number, transfers)) = peer.waiting.pop_front()
        {
            peer.in_batch.push(number);
            batch.extend(transfers);
        }
        let screen = (!peer.in_batch.is_empty()).then_some(Task::Screen(from, batch));
        self.release_proposals(id);
        self.machine(id).0.bulk.extend(screen);
    }

    pub(super) fn release_proposals(&mut self, id: NodeId) {
        let now = self.now;
        let machine = self.machine(id).0;
        let Intake {
            open, proposals, ..
        } = &mut machine.intake;
        let may_go = |(ahead_of, due, _): &mut (u64, Micros, Input)| {
            *due <= now || open.first().is_none_or(|first| first >= ahead_of)
        };
        while let Some((.., proposal)) = proposals.pop_front_if(may_go) {
            machine.bulk.push_back(Task::Input(proposal));
        }
    }
}
