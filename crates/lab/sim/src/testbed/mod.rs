//! A [`World`] set up for measurement: machines that charge for work, links placed in regions, and
//! what a client sees of them. The invariant checker watches throughout. The past is forgotten as soon
//! as no validator can need it, so memory follows what is in flight.

mod faults;
mod gateway;
mod links;
mod logged;
mod recorder;

use std::{cmp::Reverse, rc::Rc, sync::Arc, time::Duration};

use proxima_byzantine::{FaultCounter, Misbehaviour};
use proxima_ledger::{
    Allocation, Chain, ExecutedBlock, FastMap, GenesisError, Height, ShardId, ValidatorIndex,
};
use proxima_regions::{Geography, Site};
use proxima_replica::Submission;

pub use self::{
    faults::Member,
    recorder::{Counters, Mean},
};
use self::{gateway::Gateway, links::PlacedLinks, logged::LoggedBatches, recorder::Recorder};
use crate::{
    Cost, Costs, NetworkSpec, SignatureMeter,
    checks::{InvariantChecker, Violation},
    rng::{SeededRng, Stream},
    world::{Answers, EventQueue, Hardware, Micros, NodeId, RequestId, Settings, Usage, World},
};

pub const DEFAULT_CORES: usize = 4;
/// 10 Gbit a second.
const LINK_BYTES_PER_SECOND: u64 = 1_250_000_000;
/// Validators start at random moments within this time, or their timers would all fire together.
const START_WITHIN_US: u64 = 100_000;
const LOOK_EVERY_MS: u64 = 25;
const FORGET_EVERY_MS: u64 = 25;
/// As a live gateway's.
const DEFAULT_FAILOVER: Duration = Duration::from_secs(2);

type TestbedWorld = World<PlacedLinks, Recorder>;

/// A network to measure, and the machines that it runs on.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TestbedSpec {
    /// It must have mock keys. The cost table prices them as real ones.
    pub network: NetworkSpec,
    /// Its disks' delay is not used.
    pub settings: Settings,
    pub allocations: Vec<Allocation>,
    /// For each machine.
    pub cores: usize,
    /// Whether all nodes share one machine's cores, as those of a live comparison do.
    pub is_one_machine: bool,
    pub costs: Costs,
    pub regions: Option<Geography>,
    /// This and the rate are for each link between a validator and a coordinator.
    pub link_delay: Duration,
    pub link_bytes_per_second: Option<u64>,
    /// The delay of every link, also within a shard, varies by up to this much.
    pub link_jitter: Duration,
    /// The rate that all of a node's links share, in each direction.
    pub node_bytes_per_second: Option<u64>,
    /// How long the gateway waits for a validator that shows no sign of life.
    pub failover: Duration,
    /// The last so many validators of each shard misbehave, and may be more than it survives.
    pub faulty: Option<(u32, Misbehaviour)>,
}

impl TestbedSpec {
    pub fn new(network: NetworkSpec) -> Self {
        Self {
            network,
            settings: Settings {
                is_newborn: true,
                ..Settings::default()
            },
            allocations: Vec::new(),
            cores: DEFAULT_CORES,
            is_one_machine: false,
            costs: Costs::default(),
            regions: None,
            link_delay: Duration::ZERO,
            link_bytes_per_second: None,
            link_jitter: Duration::ZERO,
            node_bytes_per_second: None,
            failover: DEFAULT_FAILOVER,
            faulty: None,
        }
    }

    fn honest_validators(&self) -> u32 {
        let faulty = self.faulty.map_or(0, |(count, _)| count);
        self.network.validators.saturating_sub(faulty)
    }
}

/// What reaches a client.
pub enum Heard {
    Answers(RequestId, Answers),
    /// A final block, once f+1 validators have made it durable, as a gateway demands.
    Block(Arc<ExecutedBlock>),
}

/// A running network in virtual time. Its clients and their gateway are never the limit, and are in
/// no region. While no coordinator runs, their requests are refused and they hear of no block.
pub struct Testbed {
    world: TestbedWorld,
    gateway: Gateway,
    shard_size: u32,
    honest_validators: u32,
    to_client_us: u64,
    on_the_way: EventQueue<Heard>,
    requests: u64,
    logged: LoggedBatches,
    forget_at: Micros,
}

impl Testbed {
    /// Starts the validators, and then the coordinators.
    pub fn start(spec: &TestbedSpec) -> Result<Self, GenesisError> {
        let (network, seed) = (spec.network, spec.settings.seed);
        let meter = SignatureMeter::new(spec.costs);
        let chain = network.chain_with(spec.allocations.clone(), &|it| meter.committee(it))?;
        let (shard_size, honest_validators) = (network.validators, spec.honest_validators());
        let seats: Vec<_> = (chain.shards())
            .flat_map(|shard| (0..shard_size).map(move |index| (shard, ValidatorIndex(index))))
            .collect();
        let is_honest = |node: NodeId| seats[node.0].1.0 < honest_validators;
        let mut checker = InvariantChecker::new(chain.clone());
        let watched = checker.signers(&network, &is_honest);
        let recorder = Recorder {
            checker,
            counters: Counters::default(),
            shard_size: shard_size as usize,
            counted_heights: vec![Height(0); seats.len()],
            holders: FastMap::default(),
            shown: Vec::new(),
        };
        let validators = (seats.iter()).map(|(shard, index)| Site::Validator(*shard, *index));
        let coordinators = vec![Site::Coordinator; spec.settings.coordinators];
        let links = PlacedLinks {
            sites: validators.chain(coordinators).collect(),
            regions: spec.regions.clone(),
            latency_us: spec.costs.ns(Cost::Link, 1) / 1_000,
            timer_us: spec.costs.ns(Cost::Timer, 1) / 1_000,
            cross_shard_delay_us: spec.link_delay.as_micros() as u64,
            jitter: spec.link_jitter,
            jitter_seed: SeededRng::new(seed, Stream::Jitter).bits(),
        };
        let signers = |shard, index| meter.signer(watched(shard, index));
        let mut world = World::new(chain, spec.settings.clone(), signers, links, recorder);
        let hardware = Hardware {
            cores: spec.cores,
            is_one_machine: spec.is_one_machine,
            bytes_per_second: LINK_BYTES_PER_SECOND,
            cross_shard_bytes_per_second: spec.link_bytes_per_second,
            node_bytes_per_second: spec.node_bytes_per_second,
        };
        world.use_machines(hardware, meter);

        let mut rng = SeededRng::new(seed, Stream::Starts);
        let mut starts = Vec::new();
        for (node, (shard, index)) in world.nodes().zip(&seats) {
            if let Some((_, strategy)) = spec.faulty.filter(|_| !is_honest(node)) {
                let (signer, seed) = (network.signer(*shard, *index), seed ^ node.0 as u64);
                let conduct =
                    move || strategy.conduct(signer.clone(), seed, FaultCounter::default());
                world.set_conduct(node, Rc::new(conduct));
            }
            starts.push((Micros(rng.below(START_WITHIN_US)), node));
        }
        starts.sort_unstable();
        starts.extend(
            world
                .coordinators()
                .map(|node| (Micros(START_WITHIN_US), node)),
        );
        for (at, node) in starts {
            world.run_until(at);
            world.start(node);
        }
        let to_client_us = spec.costs.ns(Cost::Request, 1) / 1_000;
        let failover_us = spec.failover.as_micros() as u64;
        Ok(Self {
            gateway: Gateway::new(&world, shard_size, failover_us, to_client_us),
            world,
            shard_size,
            honest_validators,
            to_client_us,
            on_the_way: EventQueue::default(),
            requests: 0,
            logged: LoggedBatches::default(),
            forget_at: Micros(0),
        })
    }

    pub fn now(&self) -> Micros {
        self.world.now()
    }

    pub fn chain(&self) -> &Arc<Chain> {
        self.world.chain()
    }

    /// Sends transfers to their shard through the gateway. Every request is answered in the end:
    /// with [`Syncing`](proxima_replica::Refusal::Syncing) for a transfer that no validator could judge.
    pub fn submit(&mut self, shard: ShardId, submissions: Vec<Submission>) -> RequestId {
        self.requests += 1;
        let request = RequestId(self.requests);
        (self.gateway).submit(&mut self.world, request, shard, submissions);
        self.collect();
        request
    }

    /// Runs until something reaches a client. If nothing does by `limit`, the clock stops there.
    pub fn next(&mut self, limit: Micros) -> Option<Heard> {
        loop {
            let gateway_at = self.gateway.next_due_at();
            let stops = [self.on_the_way.next_at(), gateway_at];
            if !(self.world).step(stops.into_iter().flatten().fold(limit, Micros::min)) {
                if gateway_at.is_none_or(|at| at > self.now()) {
                    return self.on_the_way.take_by(limit).map(|(_, heard)| heard);
                }
                self.gateway.do_what_is_due(&mut self.world);
            }
            self.collect();
        }
    }

    /// The leader of a shard's height in progress, as the validator knows it that is furthest on.
    /// One that is paused or cut off is asked only if no other is up. With none up, it is the first.
    pub fn leader(&self, shard: ShardId) -> ValidatorIndex {
        let nodes = (0..self.shard_size).map(|it| self.world.validator(shard, ValidatorIndex(it)));
        let up = nodes.filter_map(|node| Some((self.is_sound(node), self.world.replica(node)?)));
        let best = up.min_by_key(|(is_sound, it)| Reverse((*is_sound, it.state().height())));
        best.map_or(ValidatorIndex(0), |(_, replica)| replica.status().leader)
    }

    /// The transfers in the mempool, and the undelivered outbound items, of a shard's first honest
    /// validator that is up and not paused.
    pub fn gauges(&self, shard: ShardId) -> Option<(u64, u64)> {
        let (_, node) = (self.honest(shard)).find(|(_, node)| self.world.is_running(*node))?;
        let status = self.world.replica(node)?.status();
        let backlog: usize = status.outbound.iter().map(|lane| lane.backlog_items).sum();
        let mempool = status.executable_transfers + status.waiting_transfers;
        Some((mempool as u64, backlog as u64))
    }

    /// Runs until nothing is left to do, for at most `patience`. Gives what was still moving then.
    /// A node that is down, paused or cut off is not waited for.
    pub fn await_quiet(&mut self, patience: Duration) -> Option<String> {
        let deadline = self.now().plus_us(patience.as_micros() as u64);
        loop {
            let unrest = self.unrest();
            if unrest.is_none() || self.now() >= deadline || self.violation().is_some() {
                return unrest;
            }
            let pause_at = self.now().plus_ms(LOOK_EVERY_MS);
            while self.next(pause_at).is_some() {}
        }
    }

    /// Has [`Testbed::counters`] and [`Testbed::busiest`] cover the time from here on. No batch may
    /// have crossed shards yet.
    pub fn start_counting(&mut self) {
        self.world.watcher.counters = Counters::default();
        self.world.start_counting();
    }

    pub fn counters(&self) -> Counters {
        let mut counters = self.world.watcher.counters.clone();
        counters.written = self.world.written();
        counters
    }

    pub fn busiest(&self) -> Option<Usage> {
        self.world.busiest()
    }

    /// The first invariant of safety that was broken.
    pub fn violation(&self) -> Option<&Violation> {
        self.world.watcher.checker.violation.as_ref()
    }

    /// The final blocks that the invariant checker has followed.
    pub fn checked_blocks(&self) -> u64 {
        let checker = &self.world.watcher.checker;
        (self.chain().shards()).map(|it| checker.height(it).0).sum()
    }

    /// How many records of the past it holds: writes, blocks, headers, signatures, transfers and the like.
    pub fn retained(&self) -> usize {
        let Recorder {
            checker, holders, ..
        } = &self.world.watcher;
        self.world.retained() + checker.retained() + holders.len() + self.logged.retained()
    }

    fn honest(&self, shard: ShardId) -> impl Iterator<Item = (ValidatorIndex, NodeId)> {
        let indexes = (0..self.honest_validators).map(ValidatorIndex);
        indexes.map(move |index| (index, self.world.validator(shard, index)))
    }

    fn collect(&mut self) {
        let at = self.now().plus_us(self.to_client_us);
        self.gateway.take_answers(&mut self.world);
        for (request, answers) in self.gateway.answered.drain(..) {
            self.on_the_way.add(at, Heard::Answers(request, answers));
        }
        if !self.world.watcher.shown.is_empty() && gateway::is_serving(&self.world) {
            for block in self.world.watcher.shown.drain(..) {
                self.on_the_way.add(at, Heard::Block(block));
            }
        }
        while let Some((batch, row)) = self.world.log.pop_first() {
            if self.logged.insert(batch) {
                self.world.watcher.counters.count_logged(&row);
            }
        }
        if self.now() >= self.forget_at {
            self.forget_at = self.now().plus_ms(FORGET_EVERY_MS);
            let floors = self.world.forget_old_blocks();
            self.world.watcher.checker.forget_below(&floors);
        }
    }

    /// The first thing found that is still moving, or has yet to start.
    fn unrest(&self) -> Option<String> {
        let (world, checker) = (&self.world, &self.world.watcher.checker);
        let coordinators = world.coordinators().filter(|node| self.is_sound(*node));
        for relay in coordinators.filter_map(|node| world.relay(node)) {
            if !relay.is_ready() {
                return Some("a coordinator had not heard from every shard".into());
            }
            if relay.status().carrying_batches > 0 {
                return Some("a coordinator had batches open".into());
            }
        }
        for shard in self.chain().shards() {
            for (index, node) in self.honest(shard) {
                let Some(replica) = world.replica(node).filter(|_| self.is_sound(node)) else {
                    continue;
                };
                let status = replica.status();
                if status.height < checker.height(shard) || !status.is_ready {
                    return Some(format!("validator {shard}-{index} was behind"));
                }
                if let Some(open) = status.outbound.iter().find(|it| it.delivered < it.sent) {
                    return Some(format!("lane {} had not drained", open.lane));
                }
            }
        }
        checker.money.unfinished()
    }
}
