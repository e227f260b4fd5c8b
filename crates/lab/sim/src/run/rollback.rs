//! Takes a shard back in time, and checks that the other shards close the lanes that this breaks.

use proxima_ledger::{BatchNumber, Header, Lane, Mode, ShardId};
use proxima_replica::{Refusal, Replica};

use super::Run;
use crate::{
    checks::Violation,
    scenario::{Backup, CoordinatorFault},
    world::{Disk, NodeId},
};

/// How long the other shards have to name it. Half of this goes on a coordinator that only polls.
const DEADLINE_MS: u64 = 20_000;
/// On slow or narrow links they also have the time for so many steps.
const DEADLINE_STEPS: u64 = 100;

impl Run {
    /// Copies the shard's disks, if this is the moment that the rollback goes back to.
    pub(super) fn back_up(&mut self, moment: Backup) {
        if let Some(rollback) = self.scenario.rollback.filter(|it| it.backup == moment) {
            let copy = |node| (node, Disk::clone(self.world.disk(node)));
            self.backup = (self.validators_of(rollback.shard).into_iter().map(copy)).collect();
        }
    }

    pub(super) fn roll_back_shard(&mut self) -> Result<(), Violation> {
        let Some(rollback) = self.scenario.rollback else {
            return Ok(());
        };
        self.world.watcher.break_history();
        for (node, disk) in std::mem::take(&mut self.backup) {
            self.world.restore(node, disk);
        }
        // A proof from the lost history cannot be told from a fresh one, so a coordinator that had kept
        // one could hide the rollback. A lone coordinator is honest by now.
        if self.scenario.coordinator_fault == Some(CoordinatorFault::ShowsStaleProofs)
            && self.scenario.settings.coordinators > 1
        {
            self.install_coordinator_fault();
        }
        if rollback.restarts_coordinators {
            (self.world.coordinators()).for_each(|node| self.world.crash(node));
        }
        self.world.start_all();
        let waited_ms = self.wait_for(Self::misjudged_lane)?;
        if waited_ms > DEADLINE_MS + DEADLINE_STEPS * self.scenario.slow_links.step_ms() {
            let cause = format!("the other shards took {waited_ms} ms to name it");
            return Err(Violation::Rollback(cause));
        }
        for (node, lane) in self.lanes_with(rollback.shard) {
            if !self.is_broken(node, lane, Iterator::max) {
                continue;
            }
            self.has_broken_lane = true;
            let payment = self.accounts.payment_on(self.world.chain(), lane);
            for source in self.validators_of(lane.source) {
                let is_judge = source == node || lane.source == rollback.shard;
                if is_judge
                    && self.is_honest(source)
                    && let Some(answer) = self.submit(source, payment)
                    && !matches!(answer, Err(Refusal::LaneClosed(_) | Refusal::Syncing))
                {
                    let cause = format!("node {} says {answer:?} on lane {lane}", source.0);
                    return Err(Violation::Rollback(cause));
                }
            }
        }
        Ok(())
    }

    /// A lane that a validator of another shard fails to name, or names although it is sound.
    fn misjudged_lane(&self) -> Option<Violation> {
        let lanes = self.lanes_with(self.scenario.rollback?.shard);
        lanes.into_iter().find_map(|(node, lane)| {
            let faults = self.world.replica(node)?.faults();
            let error = if faults.iter().any(|fault| fault.lane() == Some(lane)) {
                (!self.is_broken(node, lane, Iterator::min)).then_some("names the sound")
            } else {
                (self.is_broken(node, lane, Iterator::max)).then_some("does not name the broken")
            };
            Some(Violation::Rollback(format!(
                "node {} {} lane {lane}",
                node.0, error?
            )))
        })
    }

    /// Each honest validator of another shard, with each of its lanes to and from this one.
    fn lanes_with(&self, shard: ShardId) -> Vec<(NodeId, Lane)> {
        let mut lanes = Vec::new();
        for other in self.world.chain().shards().filter(|other| *other != shard) {
            let nodes = self.validators_of(other).into_iter();
            for node in nodes.filter(|node| self.is_honest(*node)) {
                for (source, destination) in [(other, shard), (shard, other)] {
                    let lane = |mode| Lane {
                        source,
                        destination,
                        mode,
                    };
                    lanes.extend(Mode::ALL.map(|mode| (node, lane(mode))));
                }
            }
        }
        lanes
    }

    /// Whether `node` knows the lane's other end to have come further than it is now. That end's
    /// validators may differ, so `pick` chooses among their cursors.
    fn is_broken(
        &self,
        node: NodeId,
        lane: Lane,
        pick: fn(std::vec::IntoIter<BatchNumber>) -> Option<BatchNumber>,
    ) -> bool {
        let Some(replica) = self.world.replica(node) else {
            return false;
        };
        let cursors_of = |shard, read: &dyn Fn(&Header) -> BatchNumber| {
            let replicas =
                (self.validators_of(shard).into_iter()).filter_map(|it| self.world.replica(it));
            let cursors: Vec<_> = replicas.map(|it| read(it.state().tip())).collect();
            pick(cursors.into_iter()).unwrap_or_default()
        };
        if lane.source == replica.seat().shard {
            cursors_of(lane.destination, &|tip| tip.applied.get(lane)) < delivered(replica, lane)
        } else {
            cursors_of(lane.source, &|tip| tip.sent.get(lane))
                < replica.state().tip().applied.get(lane)
        }
    }
}

fn delivered(replica: &Replica, lane: Lane) -> BatchNumber {
    let outbound = replica.status().outbound;
    (outbound.iter().find(|it| it.lane == lane)).map_or(BatchNumber(0), |it| it.delivered)
}
