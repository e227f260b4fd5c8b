//! One network and one load, as flags and sweeps describe them.

use anyhow::Result;
use proxima_byzantine::{Misbehaviour, MisbehaviourKind};
use proxima_cluster::Settings;
use proxima_delivery::Delivery;
use proxima_ledger::snapshot::Retention;
use proxima_loadgen::workload::Workload;

use super::{ByzantineFlags, Load, RegionFlags};

#[derive(Clone)]
pub struct Trial {
    /// Its faulty validators are in `faults`.
    pub settings: Settings,
    pub delivery: Option<Delivery>,
    pub regions: RegionFlags,
    pub retention: Retention,
    pub faults: ByzantineFlags,
    /// Of a simulated node.
    pub cores: Option<u32>,
    /// Whether all simulated nodes share those cores.
    pub is_one_machine: bool,
    pub load: Load,
}

impl Trial {
    pub fn workload(&self) -> Result<Workload> {
        self.load.workload(self.settings.shard_count())
    }

    /// For a report.
    pub fn faults_in_words(&self) -> Option<(String, String)> {
        let (count, strategy) = self.faults.byzantine.zip(self.faults.strategy)?;
        let fact = format!("{count} a shard, {strategy}");
        Some(("byzantine".into(), fact))
    }

    /// Why only a live network can show what its faulty validators do, if that is so.
    pub fn why_live_only(&self) -> Option<&'static str> {
        let strategy = self.faults.strategy?;
        match strategy.kind() {
            MisbehaviourKind::Api(_) => Some("it lies on the HTTP API"),
            MisbehaviourKind::Flood => Some("a flood's cost depends on sockets that push back"),
            _ if strategy == Misbehaviour::FalseSnapshots => {
                Some("a simulated load makes no snapshots")
            }
            _ => None,
        }
    }
}
