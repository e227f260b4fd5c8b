//! Carries out a run's plan for snapshots, and checks that a healed network makes and prunes them.

use proxima_ledger::Height;
use proxima_replica::Replica;

use super::{Run, Scheduled};
use crate::{
    checks::Violation,
    world::{Name, NodeId},
};

/// The chance of an interruption at each event of the world, while a validator that is behind is
/// writing, and while any other is.
const INTERRUPTION_CHANCES: (f64, f64) = (0.05, 0.000_5);
/// How long stalled lanes outlast the fault phase.
const STALL_MS: u64 = 5_000;
/// Pruning goes in steps, so it may trail the window by this much.
const STEP_BLOCKS: u64 = 4;

impl Run {
    pub(super) fn install_snapshot_plan(&mut self) {
        if let Some(plan) = self.scenario.snapshots {
            self.interruptions_left = plan.interruptions;
            for node in self.world.nodes() {
                (self.world.settings.snapshots).insert(node, plan.policy_of(node));
            }
        }
    }

    /// To be called as the fault phase begins.
    pub(super) fn begin_long_outages(&mut self) {
        if let Some(node) = self.scenario.snapshots.and_then(|plan| plan.absentee) {
            self.crash(node, self.scenario.fault_phase_ms * 9 / 10);
        }
        if let Some((node, at_ms)) = self.scenario.snapshots.and_then(|plan| plan.damaged) {
            (self.schedule).add(self.world.now().plus_ms(at_ms), Scheduled::Damage(node));
        }
        for node in self.world.coordinators() {
            if self.is_kept_down(node) {
                self.world.crash(node);
            }
        }
    }

    /// The account is one that pays often, one that pays once, or one that no block may touch.
    pub(super) fn damage(&mut self, node: NodeId) {
        if let Name::Validator(shard, _) = self.world.name(node) {
            let account = self.accounts.key(shard, node.0 % 5).address();
            self.world.damage_account(node, account);
            self.world.start(node);
        }
    }

    pub(super) fn is_kept_down(&self, node: NodeId) -> bool {
        self.scenario.snapshots.is_some_and(|it| it.stalls_lanes)
            && self.world.coordinators().any(|each| each == node)
    }

    /// To be called once all else has healed.
    pub(super) fn end_long_outages(&mut self) -> Result<(), Violation> {
        if self.world.nodes().any(|node| self.is_kept_down(node)) {
            self.advance_to(self.world.now().plus_ms(STALL_MS))?;
            self.world.start_all();
        }
        Ok(())
    }

    /// Now and then restarts a validator in the middle of a write about snapshots.
    pub(super) fn interrupt_snapshot_writes(&mut self) {
        for node in self.world.nodes() {
            let is_writing = self.world.is_writing_snapshot(node);
            if !is_writing || self.interruptions_left == 0 {
                continue;
            }
            let is_current =
                |it: &Replica| it.state().height() >= self.world.watcher.height(it.seat().shard);
            let chance = if self.world.replica(node).is_some_and(is_current) {
                INTERRUPTION_CHANCES.1
            } else {
                INTERRUPTION_CHANCES.0
            };
            if self.interruptions.chance(chance) {
                self.interruptions_left -= 1;
                self.world.watcher.coverage.crashes += 1;
                self.world.crash(node);
                self.world.start(node);
            }
        }
    }

    fn could_backfill(&self, node: NodeId, replica: &Replica) -> bool {
        let peers = self.validators_of(replica.seat().shard);
        self.world.disk(node).gap().is_some_and(|gap| {
            let holds = |peer| {
                !self
                    .world
                    .disk(peer)
                    .past_page(*gap.heights.end())
                    .is_empty()
            };
            peers.into_iter().any(|it| self.is_honest(it) && holds(it))
        })
    }

    /// An idle shard must come to have a snapshot of its last block, no more blocks than it keeps,
    /// and in each archive all that it can get.
    pub(super) fn neglected_upkeep(&self) -> Option<Violation> {
        let plan = self.scenario.snapshots?;
        let mut honest = self.world.nodes().filter(|node| self.is_honest(*node));
        honest.find_map(|node| {
            let replica = self.world.replica(node)?;
            let (tip, disk) = (replica.state().height(), self.world.disk(node));
            let stored = disk.snapshots(tip);
            let window = plan.policy_of(node).retention.window_blocks();
            let lapse = if tip > Height(0) && !stored.held.iter().any(|it| it.height() == tip) {
                "has no snapshot of its last block"
            } else if window.is_some_and(|it| stored.oldest_block.0 + it + STEP_BLOCKS < tip.0) {
                "keeps more blocks than its window"
            } else if window.is_none() && self.could_backfill(node, replica) {
                "lacks a block that an honest peer has"
            } else if disk.is_damaged() {
                "has a wrong balance"
            } else if !stored.unfinished.is_empty() {
                "keeps part of a snapshot"
            } else {
                return None;
            };
            Some(Violation::Stalled(format!("node {} {lapse}", node.0)))
        })
    }
}
