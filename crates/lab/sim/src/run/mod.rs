//! Runs one scenario: injects its faults, heals them, and then checks liveness.

mod injection;
mod progress;
mod rollback;
mod snapshots;

use std::collections::BTreeMap;

use proxima_byzantine::FaultCounter;
use proxima_ledger::{ShardId, VerifiedTransfer};
use proxima_replica::{Refusal, Submission};

use crate::{
    Coverage, Keys,
    checks::{InvariantChecker, Violation},
    rng::{SeededRng, Stream},
    scenario::{Accounts, Adversary, Backup, Fault, FaultyLinks, Scenario},
    world::{Disk, EventQueue, Micros, Name, NodeId, World},
};

/// Long enough for every validator's first start, and for coordinators to hear of each other.
const WARM_UP_MS: u64 = 1_100;
const USER_RETRY_MS: u64 = 300;

/// Something that the run does to the world at a set time of the fault phase.
enum Scheduled {
    Submit(Submission),
    Fault(Fault),
    Start(NodeId),
    Resume(NodeId),
    Damage(NodeId),
}

/// The result of one run.
#[derive(Clone, Debug, PartialEq)]
pub struct Verdict {
    pub violation: Option<Violation>,
    pub coverage: Coverage,
    /// Equal for two runs that sent the same packets at the same moments.
    pub trace: u64,
}

/// One execution of a scenario, under the invariant checker.
pub struct Run {
    pub world: World<FaultyLinks, InvariantChecker>,
    scenario: Scenario,
    accounts: Accounts,
    rng: SeededRng,
    schedule: EventQueue<Scheduled>,
    /// Validators that will crash during their next write, and for how long.
    crash_on_write: BTreeMap<NodeId, u64>,
    /// What honest validators accepted, and in which of their lives.
    accepted: Vec<(VerifiedTransfer, NodeId, u64)>,
    /// How often each faulty behaviour has acted, by name.
    fault_counters: BTreeMap<String, FaultCounter>,
    twins: Vec<[NodeId; 2]>,
    /// Chooses the writes about snapshots that a crash interrupts.
    interruptions: SeededRng,
    interruptions_left: u32,
    /// The disks that a rollback will put back.
    backup: Vec<(NodeId, Disk)>,
    /// Whether a rollback has left a lane whose ends contradict each other.
    has_broken_lane: bool,
}

impl Run {
    /// # Panics
    /// If the scenario's spec is not that of a valid network.
    pub fn new(scenario: Scenario) -> Self {
        let seed = scenario.seed;
        let spec = scenario.network;
        let accounts = Accounts::new(spec.shards);
        let mut funds = accounts.allocations();
        funds.extend(scenario.extra_funds());
        let chain = spec.chain(funds).expect("a valid spec");
        let mut checker = InvariantChecker::new(chain.clone());
        let signers = checker.signers(&spec, &|node| !scenario.adversaries.contains_key(&node));
        let links = FaultyLinks::new(seed, scenario.link_faults, scenario.slow_links);
        let mut run = Self {
            world: World::new(chain, scenario.settings.clone(), signers, links, checker),
            accounts,
            rng: SeededRng::new(seed, Stream::Users),
            schedule: EventQueue::default(),
            crash_on_write: BTreeMap::new(),
            accepted: Vec::new(),
            fault_counters: BTreeMap::new(),
            twins: Vec::new(),
            interruptions: SeededRng::new(seed, Stream::Interruptions),
            interruptions_left: 0,
            backup: Vec::new(),
            has_broken_lane: false,
            scenario,
        };
        run.install_adversaries();
        run.install_snapshot_plan();
        run
    }

    pub fn play(&mut self) -> Verdict {
        Verdict {
            violation: self.play_phases().err(),
            coverage: self.coverage(),
            trace: self.world.trace(),
        }
    }

    pub fn coverage(&self) -> Coverage {
        let mut coverage = self.world.watcher.coverage.clone();
        coverage.messages = self
            .world
            .traffic()
            .values()
            .map(|each| each.messages)
            .sum();
        coverage.calm_runs = self.scenario.is_calm().into();
        coverage.real_key_runs = (self.scenario.network.keys == Keys::Real).into();
        for (behaviour, fault_counter) in &self.fault_counters {
            let has_misbehaved = fault_counter.count() > 0;
            coverage
                .behaviours
                .insert(behaviour.clone(), has_misbehaved.into());
        }
        if self
            .twins
            .iter()
            .any(|twins| self.have_contradicted(*twins))
        {
            coverage.behaviours.insert(Adversary::Twins.to_string(), 1);
        }
        let conditions = [
            ("chain-version-1", self.scenario.network.chain_version == 1),
            ("slow-links", self.scenario.slow_links.delay_ms > 0),
            ("shard-rollback", self.has_broken_lane),
            (
                "backfill",
                (self.world.nodes()).any(|it| self.world.disk(it).backfilled_blocks() > 0),
            ),
            (
                "narrow-links",
                self.scenario.slow_links.bytes_per_second.is_some(),
            ),
            (
                "large-blocks",
                self.world.watcher.largest_block_items() >= 1_000,
            ),
        ];
        let acted = (conditions.into_iter()).filter_map(|(name, has)| has.then_some(name));
        for name in acted.chain(self.world.watcher.snapshot_coverage()) {
            coverage.behaviours.insert(name.into(), 1);
        }
        coverage
    }

    fn play_phases(&mut self) -> Result<(), Violation> {
        self.back_up(Backup::Empty);
        self.world.start_all();
        self.advance_to(Micros(0).plus_ms(WARM_UP_MS + 4 * self.scenario.slow_links.step_ms()))?;
        self.fault_phase()?;
        self.back_up(Backup::UnderLoad);
        self.heal();
        self.end_long_outages()?;
        // No new traffic may be needed to finish the old.
        let recovery_ms = self.wait_for(Self::unfinished)?;
        self.world.watcher.coverage.slowest_recovery_ms = recovery_ms;
        self.interruptions_left = 0;
        self.back_up(Backup::Recent);
        self.pay_once_more()?;
        self.wait_for(Self::needless_activity)?;
        self.wait_for(Self::neglected_upkeep)?;
        if self.world.watcher.coverage.settled == 0 {
            return Err(Violation::NothingCommitted);
        }
        if self.scenario.is_calm() {
            self.world.watcher.books.check(self.world.log.values())?;
        }
        self.roll_back_shard()
    }

    fn fault_phase(&mut self) -> Result<(), Violation> {
        let start = self.world.now();
        let duration_ms = self.scenario.fault_phase_ms;
        let chain = self.world.chain();
        let mut orders =
            (self.scenario.workload).orders(chain, &self.accounts, duration_ms, &mut self.rng);
        orders.extend(self.scenario.extra_orders(chain, &self.accounts));
        for order in orders {
            self.schedule.add(
                start.plus_ms(order.at_ms),
                Scheduled::Submit(order.submission),
            );
        }
        for (at_ms, fault) in &self.scenario.faults {
            self.schedule
                .add(start.plus_ms(*at_ms), Scheduled::Fault(*fault));
        }
        self.world.links.is_fault_phase = true;
        let end = start.plus_ms(duration_ms);
        self.begin_long_outages();
        while self.world.now() < end {
            // A crash during a write schedules a restart, which this notices a little late at
            // worst.
            let pause_at = self.schedule.next_at().unwrap_or(end).min(end);
            self.advance_to(pause_at.min(self.world.now().plus_ms(10)))?;
            while let Some((_, event)) = self.schedule.take_by(self.world.now()) {
                match event {
                    Scheduled::Submit(submission) => self.submit_anywhere(submission),
                    Scheduled::Fault(fault) => self.inject(fault),
                    Scheduled::Start(node) if self.is_kept_down(node) => {}
                    Scheduled::Start(node) => self.world.start(node),
                    Scheduled::Resume(node) => self.world.resume(node),
                    Scheduled::Damage(node) => self.damage(node),
                }
            }
        }
        Ok(())
    }

    fn advance_to(&mut self, limit: Micros) -> Result<(), Violation> {
        while self.world.watcher.violation.is_none() && self.world.step(limit) {
            if self.interruptions_left > 0 {
                self.interrupt_snapshot_writes();
            }
            let is_writing = |node: &NodeId, _: &mut u64| {
                let disk = self.world.disk(*node);
                disk.writes().len() > disk.durable_writes().len()
            };
            if !self.crash_on_write.is_empty() {
                for (node, down_ms) in self
                    .crash_on_write
                    .extract_if(.., is_writing)
                    .collect::<Vec<_>>()
                {
                    self.crash(node, down_ms);
                }
            }
        }
        self.world.watcher.violation.clone().map_or(Ok(()), Err)
    }

    fn validators_of(&self, shard: ShardId) -> Vec<NodeId> {
        let is_member =
            |node: &NodeId| matches!(self.world.name(*node), Name::Validator(of, _) if of == shard);
        self.world.nodes().filter(is_member).collect()
    }

    fn is_honest(&self, node: NodeId) -> bool {
        let Name::Validator(shard, index) = self.world.name(node) else {
            return false;
        };
        !self
            .scenario
            .adversaries
            .contains_key(&self.world.validator(shard, index))
    }

    /// A user picks any validator of its shard, and tries again if it is told "later".
    fn submit_anywhere(&mut self, submission: Submission) {
        let shard = self
            .world
            .chain()
            .shard_of(&submission.transfer.transfer().from);
        let node = self.rng.pick(&self.validators_of(shard));
        if let None
        | Some(Err(
            Refusal::Syncing | Refusal::PoolFull | Refusal::LaneBacklog(_) | Refusal::LaneClosed(_),
        )) = self.submit(node, submission)
        {
            self.schedule.add(
                self.world.now().plus_ms(USER_RETRY_MS),
                Scheduled::Submit(submission),
            );
        }
    }

    fn submit(&mut self, node: NodeId, submission: Submission) -> Option<Result<(), Refusal>> {
        let answer = self.world.submit(node, &[submission])?.pop()?;
        if answer.is_ok() && self.is_honest(node) {
            self.accepted
                .push((submission.transfer, node, self.world.life(node)));
            if !submission.hint {
                self.world
                    .watcher
                    .books
                    .unhinted
                    .insert(submission.transfer.transfer_id());
            }
        }
        Some(answer)
    }

    fn heal(&mut self) {
        self.world.links.is_fault_phase = false;
        self.crash_on_write.clear();
        if let [only] = self.world.coordinators().collect::<Vec<_>>()[..] {
            self.world.set_relay_conduct(only, None);
        }
        for node in self.world.nodes() {
            self.world.resume(node);
            if !self.is_kept_down(node) {
                self.world.start(node);
            }
        }
    }
}
