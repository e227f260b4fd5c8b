//! A small network that a test drives by hand, over links that it can slow down or cut.

use std::{collections::BTreeMap, rc::Rc};

use proxima_byzantine::{FaultCounter, Misbehaviour};
use proxima_ledger::{
    AccountKey, Allocation, Height, Mode, ShardId, ValidatorIndex, exchange::Purpose,
};
use proxima_replica::{Fault, Limits, Refusal, Replica, Submission};
use proxima_sim::{
    NetworkSpec,
    checks::InvariantChecker,
    scenario::Accounts,
    world::{Links, Micros, NodeId, Packet, Settings, Trip, World},
};

use crate::setup::{checked_world_with, payment};

type Filter = Box<dyn Fn(NodeId, NodeId, &Packet) -> bool>;

/// Links whose delay, bandwidth and losses a test can change as it goes.
pub struct TestLinks {
    pub delay_ms: u64,
    pub bytes_per_second: u64,
    /// Which packets are lost.
    pub loses: Filter,
    /// The bytes that each node has sent, by purpose.
    sent: BTreeMap<(NodeId, Purpose), u64>,
    free_at: BTreeMap<(NodeId, NodeId), Micros>,
}

impl Links for TestLinks {
    fn carry(&mut self, trip: Trip, arrive: &mut dyn FnMut(Micros)) {
        *(self.sent.entry((trip.from, trip.packet.purpose()))).or_default() += trip.bytes as u64;
        if !(self.loses)(trip.from, trip.to, trip.packet) {
            let free_at = self.free_at.entry((trip.from, trip.to)).or_default();
            let on_wire_us = trip.bytes as u64 * 1_000_000 / self.bytes_per_second;
            *free_at = trip.sent_at.max(*free_at).plus_us(on_wire_us);
            arrive(free_at.plus_ms(self.delay_ms));
        }
    }
}

/// Shards of four validators. Shard 0 is nodes 0 to 3, and the coordinator comes last.
pub struct TestNetwork {
    pub world: World<TestLinks, InvariantChecker>,
    pub accounts: Accounts,
    pub spec: NetworkSpec,
    nonces: BTreeMap<ShardId, u64>,
}

impl TestNetwork {
    /// Its nodes are still down.
    pub fn new(shards: u16, adversary: Option<NodeId>, extra_funds: &[Allocation]) -> Self {
        Self::set_up(Settings::default(), shards, adversary, extra_funds)
    }

    pub fn with_limits(shards: u16, limits: Limits) -> Self {
        let settings = Settings {
            limits,
            ..Settings::default()
        };
        Self::set_up(settings, shards, None, &[])
    }

    pub fn set_up(
        settings: Settings,
        shards: u16,
        adversary: Option<NodeId>,
        extra_funds: &[Allocation],
    ) -> Self {
        let (spec, accounts) = (NetworkSpec::new(shards, 4), Accounts::new(shards));
        let funds = [&accounts.allocations(), extra_funds].concat();
        let links = |_: &_| TestLinks {
            delay_ms: 1,
            bytes_per_second: u64::MAX,
            loses: Box::new(|_, _, _| false),
            sent: BTreeMap::new(),
            free_at: BTreeMap::new(),
        };
        Self {
            world: checked_world_with(settings, spec, funds, adversary, links),
            accounts,
            spec,
            nonces: BTreeMap::new(),
        }
    }

    pub fn started(mut self) -> Self {
        self.world.start_all();
        self.run(2_000);
        self
    }

    /// Two shards, in which one validator of shard 0 does this.
    pub fn with_adversary(strategy: Misbehaviour, index: u32) -> Self {
        let node = NodeId(index as usize);
        let mut network = Self::new(2, Some(node), &[]);
        let signer = network.spec.signer(ShardId(0), ValidatorIndex(index));
        let conduct = move || strategy.conduct(signer.clone(), 0, FaultCounter::default());
        network.world.set_conduct(node, Rc::new(conduct));
        network.started()
    }

    /// Lets time pass, in which nothing may break.
    pub fn run(&mut self, duration_ms: u64) {
        self.world.run_for_ms(duration_ms);
        assert_eq!(self.world.watcher.violation, None);
    }

    pub fn replica(&self, node: usize) -> &Replica {
        self.world.replica(NodeId(node)).unwrap()
    }

    pub fn fault_kinds(&self, node: usize) -> Vec<&'static str> {
        self.replica(node)
            .faults()
            .iter()
            .map(Fault::kind)
            .collect()
    }

    pub fn height(&self, shard: u16) -> u64 {
        let Height(height) = self.world.watcher.height(ShardId(shard));
        height
    }

    pub fn settled(&self) -> u64 {
        self.world.watcher.coverage.settled
    }

    pub fn sent_by(&self, node: usize, purposes: &[Purpose]) -> u64 {
        let sent = |purpose: &Purpose| self.world.links.sent.get(&(NodeId(node), *purpose));
        purposes.iter().filter_map(sent).sum()
    }

    pub fn key(&self, shard: u16, nth: usize) -> &'static AccountKey {
        self.accounts.key(ShardId(shard), nth)
    }

    pub fn submit(&mut self, node: usize, submissions: &[Submission]) -> Vec<Result<(), Refusal>> {
        self.world.submit(NodeId(node), submissions).unwrap()
    }

    /// Has the first account of `node`'s shard pay `count` times, with hints. Gives the first
    /// refusal.
    pub fn try_pay(&mut self, node: usize, to: u16, mode: Mode, count: u64) -> Result<(), Refusal> {
        let shard = self.replica(node).seat().shard;
        let (from, to) = (self.key(shard.0, 0), self.key(to, 1).address());
        let first = self.nonces.get(&shard).copied().unwrap_or(0);
        let hinted = |nonce| Submission {
            hint: true,
            ..payment(self.world.chain(), from, to, nonce, mode)
        };
        let payments: Vec<_> = (first..first + count).map(hinted).collect();
        let answers = self.submit(node, &payments);
        let accepted = answers.iter().take_while(|answer| answer.is_ok()).count();
        self.nonces.insert(shard, first + accepted as u64);
        answers.into_iter().collect()
    }

    /// Makes this many blocks of one payment each.
    pub fn pay_in_turn(&mut self, node: usize, to: u16, mode: Mode, blocks: u64) {
        for _ in 0..blocks {
            assert_eq!(self.try_pay(node, to, mode, 1), Ok(()));
            self.run(1_000);
        }
    }

    /// Goes on from the nonces that `node` knows, as a user would after a restore.
    pub fn reread_nonce(&mut self, node: usize) {
        let state = self.replica(node).state();
        let sender = self.key(state.shard().0, 0).address();
        self.nonces.insert(state.shard(), state.next_nonce(&sender));
    }
}
