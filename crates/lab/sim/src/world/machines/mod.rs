//! Machines on which work takes time.
//!
//! Without them a node handles an event in no time. With them it has cores, threads, a store and
//! links of limited speed, laid out as in the services, so queues build. Nothing here calls a replica
//! or a relay: `timed_shell` does.

mod block_requests;
mod commits;
mod intake;
mod prices;
mod processor;
mod receiving;
mod sending;
mod usage;

use std::{
    collections::{BTreeMap, VecDeque},
    rc::Rc,
    sync::Arc,
};

use proxima_ledger::{
    BlockHash, ExecutedBlock, FastMap, Height, SignedTransfer, TransferError, ValidatorIndex,
    VerifiedTransfer,
};
use proxima_queues::{interface::Interface, shaping::Cut};
use proxima_replica::{Action, Refusal, Submission, WriteNumber};

pub(super) use self::processor::Thread;
use self::{
    block_requests::BlockRequests,
    commits::{Commits, block_in},
    intake::Intake,
    processor::Processors,
    receiving::{Arrival, Reader},
    sending::Link,
};
pub use self::{sending::Written, usage::Usage};
use super::{
    Micros, Name, NodeId, Packet,
    node::{Actions, Input},
    timeline::Timeline,
};
use crate::{Cost, Costs, SignatureMeter};

/// Numbers a request of users' transfers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RequestId(pub(crate) u64);

/// A validator's answer to each transfer of a request.
pub type Answers = Vec<Result<(), Refusal>>;

/// What each machine has.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hardware {
    pub cores: usize,
    /// Whether all nodes share one machine's cores.
    pub is_one_machine: bool,
    /// The rate of each link in each direction.
    pub bytes_per_second: u64,
    /// Another rate for the links between a validator and a coordinator.
    pub cross_shard_bytes_per_second: Option<u64>,
    /// The rate that all of a node's links share, in each direction.
    pub node_bytes_per_second: Option<u64>,
}

/// The machines of all nodes.
pub(super) struct Machines {
    pub written: Written,
    /// On their way back to clients.
    pub answers: VecDeque<(RequestId, Answers)>,
    pub block_requests: BlockRequests,
    hardware: Hardware,
    meter: SignatureMeter,
    processors: Processors,
    each: Vec<Machine>,
    /// Validators execute a block alike, so one copy serves all their disks.
    blocks: FastMap<BlockHash, Arc<ExecutedBlock>>,
    counting_since: Micros,
}

/// What a service has around one replica or relay.
#[derive(Default)]
pub(super) struct Machine {
    pub intake: Intake,
    pub commits: Commits,
    /// The step that is under way.
    pub step: Option<Step>,
    /// When the last step began.
    pub stepped_at: Micros,
    /// How often its node has been killed.
    pub crashes: u64,
    /// From a crash until the next start, nobody can connect to it.
    pub is_crashed: bool,
    pub cut: Option<Cut>,
    executed_block: Option<BlockHash>,
    links: BTreeMap<NodeId, Link>,
    /// By sender. There are none without a receiving interface.
    readers: BTreeMap<NodeId, Reader>,
    sending: Option<Interface>,
    receiving: Option<Interface>,
    /// How long its sending and its receiving interface had been busy when counting began.
    uncounted_interfaces_us: [u64; 2],
}

impl Machine {
    /// Whether a cut drops this packet, coming or going.
    fn is_cut_from(&self, packet: &Packet) -> bool {
        self.cut
            .is_some_and(|cut| cut.severs(packet.crosses_shards()))
    }
}

/// What a step has produced. It takes effect when the step ends.
#[derive(Default)]
pub(super) struct Step {
    pub actions: Vec<Actions>,
    pub answers: Option<(RequestId, Answers)>,
    /// What is left to verify of a peer's batch of gossip.
    pub screened: Option<(ValidatorIndex, Vec<SignedTransfer>)>,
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
    /// A frame from this node has reached the machine.
    Arrived(NodeId, Arrival),
    /// A frame from this node may have passed the receiving interface.
    ReaderDue(NodeId),
    Decoded(Name, Rc<Packet>),
    Posted(RequestId, Vec<Submission>),
    /// The signatures in a task have been checked.
    Verified(Box<Task>),
    IntakeDue(ValidatorIndex),
    CommitDue,
    StepEnded,
    /// The first so many writes are durable.
    Committed(WriteNumber, usize),
    /// The writer of the link to this node has something to do.
    WriterDue(NodeId),
}

/// What the parts of one node's [`Machine`] run on: its cores, the costs and the clock.
pub(super) struct Host<'a> {
    pub now: Micros,
    pub costs: &'a Costs,
    node: NodeId,
    crashes: u64,
    processors: &'a mut Processors,
    timeline: &'a mut Timeline,
}

impl Host<'_> {
    /// Runs a job after its thread's earlier ones, and says when it ends.
    pub fn run(&mut self, thread: Thread, cost_ns: u64) -> Micros {
        self.processors.run(self.now, self.node, thread, cost_ns)
    }

    pub fn schedule(&mut self, at: Micros, occurrence: Occurrence) {
        let crashes = self.crashes;
        (self.timeline).schedule(
            at,
            self.node,
            Input::Machine {
                crashes,
                occurrence,
            },
        );
    }
}

impl Machines {
    pub fn new(nodes: usize, hardware: Hardware, meter: SignatureMeter) -> Self {
        let machines = if hardware.is_one_machine { 1 } else { nodes };
        let machine = |_| Machine {
            sending: hardware.node_bytes_per_second.map(Interface::new),
            receiving: hardware.node_bytes_per_second.map(Interface::new),
            ..Machine::default()
        };
        Self {
            written: Written::default(),
            answers: VecDeque::new(),
            block_requests: BlockRequests::default(),
            hardware,
            meter,
            processors: Processors::new(nodes, machines, hardware.cores),
            each: (0..nodes).map(machine).collect(),
            blocks: FastMap::default(),
            counting_since: Micros(0),
        }
    }

    pub fn open<'a>(
        &'a mut self,
        node: NodeId,
        timeline: &'a mut Timeline,
    ) -> (&'a mut Machine, Host<'a>) {
        let host = Host {
            now: timeline.now(),
            costs: self.meter.costs(),
            node,
            crashes: self.each[node.0].crashes,
            processors: &mut self.processors,
            timeline,
        };
        (&mut self.each[node.0], host)
    }

    pub fn of(&mut self, node: NodeId) -> &mut Machine {
        &mut self.each[node.0]
    }

    /// Loses all that a node's process held, and what its peers had queued for it.
    pub fn crash(&mut self, now: Micros, node: NodeId) {
        self.processors.abandon_jobs(now, node);
        for link in self
            .each
            .iter_mut()
            .filter_map(|it| it.links.get_mut(&node))
        {
            link.drop_frames();
        }
        let machine = &mut self.each[node.0];
        machine.crashes += 1;
        machine.is_crashed = true;
        machine.intake = Intake::default();
        machine.commits.abandon();
        machine.step = None;
        machine.executed_block = None;
        machine.links.values_mut().for_each(Link::lose_writer);
        machine.readers.clear();
    }

    pub fn is_cut_off(&self, node: NodeId) -> bool {
        self.each[node.0].cut.is_some()
    }

    pub fn costs(&self) -> &Costs {
        self.meter.costs()
    }

    /// How long a replica's thread has been ready to run without a core, in all.
    pub fn core_wait_us(&self, node: NodeId) -> u64 {
        self.processors.waited_us(node, Thread::Logic)
    }

    /// The validators that have yet to answer a request for stored blocks, each with its first height.
    pub fn owed_blocks(&mut self) -> Vec<(NodeId, Height)> {
        let mut owed = Vec::from_iter(self.block_requests.under_way());
        for (node, machine) in (0..).map(NodeId).zip(&self.each) {
            for actions in machine.step.iter().flat_map(|step| &step.actions) {
                let Actions::Replica(actions) = actions else {
                    continue;
                };
                owed.extend(actions.iter().filter_map(|action| match action {
                    Action::ServeBlocks { from, .. } => Some((node, *from)),
                    _ => None,
                }));
            }
        }
        owed
    }

    pub fn forget_unused_blocks(&mut self) {
        self.blocks.retain(|_, block| Arc::strong_count(block) > 1);
    }

    pub fn shared_blocks(&self) -> usize {
        self.blocks.len()
    }

    /// What the signatures and new blocks of the step under way cost. Its blocks are swapped for the
    /// shared copies.
    pub fn price_step(&mut self, node: NodeId, header_ns: u64) -> u64 {
        let machine = &mut self.each[node.0];
        let mut cost_ns = self.meter.take().on_cores_ns(1);
        for actions in machine.step.iter_mut().flat_map(|step| &mut step.actions) {
            let Actions::Replica(actions) = actions else {
                continue;
            };
            for action in actions {
                if let Action::Store { write, .. } = action
                    && let Some(block) = block_in(write)
                {
                    *block = (self.blocks.entry(block.hash).or_insert(block.clone())).clone();
                    if machine.executed_block.replace(block.hash) != Some(block.hash) {
                        cost_ns += header_ns;
                        cost_ns +=
                            (self.meter.costs()).ns(Cost::ExecuteItem, block.body.item_count());
                    }
                }
            }
        }
        cost_ns
    }
}
