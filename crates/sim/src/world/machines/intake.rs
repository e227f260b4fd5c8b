//! Transfers on their way into a mempool: their signatures are checked beside the replica's thread.

use std::collections::BTreeMap;

use proxima_ledger::{SignedTransfer, ValidatorIndex};
use proxima_queues::{
    Next,
    gossip::{GossipIntake, Work},
};
use proxima_replica::{Refusal, Replica, Submission};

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
    queues: GossipIntake<ValidatorIndex, SignedTransfer, Input>,
    /// The peers whose next work waits, each with the time of its [`Occurrence::IntakeDue`].
    waiting: BTreeMap<ValidatorIndex, Micros>,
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
        // Gossip that finds no room is lost, and pushed later if a block holds it.
        if (self.machine(id).0.intake.queues)
            .push_gossip(from, transfers)
            .is_ok()
        {
            self.advance_intake(id, from);
        }
    }

    pub(super) fn defer_proposal(&mut self, id: NodeId, from: ValidatorIndex, proposal: Input) {
        let now = self.now.into();
        (self.machine(id).0.intake.queues).push_proposal(now, from, proposal);
        self.advance_intake_and_waiters(id, from);
    }

    /// A peer's batch has been checked, or had nothing worth checking. The next one may begin.
    pub(super) fn end_gossip_batch(&mut self, id: NodeId, from: ValidatorIndex) {
        self.machine(id).0.intake.queues.end_batch(from);
        self.advance_intake_and_waiters(id, from);
    }

    fn advance_intake_and_waiters(&mut self, id: NodeId, from: ValidatorIndex) {
        let waiters: Vec<_> = self.machine(id).0.intake.waiting.keys().copied().collect();
        for peer in waiters.into_iter().chain([from]) {
            self.advance_intake(id, peer);
        }
    }

    /// Gives the replica's thread whatever is due of a peer's.
    pub(super) fn advance_intake(&mut self, id: NodeId, from: ValidatorIndex) {
        let now = self.now;
        let patience = self
            .replica(id)
            .map(Replica::gossip_patience)
            .unwrap_or_default();
        let machine = self.machine(id).0;
        let earlier_due_at = machine.intake.waiting.remove(&from);
        let are_cores_busy = || !machine.processor.has_idle_core(now);
        let due_at = loop {
            let task =
                match (machine.intake.queues).next(now.into(), from, patience, are_cores_busy) {
                    Next::Ready(Work::VerifyInPlace(batch)) => Task::ShortGossip(from, batch),
                    Next::Ready(Work::VerifyAside(batch)) => Task::Screen(from, batch),
                    Next::Ready(Work::Propose(proposal)) => Task::Input(proposal),
                    Next::WaitUntil(due_at) => break Micros::from(due_at),
                    Next::Idle => return,
                };
            machine.bulk.push_back(task);
        };
        let pending = earlier_due_at.filter(|earlier| now < *earlier && *earlier <= due_at);
        machine
            .intake
            .waiting
            .insert(from, pending.unwrap_or(due_at));
        if pending.is_none() {
            self.occur(due_at, id, Occurrence::IntakeDue(from));
        }
    }
}
