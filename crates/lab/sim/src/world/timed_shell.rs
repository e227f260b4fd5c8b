//! Steps replicas and relays on [`Machines`], where a step takes time and its actions wait for its end.

use std::rc::Rc;

use proxima_ledger::{
    SignedTransfer,
    exchange::{ToCoordinator, ToValidator},
    journal::Write,
};
use proxima_queues::{send::Priority, shaping::Cut};
use proxima_replica::{PeerMessage, Refusal, Submission, WriteNumber};

use super::{
    Answers, Hardware, Links, Micros, NodeId, Packet, RequestId, Trip, Usage, Watcher, World,
    Written,
    machines::{Host, Machine, Machines, Occurrence, Step, Task, Thread},
    node::{Core, Input},
};
use crate::{Cost, SignatureMeter};

const NEEDS_MACHINES: &str = "only a world with machines steps nodes on them";

impl<L: Links, W: Watcher> World<L, W> {
    /// Puts the nodes on machines. The chain's committees and the validators' signers must report to
    /// `meter`.
    pub(crate) fn use_machines(&mut self, hardware: Hardware, meter: SignatureMeter) {
        self.machines = Some(Machines::new(self.nodes().count(), hardware, meter));
    }

    /// Has a request of users' transfers reach a validator at `at`.
    pub(crate) fn post(
        &mut self,
        at: Micros,
        node: NodeId,
        request: RequestId,
        submissions: Vec<Submission>,
    ) {
        (self.machine(node).1).schedule(at, Occurrence::Posted(request, submissions));
    }

    /// The next request that has been answered.
    pub(crate) fn take_answers(&mut self) -> Option<(RequestId, Answers)> {
        self.machines.as_mut()?.answers.pop_front()
    }

    /// `None` reconnects. A cut is the network's doing, so it outlasts a node's restart.
    pub(crate) fn set_cut(&mut self, node: NodeId, cut: Option<Cut>) {
        self.machines().of(node).cut = cut;
    }

    pub(crate) fn is_cut_off(&self, node: NodeId) -> bool {
        (self.machines.as_ref()).is_some_and(|it| it.is_cut_off(node))
    }

    /// Forgets what the machines have written, and how busy they have been.
    pub(crate) fn start_counting(&mut self) {
        let now = self.now();
        self.machines().start_counting(now);
    }

    pub(crate) fn written(&self) -> Written {
        (self.machines.as_ref()).map_or_else(Written::default, |it| it.written.clone())
    }

    pub(crate) fn busiest(&self) -> Option<Usage> {
        self.machines.as_ref()?.busiest(self.now(), &self.nodes)
    }

    pub(super) fn feed_machine(&mut self, id: NodeId, input: Input) {
        match input {
            Input::Machine {
                crashes,
                occurrence,
            } => {
                if crashes == self.machines().of(id).crashes {
                    self.on_occurrence(id, occurrence);
                }
            }
            input => (self.machines().of(id).intake.urgent).push_back(Task::Input(input)),
        }
        while let machine = self.machines().of(id)
            && machine.step.is_none()
            && let Some(task) = machine.intake.next_task()
        {
            self.begin_step(id, task);
        }
    }

    pub(super) fn send_from_machine(&mut self, trip: Trip, packet: Rc<Packet>) {
        let priority = self.priority_of(trip.from, &packet);
        self.machines().block_requests.note(trip.to, &packet);
        if self.machines().queue_frame(trip, packet, priority) {
            self.write_frames(trip.from, trip.to);
        }
    }

    pub(super) fn queue_write(&mut self, id: NodeId, number: WriteNumber, write: Write) {
        let machines = self.machines.as_mut().expect(NEEDS_MACHINES);
        let (machine, mut host) = machines.open(id, &mut self.timeline);
        (machine.commits).push(&mut host, &mut self.nodes[id].disk, number, write);
    }

    fn on_occurrence(&mut self, id: NodeId, occurrence: Occurrence) {
        let (machine, mut host) = self.machine(id);
        match occurrence {
            Occurrence::Arrived(from, arrival) => machine.receive(&mut host, from, arrival),
            Occurrence::ReaderDue(from) => machine.read_frames(&mut host, from),
            Occurrence::Decoded(from, packet) => machine.intake.sort(&mut host, from, packet),
            Occurrence::Posted(request, batch) => self.on_posted(id, request, batch),
            Occurrence::Verified(task) => {
                let gossiper = match *task {
                    Task::Pool(from, _) => Some(from),
                    _ => None,
                };
                machine.intake.bulk.push_back(*task);
                if let Some(from) = gossiper {
                    machine.intake.end_batch(&mut host, from);
                }
            }
            Occurrence::IntakeDue(from) => machine.intake.advance(&mut host, from),
            Occurrence::CommitDue => self.commit(id),
            Occurrence::StepEnded => self.end_step(id),
            Occurrence::Committed(number, writes) => self.on_committed(id, number, writes),
            Occurrence::WriterDue(to) => self.write_frames(id, to),
        }
    }

    fn on_posted(&mut self, id: NodeId, request: RequestId, batch: Vec<Submission>) {
        // As a live validator's API decides it, before any signature is checked.
        let refusal = match self.replica(id) {
            Some(replica) if replica.is_ready() => {
                (!replica.has_room()).then_some(Refusal::PoolFull)
            }
            _ => Some(Refusal::Syncing),
        };
        if let Some(refusal) = refusal {
            let refusals = vec![Err(refusal); batch.len()];
            return self.machines().answers.push_back((request, refusals));
        }
        let mut host = self.machine(id).1;
        let count = batch.len();
        let cost_ns = host.costs.ns(Cost::ParseTransfer, count) + host.costs.transfers_ns(count);
        let checked_at = host.run(Thread::Signatures, cost_ns);
        host.schedule(
            checked_at,
            Occurrence::Verified(Task::Admit(request, batch).into()),
        );
    }

    /// Runs the replica or relay at once, and ends the step when its work would have been done.
    fn begin_step(&mut self, id: NodeId, task: Task) {
        let (machine, host) = self.machine(id);
        machine.step = Some(Step::default());
        machine.stepped_at = host.now;
        let costs = *host.costs;
        let header_ns = costs.header_ns(self.chain());
        let mut answers = None;
        let mut screened = None;
        let task_ns = match task {
            Task::Input(input) => {
                let cost_ns = match &input {
                    Input::Packet { packet, .. } => costs.packet_ns(packet, header_ns),
                    _ => 0,
                };
                self.handle(id, input);
                cost_ns
            }
            Task::ShortGossip(from, batch) => {
                let wanted = self.screen(id, from, batch);
                self.pool(id, from, SignedTransfer::verify_on(&wanted, &self.chain));
                screened = Some((from, Vec::new()));
                costs.transfers_ns(wanted.len()) + costs.ns(Cost::PoolTransfer, wanted.len())
            }
            Task::Screen(from, batch) => {
                screened = Some((from, self.screen(id, from, batch)));
                0
            }
            Task::Pool(from, verdict) => {
                let count = verdict.as_ref().map_or(0, Vec::len);
                self.pool(id, from, verdict);
                costs.ns(Cost::PoolTransfer, count)
            }
            Task::Admit(request, batch) => {
                let cost_ns = costs.ns(Cost::PoolTransfer, batch.len());
                answers = self.admit(id, batch).map(|answers| (request, answers));
                cost_ns
            }
        };
        self.set_timer(id);
        let cost_ns = task_ns + self.machines().price_step(id, header_ns);
        let (machine, mut host) = self.machine(id);
        let step = machine.step.get_or_insert_default();
        step.answers = answers;
        step.screened = screened;
        let ends_at = host.run(Thread::Logic, cost_ns);
        if ends_at > host.now {
            host.schedule(ends_at, Occurrence::StepEnded);
        } else {
            self.end_step(id);
        }
    }

    fn end_step(&mut self, id: NodeId) {
        let step = self.machines().of(id).step.take().unwrap_or_default();
        for actions in step.actions {
            self.perform(id, actions);
        }
        self.commit(id);
        self.machines().answers.extend(step.answers);
        let Some((from, wanted)) = step.screened else {
            return;
        };
        let verdict = SignedTransfer::verify_on(&wanted, &self.chain);
        let (machine, mut host) = self.machine(id);
        if wanted.is_empty() {
            machine.intake.end_batch(&mut host, from);
        } else {
            let checked_at = host.run(Thread::Signatures, host.costs.transfers_ns(wanted.len()));
            host.schedule(
                checked_at,
                Occurrence::Verified(Task::Pool(from, verdict).into()),
            );
        }
    }

    fn commit(&mut self, id: NodeId) {
        let machines = self.machines.as_mut().expect(NEEDS_MACHINES);
        let (machine, mut host) = machines.open(id, &mut self.timeline);
        machine.commits.begin(&mut host, &mut self.rng);
    }

    fn on_committed(&mut self, id: NodeId, number: WriteNumber, writes: usize) {
        let node = &mut self.nodes[id];
        let earlier = node.disk.durable_writes().len();
        node.disk.flush_through(writes);
        (self.watcher).stored(id, &node.disk.durable_writes()[earlier..]);
        let flushed = Input::Flushed {
            life: node.life,
            number,
            writes,
        };
        let machine = self.machines().of(id);
        machine.commits.end();
        machine.intake.urgent.push_back(Task::Input(flushed));
        self.commit(id);
    }

    fn write_frames(&mut self, from: NodeId, to: NodeId) {
        let machines = self.machines.as_mut().expect(NEEDS_MACHINES);
        machines.write_frames(
            &mut self.timeline,
            &mut self.links,
            self.nodes[from].name,
            from,
            to,
        );
    }

    /// As the services' actors decide it.
    fn priority_of(&mut self, from: NodeId, packet: &Packet) -> Priority {
        let stepped_at = self.machines().of(from).stepped_at;
        let Some(process) = &self.nodes[from].process else {
            return Priority::InOrder;
        };
        let last_hints_needed = match (packet, &process.core) {
            (Packet::Peer(PeerMessage::Block(_) | PeerMessage::Blocks(_)), _) => {
                return Priority::Expendable { stamp: 0 };
            }
            (
                Packet::ToCoordinator(ToCoordinator::Hints(_))
                | Packet::ToValidator(ToValidator::Hints(_)),
                _,
            ) => {
                let stamp = process.clock(stepped_at).0;
                return Priority::Expendable { stamp };
            }
            (Packet::ToCoordinator(message), Core::Replica(replica)) => {
                replica.last_hints_needed(message)
            }
            (Packet::ToValidator(message), Core::Relay(relay)) => relay.last_hints_needed(message),
            _ => return Priority::InOrder,
        };
        Priority::ahead_of_unneeded(last_hints_needed.map(|at| at.0))
    }

    fn machines(&mut self) -> &mut Machines {
        self.machines.as_mut().expect(NEEDS_MACHINES)
    }

    fn machine(&mut self, id: NodeId) -> (&mut Machine, Host<'_>) {
        (self.machines.as_mut().expect(NEEDS_MACHINES)).open(id, &mut self.timeline)
    }
}
