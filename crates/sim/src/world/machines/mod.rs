//! Machines on which work takes time.
//!
//! Without them a node handles an event in no time. With them it has cores, threads, a store and
//! links of limited speed, laid out as in the services, so queues build. Such nodes are never crashed
//! or paused.

mod commits;
mod intake;
mod prices;
mod processor;
mod sending;
mod usage;

use std::{
    collections::{BTreeMap, VecDeque},
    rc::Rc,
    sync::Arc,
};

use proxima_ledger::{
    BlockHash, ExecutedBlock, FastMap, SignedTransfer, TransferError, ValidatorIndex,
    VerifiedTransfer,
};
use proxima_replica::{Action, PeerMessage, Submission, WriteNumber};

use self::{
    commits::{Commits, block_in},
    intake::Intake,
    processor::{Processor, Thread},
    sending::Link,
};
pub use self::{
    intake::{Answers, RequestId},
    sending::Written,
    usage::Usage,
};
use super::{
    Links, Micros, Name, NodeId, Packet, Watcher, World,
    node::{Actions, Input},
};
use crate::{Cost, Costs, SignatureMeter};

/// What each machine has.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hardware {
    pub cores: usize,
    /// The rate of each link in each direction.
    pub bytes_per_second: u64,
    /// Another rate for the links between a validator and a coordinator.
    pub cross_shard_bytes_per_second: Option<u64>,
}

/// The machines of all nodes.
pub(super) struct Machines {
    hardware: Hardware,
    meter: SignatureMeter,
    each: Vec<Machine>,
    written: Written,
    answers: VecDeque<(RequestId, Answers)>,
    blocks: FastMap<BlockHash, Arc<ExecutedBlock>>,
    counting_since: Micros,
}

struct Machine {
    processor: Processor,
    /// The replica or relay takes bulk only while nothing urgent waits.
    urgent: VecDeque<Task>,
    bulk: VecDeque<Task>,
    /// What the step that is under way has produced. It takes effect when the step ends.
    step: Option<Step>,
    stepped_at: Micros,
    intake: Intake,
    commits: Commits,
    executed_block: Option<BlockHash>,
    stored_block: Option<BlockHash>,
    links: BTreeMap<NodeId, Link>,
}

#[derive(Default)]
struct Step {
    actions: Vec<Actions>,
    answers: Option<(RequestId, Answers)>,
    /// What is left to verify of a peer's batch of gossip.
    screened: Option<(ValidatorIndex, Vec<SignedTransfer>)>,
}

/// One step of a replica or a relay.
pub(super) enum Task {
    Input(Input),
    /// So few transfers that the replica's thread verifies them itself.
    ShortGossip(ValidatorIndex, Vec<SignedTransfer>),
    Screen(ValidatorIndex, Vec<SignedTransfer>),
    Pool(ValidatorIndex, Result<Vec<VerifiedTransfer>, TransferError>),
    Admit(RequestId, Vec<Submission>),
}

/// Something that happens on a machine, outside its replica or relay.
pub(super) enum Occurrence {
    /// A frame of so many bytes has reached the machine.
    Arrived(Name, Rc<Packet>, usize),
    Decoded(Name, Rc<Packet>),
    Posted(RequestId, Vec<Submission>),
    /// Signatures have been checked.
    Ready(Box<Task>),
    IntakeDue(ValidatorIndex),
    CommitDue,
    StepEnded,
    /// The first so many writes are durable.
    Committed(WriteNumber, usize),
    /// The writer of the link to this node has something to do.
    WriterDue(NodeId),
}

impl Occurrence {
    fn ready(task: Task) -> Self {
        Self::Ready(task.into())
    }
}

impl<L: Links, W: Watcher> World<L, W> {
    /// Puts every node on a machine of its own. The chain's schemes and the validators' signers must
    /// report to `meter`.
    pub(crate) fn use_machines(&mut self, hardware: Hardware, meter: SignatureMeter) {
        let machine = |_| Machine {
            processor: Processor::new(hardware.cores),
            urgent: VecDeque::new(),
            bulk: VecDeque::new(),
            step: None,
            stepped_at: self.now,
            intake: Intake::default(),
            commits: Commits::default(),
            executed_block: None,
            stored_block: None,
            links: BTreeMap::new(),
        };
        self.machines = Some(Machines {
            hardware,
            meter,
            each: self.nodes().map(machine).collect(),
            written: Written::default(),
            answers: VecDeque::new(),
            blocks: FastMap::default(),
            counting_since: self.now,
        });
    }

    pub(super) fn feed_machine(&mut self, id: NodeId, input: Input) {
        match input {
            Input::Machine(occurrence) => self.on_occurrence(id, occurrence),
            input => self.machine(id).0.urgent.push_back(Task::Input(input)),
        }
        while let machine = self.machine(id).0
            && machine.step.is_none()
            && let Some(task) = (machine.urgent.pop_front()).or_else(|| machine.bulk.pop_front())
        {
            self.begin_step(id, task);
        }
    }

    /// Keeps actions until the step that made them has taken its time. Without machines, it gives
    /// them back.
    pub(super) fn hold_back(&mut self, id: NodeId, actions: Actions) -> Option<Actions> {
        match self
            .machines
            .as_mut()
            .and_then(|it| it.each[id.0].step.as_mut())
        {
            Some(step) => step.actions.push(actions),
            None => return Some(actions),
        }
        None
    }

    pub(super) fn timer_lateness_us(&self) -> u64 {
        (self.machines.as_ref()).map_or(0, |it| it.meter.costs().ns(Cost::Timer, 1) / 1_000)
    }

    fn on_occurrence(&mut self, id: NodeId, occurrence: Occurrence) {
        let now = self.now;
        match occurrence {
            Occurrence::Arrived(from, packet, bytes) => {
                let (machine, costs) = self.machine(id);
                let read_at = (machine.processor).run(now, Thread::Links, costs.frame_ns(bytes));
                self.occur(read_at, id, Occurrence::Decoded(from, packet));
            }
            Occurrence::Decoded(from, packet) => self.sort(id, from, packet),
            Occurrence::Posted(request, batch) => self.on_posted(id, request, batch),
            Occurrence::Ready(task) => {
                let gossiper = match *task {
                    Task::Pool(from, _) => Some(from),
                    _ => None,
                };
                self.machine(id).0.bulk.push_back(*task);
                if let Some(from) = gossiper {
                    self.end_gossip_batch(id, from);
                }
            }
            Occurrence::IntakeDue(from) => self.advance_intake(id, from),
            Occurrence::CommitDue => self.commit(id),
            Occurrence::StepEnded => self.end_step(id),
            Occurrence::Committed(number, writes) => self.on_committed(id, number, writes),
            Occurrence::WriterDue(to) => self.write_frames(id, to),
        }
    }

    fn sort(&mut self, id: NodeId, from: Name, packet: Rc<Packet>) {
        let is_urgent = match (from, &*packet) {
            (Name::Validator(_, peer), Packet::Peer(PeerMessage::Gossip(transfers))) => {
                return self.defer_gossip(id, peer, transfers.clone());
            }
            (Name::Validator(_, peer), Packet::Peer(message)) if message.waits_for_gossip() => {
                return self.defer_proposal(id, peer, Input::Packet { from, packet });
            }
            (_, Packet::Peer(message)) => !message.is_bulk(),
            _ => false,
        };
        let machine = self.machine(id).0;
        let queue = if is_urgent {
            &mut machine.urgent
        } else {
            &mut machine.bulk
        };
        queue.push_back(Task::Input(Input::Packet { from, packet }));
    }

    /// Runs the replica or relay at once, and ends the step when its work would have been done.
    fn begin_step(&mut self, id: NodeId, task: Task) {
        let now = self.now;
        let (machine, costs) = self.machine(id);
        (machine.step, machine.stepped_at) = (Some(Step::default()), now);
        let mut cost_ns = match &task {
            Task::Input(Input::Packet { packet, .. }) => costs.packet_ns(packet),
            Task::Pool(_, Ok(transfers)) => costs.ns(Cost::PoolTransfer, transfers.len()),
            Task::Admit(_, batch) => costs.ns(Cost::PoolTransfer, batch.len()),
            Task::Input(_) | Task::ShortGossip(..) | Task::Screen(..) | Task::Pool(_, Err(_)) => 0,
        };
        let (mut answers, mut screened) = (None, None);
        match task {
            Task::Input(input) => self.handle(id, input),
            Task::ShortGossip(from, batch) => {
                let wanted = self.screen(id, from, batch);
                let costs = self.machine(id).1;
                cost_ns +=
                    costs.transfers_ns(wanted.len()) + costs.ns(Cost::PoolTransfer, wanted.len());
                self.pool(id, from, self.verify(&wanted));
                screened = Some((from, Vec::new()));
            }
            Task::Screen(from, batch) => screened = Some((from, self.screen(id, from, batch))),
            Task::Pool(from, verdict) => self.pool(id, from, verdict),
            Task::Admit(request, batch) => {
                answers = self.submit(id, &batch).map(|answers| (request, answers));
            }
        }
        self.set_timer(id);
        let Some(Machines { each, meter, .. }) = &mut self.machines else {
            return;
        };
        let machine = &mut each[id.0];
        let step = machine.step.get_or_insert_default();
        (step.answers, step.screened) = (answers, screened);
        for actions in &mut step.actions {
            let Actions::Replica(actions) = actions else {
                continue;
            };
            for action in actions {
                if let Action::Store { write, .. } = action
                    && let Some(block) = block_in(write)
                    && machine.executed_block.replace(block.hash) != Some(block.hash)
                {
                    cost_ns += meter.costs().ns(Cost::ExecuteItem, block.body.item_count());
                }
            }
        }
        match (machine.processor).run(now, Thread::Logic, cost_ns + meter.take().on_cores_ns(1)) {
            ends_at if ends_at > now => self.occur(ends_at, id, Occurrence::StepEnded),
            _ => self.end_step(id),
        }
    }

    fn end_step(&mut self, id: NodeId) {
        let (now, step) = (self.now, self.machine(id).0.step.take());
        let Step {
            actions,
            answers,
            screened,
        } = step.unwrap_or_default();
        for actions in actions {
            self.perform(id, actions);
        }
        self.commit(id);
        if let Some((request, answers)) = answers {
            self.answer(request, answers);
        }
        match screened {
            Some((from, wanted)) if wanted.is_empty() => self.end_gossip_batch(id, from),
            Some((from, wanted)) => {
                let (machine, costs) = self.machine(id);
                let cost_ns = costs.transfers_ns(wanted.len());
                let checked_at = machine.processor.run(now, Thread::Signatures, cost_ns);
                let pool = Task::Pool(from, self.verify(&wanted));
                self.occur(checked_at, id, Occurrence::ready(pool));
            }
            None => {}
        }
    }

    fn occur(&mut self, at: Micros, id: NodeId, occurrence: Occurrence) {
        self.queue.add(at, (id, Input::Machine(occurrence)));
    }

    fn machine(&mut self, id: NodeId) -> (&mut Machine, &Costs) {
        let machines = (self.machines.as_mut()).expect("only a world with machines feeds them");
        (&mut machines.each[id.0], machines.meter.costs())
    }
}
