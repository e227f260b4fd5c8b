//! The settings that a shell gives a replica.

use proxima_consensus::Timing;
use proxima_delivery::Delivery;
use proxima_ledger::{Height, ValidatorIndex};

use crate::{Conduct, KeyHistory, Limits, Pacing, SnapshotPolicy};

/// What a replica starts from, besides its store.
#[derive(Default)]
pub struct ReplicaConfig {
    pub index: ValidatorIndex,
    pub timing: Timing,
    pub pacing: Pacing,
    pub limits: Limits,
    /// How it offers the batches of hinted lanes. It reads every method's offers.
    pub delivery: Delivery,
    /// With `None` it makes no snapshots, and takes none from its peers.
    pub snapshots: Option<SnapshotPolicy>,
    /// Different at every start, so that an answer meant for an earlier one is not believed.
    pub incarnation: u64,
    pub key_history: KeyHistory,
    /// The operator's way out when too many sit out. If this validator sits out through exactly
    /// this height, it votes again once it has caught up. It may then contradict a vote that it has
    /// forgotten, so until that height it counts as one of the f faulty.
    ///
    /// Height 0 says that the shard is new. A quorum that knows of no block is then enough to start.
    pub rejoin_through: Option<Height>,
    /// `None` in an honest validator.
    pub conduct: Option<Box<dyn Conduct>>,
}
