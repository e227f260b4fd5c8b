//! The engine: production replicas and relays, on simulated clocks, disks and links.
//!
//! It draws no scenario and judges nothing. [`Links`] decide what happens to each packet, a
//! [`Watcher`] sees what nodes do, and the caller starts, stops and feeds them. Nothing here costs
//! more for one node as the network grows.

mod disk;
mod event_queue;
mod forgetting;
mod machines;
mod names;
mod node;
mod nodes;
mod settings;
mod shell;
mod snapshots;
mod timed_shell;
mod timeline;
mod verifier;
mod watcher;
mod wire;
mod write_sum;

use std::{collections::BTreeMap, sync::Arc};

pub use disk::Disk;
pub use event_queue::{EventQueue, Micros};
pub(crate) use machines::Hardware;
pub use machines::{Answers, RequestId, Usage, Written};
pub use names::{Name, NodeId};
pub use node::{ConductMaker, RelayConduct};
use proxima_ledger::{
    Address, Chain, ShardId, Signer, ValidatorIndex, books::Exchange, exchange::BatchId,
};
use proxima_relay::Relay;
use proxima_replica::Replica;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
pub use settings::Settings;
pub use watcher::Watcher;
pub use wire::{FixedDelay, Links, Packet, Traffic, Trip, Volume};

use self::{
    machines::Machines,
    node::{Core, Input},
    nodes::Nodes,
    timeline::Timeline,
    verifier::SharedVerifier,
    wire::Tap,
};

/// A simulated network. It routes between its parts, which each keep their own state.
pub struct World<L, W> {
    pub links: L,
    pub watcher: W,
    pub settings: Settings,
    /// The coordinators' shared log. The first row for a batch stays.
    pub log: BTreeMap<BatchId, Exchange>,
    chain: Arc<Chain>,
    timeline: Timeline,
    nodes: Nodes,
    tap: Tap,
    verifier: SharedVerifier,
    /// `None` if work takes no time.
    machines: Option<Machines>,
    rng: ChaCha8Rng,
}

impl<L: Links, W: Watcher> World<L, W> {
    /// Every node is down until it is started.
    pub fn new(
        chain: Arc<Chain>,
        settings: Settings,
        signer_of: impl FnMut(ShardId, ValidatorIndex) -> Arc<dyn Signer>,
        links: L,
        watcher: W,
    ) -> Self {
        Self {
            links,
            watcher,
            log: BTreeMap::new(),
            timeline: Timeline::default(),
            nodes: Nodes::new(&chain, settings.coordinators, signer_of),
            tap: Tap::default(),
            verifier: SharedVerifier::default(),
            machines: None,
            rng: ChaCha8Rng::seed_from_u64(settings.seed),
            chain,
            settings,
        }
    }

    pub fn now(&self) -> Micros {
        self.timeline.now()
    }

    pub fn chain(&self) -> &Arc<Chain> {
        &self.chain
    }

    /// A hash of who sent what kind of packet when, and of its bytes if the codec is in use.
    pub fn trace(&self) -> u64 {
        self.tap.trace()
    }

    pub fn traffic(&self) -> &Traffic {
        &self.tap.traffic
    }

    pub fn nodes(&self) -> impl Iterator<Item = NodeId> + use<L, W> {
        self.nodes.ids()
    }

    pub fn validator(&self, shard: ShardId, index: ValidatorIndex) -> NodeId {
        self.nodes.validator(shard, index)
    }

    pub fn coordinators(&self) -> impl Iterator<Item = NodeId> + use<L, W> {
        self.nodes.coordinators()
    }

    pub fn name(&self, node: NodeId) -> Name {
        self.nodes[node].name
    }

    pub fn disk(&self, node: NodeId) -> &Disk {
        &self.nodes[node].disk
    }

    /// How often a node has started.
    pub fn life(&self, node: NodeId) -> u64 {
        self.nodes[node].life
    }

    /// `None` unless the node is a validator and is up.
    pub fn replica(&self, node: NodeId) -> Option<&Replica> {
        match &self.nodes[node].process.as_ref()?.core {
            Core::Replica(replica) => Some(replica),
            Core::Relay(_) => None,
        }
    }

    /// `None` unless the node is a coordinator and is up.
    pub fn relay(&self, node: NodeId) -> Option<&Relay> {
        match &self.nodes[node].process.as_ref()?.core {
            Core::Relay(relay) => Some(relay),
            Core::Replica(_) => None,
        }
    }

    /// Whether a node is up, and not paused.
    pub fn is_running(&self, node: NodeId) -> bool {
        (self.nodes[node].process.as_ref()).is_some_and(|process| process.backlog.is_none())
    }

    /// Adds a node with a validator's name and keys, and a disk of its own.
    pub fn add_twin(&mut self, of: NodeId) -> NodeId {
        self.nodes.add_twin(of)
    }

    /// It takes effect at the validator's next start.
    pub fn set_conduct(&mut self, validator: NodeId, conduct: ConductMaker) {
        self.nodes[validator].conduct = Some(conduct);
    }

    pub fn set_relay_conduct(&mut self, node: NodeId, conduct: Option<Box<dyn RelayConduct>>) {
        self.nodes[node].relay_conduct = conduct;
    }

    pub fn start_all(&mut self) {
        self.nodes().for_each(|node| self.start(node));
    }

    /// Starts a node from its disk, unless it is up.
    pub fn start(&mut self, node: NodeId) {
        if self.nodes[node].process.is_some() {
            return;
        }
        let now = self.now();
        if let Some(machines) = &mut self.machines {
            machines.of(node).is_crashed = false;
        }
        match self.nodes[node].start(
            node,
            now,
            self.chain.clone(),
            &self.settings,
            self.rng.random(),
        ) {
            Ok(()) => self.timeline.schedule(now, node, Input::Tick),
            Err(cause) => self
                .watcher
                .broke(node, format!("it cannot start: {cause}")),
        }
    }

    /// Kills a node. Of the writes that were not yet reported durable, the later ones are lost, and on
    /// a machine all.
    pub fn crash(&mut self, id: NodeId) {
        let (now, node) = (self.now(), &mut self.nodes[id]);
        node.process = None;
        let durable = node.disk.durable_writes().len();
        let survivors = match &mut self.machines {
            Some(machines) => {
                // The step under way has signed already, and the watcher must know before it forgets.
                self.watcher.stepped(now, id);
                machines.crash(now, id);
                durable
            }
            None => self.rng.random_range(durable..=node.disk.writes().len()),
        };
        node.disk.cut_to(survivors);
        self.watcher.crashed(id, &node.disk);
    }

    /// Kills a validator, and puts its disk back to its first `writes` writes. 0 wipes it.
    pub fn roll_back(&mut self, node: NodeId, writes: usize) {
        self.crash(node);
        self.nodes[node].disk.roll_back(writes);
    }

    /// Kills a validator, and gives it an earlier copy of its disk.
    pub fn restore(&mut self, node: NodeId, mut backup: Disk) {
        self.crash(node);
        backup.cut_to(backup.writes().len());
        self.nodes[node].disk = backup;
    }

    /// Kills a validator, and has its disk give one account back with a coin too many.
    pub fn damage_account(&mut self, node: NodeId, account: Address) {
        self.crash(node);
        self.nodes[node].disk.damage(account);
    }

    /// Stops a process but not its clock. What is sent to it waits.
    pub fn pause(&mut self, node: NodeId) {
        if let Some(process) = &mut self.nodes[node].process {
            process.backlog.get_or_insert_default();
        }
    }

    pub fn resume(&mut self, node: NodeId) {
        let process = self.nodes[node].process.as_mut();
        let backlog = process.and_then(|process| process.backlog.take());
        for input in backlog.into_iter().flatten() {
            self.feed(node, input);
        }
    }

    /// Does the next thing that is due by `limit`. If there is none, moves the clock there and
    /// gives false.
    pub fn step(&mut self, limit: Micros) -> bool {
        let Some((node, input)) = self.timeline.advance(limit) else {
            return false;
        };
        self.feed(node, input);
        true
    }

    pub fn run_until(&mut self, limit: Micros) {
        while self.step(limit) {}
    }

    pub fn run_for_ms(&mut self, duration_ms: u64) {
        self.run_until(self.timeline.now().plus_ms(duration_ms));
    }
}
