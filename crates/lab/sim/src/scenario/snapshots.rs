//! How a seed draws snapshots and retention, and the faults that are aimed at them.

use std::num::{NonZeroU32, NonZeroU64};

use proxima_byzantine::Misbehaviour;
use proxima_ledger::snapshot::{RetainBlocks, Retention, SnapshotBlocks};
use proxima_replica::SnapshotPolicy;

use super::{Fault, Scenario};
use crate::{
    Keys,
    rng::{SeededRng, Stream},
    world::NodeId,
};

/// What a run's validators keep, and what is done to them because of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SnapshotPlan {
    pub policy: SnapshotPolicy,
    /// Node i keeps every block if bit i is set.
    pub archives: u64,
    /// A validator that is down until the fault phase is nearly over, and so falls far behind.
    pub absentee: Option<NodeId>,
    /// So many more transfers are sent one by one, so that the chain outgrows the window.
    pub steady_transfers: u64,
    /// Whether no coordinator runs until a while after the fault phase. Lanes then stay undelivered
    /// while their blocks are pruned, and while validators join.
    pub stalls_lanes: bool,
    /// The most crashes that wait until a validator is writing a snapshot, or pruning.
    pub interruptions: u32,
    /// A validator that restarts with a wrong balance, and when. It is one of its shard's f faults.
    pub damaged: Option<(NodeId, u64)>,
}

impl SnapshotPlan {
    /// A plan without faults.
    pub fn new(policy: SnapshotPolicy) -> Self {
        Self {
            policy,
            archives: 0,
            absentee: None,
            steady_transfers: 0,
            stalls_lanes: false,
            interruptions: 0,
            damaged: None,
        }
    }

    pub(crate) fn policy_of(&self, node: NodeId) -> SnapshotPolicy {
        let mut policy = self.policy;
        if self.archives >> (node.0 % 64) & 1 == 1 {
            policy.retention.retain_blocks = None;
        }
        policy
    }
}

impl Scenario {
    pub(super) fn draw_snapshots(&mut self) {
        let rng = &mut SeededRng::new(self.seed, Stream::Snapshots);
        let window = NonZeroU64::new(rng.pick(&[0, 1, 1, 2, 4, 16])).map(RetainBlocks::Newest);
        let interval = SnapshotBlocks::new(rng.pick(&[0, 1, 2, 2, 4, 8]));
        let mut plan = SnapshotPlan::new(Retention::new(window, interval).into());
        if let Some(entries) = NonZeroU32::new(rng.pick(&[0, 1, 2, 5])) {
            plan.policy.chunk_entries = entries;
        }
        if !self.is_calm() {
            let validators = u64::from(self.network.validators) * u64::from(self.network.shards);
            let node = NodeId(rng.below(validators) as usize);
            plan.archives = rng.bits() & rng.bits() & rng.bits();
            plan.absentee = rng.chance(0.4).then_some(node);
            plan.stalls_lanes = rng.chance(0.2);
            plan.interruptions = rng.pick(&[0, 0, 2, 6]);
            if rng.chance(0.1) {
                self.switch_adversaries_to(Misbehaviour::FalseSnapshots);
            }
            plan.damaged = draw_damage(self);
            if self.network.keys == Keys::StandIn {
                plan.steady_transfers = rng.pick(&[0, 0, 30, 60]);
            }
        }
        self.snapshots = Some(plan);
    }
}

/// `None` if the drawn validator's shard has no fault to spare.
fn draw_damage(scenario: &Scenario) -> Option<(NodeId, u64)> {
    let rng = &mut SeededRng::new(scenario.seed, Stream::Damage);
    let size = scenario.network.validators as usize;
    let node = NodeId(rng.below(size as u64 * u64::from(scenario.network.shards)) as usize);
    let lost_stores = scenario.faults.iter().filter_map(|(_, fault)| match fault {
        Fault::LoseStore { node, .. } => Some(node),
        _ => None,
    });
    let faulty: Vec<_> = (scenario.adversaries.keys().chain(lost_stores))
        .filter(|other| other.0 / size == node.0 / size)
        .collect();
    (faulty.len() < (size - 1) / 3 && !faulty.contains(&&node))
        .then(|| (node, rng.below(scenario.fault_phase_ms)))
}
