//! Fault injection: puts a scenario's adversaries and faults into its world.

use std::{collections::BTreeMap, rc::Rc};

use proxima_consensus::SafetyRecord;
use proxima_ledger::{codec, journal::Write};

use super::{Run, Scheduled};
use crate::{
    scenario::{Adversary, Fault, FaultyCoordinator},
    world::{Name, NodeId},
};

impl Run {
    pub(super) fn install_adversaries(&mut self) {
        let seed = self.scenario.seed;
        let spec = self.scenario.network;
        for (&node, &adversary) in &self.scenario.adversaries {
            let name = adversary.to_string();
            let fault_counter = self.fault_counters.entry(name).or_default().clone();
            match (adversary, self.world.name(node)) {
                (Adversary::Playing(strategy), Name::Validator(shard, index)) => {
                    let signer = spec.signer(shard, index);
                    let seed = seed ^ node.0 as u64;
                    let make =
                        move || strategy.conduct(signer.clone(), seed, fault_counter.clone());
                    self.world.set_conduct(node, Rc::new(make));
                }
                _ => {
                    let (twin, known) = (self.world.add_twin(node), self.rng.bits());
                    self.world
                        .links
                        .twin_peers
                        .extend([(node, known), (twin, !known)]);
                    self.twins.push([node, twin]);
                }
            }
        }
        self.install_coordinator_fault();
    }

    /// The coordinator starts with no message kept.
    pub(super) fn install_coordinator_fault(&mut self) {
        let seed = self.scenario.seed;
        if let Some((fault, node)) = self
            .scenario
            .coordinator_fault
            .zip(self.world.coordinators().next())
        {
            let fault_counter = self
                .fault_counters
                .entry(fault.to_string())
                .or_default()
                .clone();
            let conduct =
                FaultyCoordinator::new(fault, self.world.chain().clone(), seed, fault_counter);
            self.world.set_relay_conduct(node, Some(Box::new(conduct)));
        }
    }

    /// Whether one twin voted for a block in a view where the other voted otherwise, or timed out
    /// without voting.
    pub(super) fn have_contradicted(&self, twins: [NodeId; 2]) -> bool {
        let [first, second] = twins.map(|twin| {
            let records = self
                .world
                .disk(twin)
                .writes()
                .iter()
                .filter_map(|write| match write {
                    Write::Safety { record, .. } => codec::decode::<SafetyRecord>(record).ok(),
                    _ => None,
                });
            let signed = records.filter(|record| record.timed_out || !record.votes.is_empty());
            signed
                .map(|each| ((each.height, each.view), each.last_vote))
                .collect::<BTreeMap<_, _>>()
        });
        first
            .iter()
            .any(|(view, vote)| second.get(view).is_some_and(|other| other != vote))
    }

    pub(super) fn inject(&mut self, fault: Fault) {
        let now = self.world.now();
        match fault {
            Fault::Crash { node, down_ms } => self.crash(node, down_ms),
            Fault::CrashWriting { node, down_ms } => {
                self.crash_on_write.insert(node, down_ms);
            }
            Fault::CrashAll { down_ms } => {
                for node in self.world.nodes() {
                    let down_ms = self.rng.below(down_ms);
                    self.crash(node, down_ms);
                }
            }
            Fault::Pause { node, for_ms } => {
                self.world.watcher.coverage.pauses += 1;
                self.world.pause(node);
                self.schedule
                    .add(now.plus_ms(for_ms), Scheduled::Resume(node));
            }
            Fault::Partition { sides, for_ms } => {
                self.world.watcher.coverage.partitions += 1;
                self.world.links.partition = (sides, now.plus_ms(for_ms));
            }
            Fault::LoseStore {
                node,
                kept_percent,
                down_ms,
            } => {
                self.crash(node, down_ms);
                self.lose_store(node, kept_percent);
            }
            Fault::WipeCoordinators { down_ms } => {
                self.world.watcher.coverage.lost_stores += 1;
                self.world.log.clear();
                for node in self.world.coordinators() {
                    self.crash(node, down_ms);
                }
            }
        }
    }

    pub(super) fn crash(&mut self, node: NodeId, down_ms: u64) {
        let written = self.world.disk(node).writes().len();
        self.world.crash(node);
        let lost = written - self.world.disk(node).writes().len();
        self.world.watcher.coverage.crashes += 1;
        self.world.watcher.coverage.lost_writes += lost as u64;
        self.schedule
            .add(self.world.now().plus_ms(down_ms), Scheduled::Start(node));
    }

    fn lose_store(&mut self, node: NodeId, kept_percent: usize) {
        let Name::Validator(shard, _) = self.world.name(node) else {
            return;
        };
        let kept = self.world.disk(node).writes().len() * kept_percent / 100;
        self.world.roll_back(node, kept);
        let checker = &mut self.world.watcher;
        checker.coverage.lost_stores += 1;
        // Once height 2 is final, a quorum has stored height 1, so an empty store is sure to be
        // noticed. A stale one is noticed only if a later vote of its own turns up.
        if kept > 0 || checker.height(shard).0 < 2 {
            checker.excuse(node);
        }
    }
}
