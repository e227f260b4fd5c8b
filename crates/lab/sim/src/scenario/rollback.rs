//! How a seed draws a shard that goes back in time.

use proxima_ledger::ShardId;

use super::Scenario;
use crate::rng::{SeededRng, Stream};

/// The share of the seeds with faults and several shards.
const ROLLBACK_SHARE: f64 = 0.3;

/// Every store of one shard is replaced as the run's last step, while the other shards run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rollback {
    pub shard: ShardId,
    pub backup: Backup,
    /// Coordinators that restart at the same moment have never seen the shard higher.
    pub restarts_coordinators: bool,
}

/// What the stores are replaced with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backup {
    Empty,
    /// From the end of the fault phase, with votes and batches under way.
    UnderLoad,
    /// From the idle network, one payment from each shard ago.
    Recent,
}

impl Rollback {
    pub(super) fn draw(scenario: &Scenario) -> Option<Self> {
        let rng = &mut SeededRng::new(scenario.seed, Stream::Rollback);
        let shards = scenario.network.shards;
        (shards > 1 && rng.chance(ROLLBACK_SHARE)).then(|| Self {
            shard: ShardId(rng.below(shards.into()) as u16),
            backup: rng.pick(&[Backup::Empty, Backup::UnderLoad, Backup::Recent]),
            restarts_coordinators: rng.chance(0.3),
        })
    }
}
