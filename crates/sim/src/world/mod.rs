//! The engine: production replicas and relays, on simulated clocks, disks and links.
//!
//! It draws no scenario and judges nothing. [`Links`] decide what happens to each packet, a
//! [`Watcher`] sees what nodes do, and the caller starts, stops and feeds them. Nothing here costs
//! more for one node as the network grows.

mod disk;
mod event_queue;
mod machines;
mod names;
mod node;
mod shell;
mod snapshots;
mod wire;

use std::{
    collections::BTreeMap,
    hash::{DefaultHasher, Hasher},
    ops::RangeInclusive,
    sync::Arc,
};

pub use disk::Disk;
pub use event_queue::{EventQueue, Micros};
pub(crate) use machines::Hardware;
pub use machines::{Answers, RequestId, Usage, Written};
pub use names::{Name, NodeId};
pub use node::{ConductMaker, RelayConduct};
use proxima_delivery::Delivery;
use proxima_ledger::{
    Address, Chain, FastMap, Millis, ShardId, Signature, Signer, State, ValidatorIndex,
    VerifiedTransfer,
    books::Exchange,
    exchange::{BatchId, CoordinatorId},
    journal::Write,
    snapshot::SnapshotWrite,
};
use proxima_relay::{self as relay, Relay};
use proxima_replica::{
    self as replica, KeyHistory, Limits, Pacing, Replica, ReplicaConfig, SnapshotPolicy, Timing,
};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
pub use wire::{FixedDelay, Links, Packet, Traffic, Trip, Volume};

use self::{
    machines::Machines,
    node::{Core, Input, Node, Process},
};

/// How every node is set up.
#[derive(Clone, Debug)]
pub struct Settings {
    pub timing: Timing,
    pub limits: Limits,
    /// The timers of each coordinator's relay.
    pub relay_timing: relay::Timing,
    pub coordinators: usize,
    /// How long a write takes to become durable.
    pub write_us: RangeInclusive<u64>,
    /// Whether every message is encoded, and delivered as it decodes.
    pub uses_codec: bool,
    /// Whether validators skip asking a quorum at their first start, which takes N² messages.
    pub is_newborn: bool,
    /// For disks' delays, what crashes lose, and coordinators' ids.
    pub seed: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            timing: Timing::default(),
            limits: Limits::default(),
            relay_timing: relay::Timing::default(),
            coordinators: 1,
            write_us: 1_000..=1_000,
            uses_codec: false,
            is_newborn: false,
            seed: 0,
        }
    }
}

/// Callbacks through which a checker or an experiment observes every node.
#[allow(unused_variables)]
pub trait Watcher {
    /// A node has handled an event. That step's packets and observations follow.
    fn stepped(&mut self, now: Micros, node: NodeId) {}

    /// Once for all recipients. `disk` is the sender's.
    fn sent(&mut self, node: NodeId, packet: &Packet, disk: &Disk) {}

    fn validator_observed(&mut self, node: NodeId, observation: replica::Observation) {}

    fn coordinator_observed(&mut self, node: NodeId, observation: relay::Observation) {}

    /// A validator on a machine has made these writes durable.
    fn stored(&mut self, node: NodeId, writes: &[Write]) {}

    /// The write is about to change `disk`.
    fn snapshot_written(&mut self, node: NodeId, write: &SnapshotWrite, disk: &Disk) {}

    /// `disk` holds the writes that survived.
    fn crashed(&mut self, node: NodeId, disk: &Disk) {}

    /// A replica or relay broke its contract with the code that drives it, or could not start.
    fn broke(&mut self, node: NodeId, cause: String) {
        panic!("{node:?} broke: {cause}");
    }
}

impl Watcher for () {}

/// A simulated network: its nodes, the links between them, and a queue of events in virtual time.
pub struct World<L, W> {
    pub links: L,
    pub watcher: W,
    pub traffic: Traffic,
    /// The coordinators' shared log. The first row for a batch stays.
    pub log: BTreeMap<BatchId, Exchange>,
    chain: Arc<Chain>,
    settings: Settings,
    delivery: Delivery,
    pacing: Pacing,
    core_wait_ms: u64,
    now: Micros,
    queue: EventQueue<(NodeId, Input)>,
    nodes: Vec<Node>,
    /// Each shard's first validator, and then the first coordinator.
    firsts: Vec<usize>,
    /// Gossip is verified once for all validators, where a live shell would use other threads.
    verified: FastMap<Signature, VerifiedTransfer>,
    /// `None` if work takes no time.
    machines: Option<Machines>,
    rng: ChaCha8Rng,
    trace: DefaultHasher,
}

impl<L: Links, W: Watcher> World<L, W> {
    /// Every node is down until it is started.
    pub fn new(
        chain: Arc<Chain>,
        settings: Settings,
        mut signer_of: impl FnMut(ShardId, ValidatorIndex) -> Arc<dyn Signer>,
        links: L,
        watcher: W,
    ) -> Self {
        let (mut nodes, mut firsts) = (Vec::new(), vec![0]);
        for shard in chain.shards() {
            for index in chain
                .committee(shard)
                .into_iter()
                .flat_map(|each| each.members())
            {
                let signer = signer_of(shard, index);
                nodes.push(Node::new(Name::Validator(shard, index), Some(signer)));
            }
            firsts.push(nodes.len());
        }
        let unnamed = Name::Coordinator(CoordinatorId(0));
        nodes.extend((0..settings.coordinators).map(|_| Node::new(unnamed, None)));
        Self {
            links,
            watcher,
            traffic: Traffic::new(),
            log: BTreeMap::new(),
            chain,
            delivery: Delivery::default(),
            pacing: Pacing::FIXED,
            core_wait_ms: 0,
            now: Micros(0),
            queue: EventQueue::default(),
            nodes,
            firsts,
            verified: FastMap::default(),
            machines: None,
            rng: ChaCha8Rng::seed_from_u64(settings.seed),
            trace: DefaultHasher::new(),
            settings,
        }
    }

    pub fn now(&self) -> Micros {
        self.now
    }

    pub fn chain(&self) -> &Arc<Chain> {
        &self.chain
    }

    /// A hash of who sent what kind of packet when, and of its bytes if the codec is in use.
    pub fn trace(&self) -> u64 {
        self.trace.finish()
    }

    pub fn nodes(&self) -> impl Iterator<Item = NodeId> + use<L, W> {
        (0..self.nodes.len()).map(NodeId)
    }

    pub fn validator(&self, shard: ShardId, index: ValidatorIndex) -> NodeId {
        NodeId(self.firsts[usize::from(shard.0)] + index.0 as usize)
    }

    pub fn coordinators(&self) -> impl Iterator<Item = NodeId> + use<L, W> {
        let first = self.firsts[self.firsts.len() - 1];
        (first..first + self.settings.coordinators).map(NodeId)
    }

    pub fn name(&self, node: NodeId) -> Name {
        self.nodes[node.0].name
    }

    pub fn disk(&self, node: NodeId) -> &Disk {
        &self.nodes[node.0].disk
    }

    /// How often a node has started.
    pub fn life(&self, node: NodeId) -> u64 {
        self.nodes[node.0].life
    }

    /// `None` unless the node is a validator and is up.
    pub fn replica(&self, node: NodeId) -> Option<&Replica> {
        match &self.nodes[node.0].process.as_ref()?.core {
            Core::Replica(replica) => Some(replica),
            Core::Relay(_) => None,
        }
    }

    /// `None` unless the node is a coordinator and is up.
    pub fn relay(&self, node: NodeId) -> Option<&Relay> {
        match &self.nodes[node.0].process.as_ref()?.core {
            Core::Relay(relay) => Some(relay),
            Core::Replica(_) => None,
        }
    }

    /// Adds a node with a validator's name and keys, and a disk of its own.
    pub fn add_twin(&mut self, of: NodeId) -> NodeId {
        let twin = NodeId(self.nodes.len());
        let original = &mut self.nodes[of.0];
        original.twin = Some(twin);
        let node = Node::new(original.name, original.signer.clone());
        self.nodes.push(node);
        twin
    }

    /// It takes effect at the validator's next start.
    pub fn set_conduct(&mut self, validator: NodeId, conduct: ConductMaker) {
        self.nodes[validator.0].conduct = Some(conduct);
    }

    /// Chooses how validators offer their digest batches. It takes effect at each one's next start.
    pub fn set_delivery(&mut self, delivery: Delivery) {
        self.delivery = delivery;
    }

    /// Chooses which of a validator's waits follow the load. It takes effect at each one's next start.
    pub fn set_pacing(&mut self, pacing: Pacing) {
        self.pacing = pacing;
    }

    /// Tells each validator, after every block, that it has waited so long for a core. No time passes.
    pub fn set_core_wait_ms(&mut self, wait_ms: u64) {
        self.core_wait_ms = wait_ms;
    }

    /// Has a validator make snapshots, from its next start on.
    pub fn set_snapshot_policy(&mut self, validator: NodeId, policy: SnapshotPolicy) {
        self.nodes[validator.0].snapshot_policy = Some(policy);
    }

    pub fn set_relay_conduct(&mut self, node: NodeId, conduct: Option<Box<dyn RelayConduct>>) {
        self.nodes[node.0].relay_conduct = conduct;
    }

    pub fn start_all(&mut self) {
        self.nodes().for_each(|node| self.start(node));
    }

    /// Starts a node from its disk, unless it is up.
    pub fn start(&mut self, node: NodeId) {
        if self.nodes[node.0].process.is_some() {
            return;
        }
        self.nodes[node.0].life += 1;
        let core = match self.boot(node) {
            Ok(core) => core,
            Err(cause) => {
                return self
                    .watcher
                    .broke(node, format!("it cannot start: {cause}"));
            }
        };
        self.nodes[node.0].process = Some(Process {
            core,
            started_at: self.now,
            tick_at: Some(self.now),
            flushed_at: self.now,
            backlog: None,
            is_writing_snapshot: false,
        });
        self.queue.add(self.now, (node, Input::Tick));
    }

    /// Kills a node. Of the writes that were not yet reported durable, the later ones are lost.
    pub fn crash(&mut self, id: NodeId) {
        let node = &mut self.nodes[id.0];
        node.process = None;
        let survivors = node.disk.durable_writes().len()..=node.disk.writes().len();
        node.disk.cut_to(self.rng.random_range(survivors));
        self.watcher.crashed(id, &node.disk);
    }

    /// Kills a validator, and puts its disk back to its first `writes` writes. 0 wipes it.
    pub fn roll_back(&mut self, node: NodeId, writes: usize) {
        self.crash(node);
        self.nodes[node.0].disk.roll_back(writes);
    }

    /// Kills a validator, and gives it an earlier copy of its disk.
    pub fn restore(&mut self, node: NodeId, mut backup: Disk) {
        self.crash(node);
        backup.cut_to(backup.writes().len());
        self.nodes[node.0].disk = backup;
    }

    /// Kills a validator, and has its disk give one account back with a coin too many.
    pub fn damage_account(&mut self, node: NodeId, account: Address) {
        self.crash(node);
        self.nodes[node.0].disk.damage(account);
    }

    /// Stops a process but not its clock. What is sent to it waits.
    pub fn pause(&mut self, node: NodeId) {
        if let Some(process) = &mut self.nodes[node.0].process {
            process.backlog.get_or_insert_default();
        }
    }

    pub fn resume(&mut self, node: NodeId) {
        let process = self.nodes[node.0].process.as_mut();
        let backlog = process.and_then(|process| process.backlog.take());
        for input in backlog.into_iter().flatten() {
            self.feed(node, input);
        }
    }

    /// Does the next thing that is due by `limit`. If there is none, moves the clock there and
    /// gives false.
    pub fn step(&mut self, limit: Micros) -> bool {
        let Some((at, (node, input))) = self.queue.take_by(limit) else {
            self.now = self.now.max(limit);
            return false;
        };
        self.now = at;
        self.feed(node, input);
        true
    }

    pub fn run_until(&mut self, limit: Micros) {
        while self.step(limit) {}
    }

    pub fn run_for_ms(&mut self, duration_ms: u64) {
        self.run_until(self.now.plus_ms(duration_ms));
    }

    fn boot(&mut self, id: NodeId) -> Result<Core, String> {
        let (node, chain, settings) = (&mut self.nodes[id.0], self.chain.clone(), &self.settings);
        let (Name::Validator(shard, index), Some(signer)) = (node.name, node.signer.clone()) else {
            let name = CoordinatorId(self.rng.random());
            node.name = Name::Coordinator(name);
            let relay = Relay::new(name, chain, settings.relay_timing, Millis(0));
            return Ok(Core::Relay(relay.into()));
        };
        let config = ReplicaConfig {
            index,
            timing: settings.timing,
            pacing: self.pacing,
            limits: settings.limits,
            delivery: self.delivery,
            snapshots: node.snapshot_policy,
            incarnation: self.rng.random(),
            key_history: match node.life {
                1 if settings.is_newborn => KeyHistory::Newborn,
                1 => KeyHistory::Unused,
                _ => KeyHistory::Unknown,
            },
            rejoin_through: None,
            conduct: node.conduct.as_ref().map(|make_conduct| make_conduct()),
        };
        let genesis = State::genesis(chain, shard).ok_or("its shard is not in genesis")?;
        let recovered = node.disk.recover(genesis)?;
        let snapshots = node.disk.snapshots(recovered.state.height());
        let replica = Replica::new(config, signer, recovered, snapshots, Millis(0))
            .map_err(|cause| cause.to_string())?;
        Ok(Core::Replica(replica.into()))
    }
}
