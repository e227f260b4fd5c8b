//! What a world's caller chooses for its nodes.

use std::{collections::BTreeMap, ops::RangeInclusive};

use proxima_delivery::Delivery;
use proxima_relay as relay;
use proxima_replica::{Limits, Pacing, SnapshotPolicy, Timing};

use super::NodeId;

/// How every node is set up. A change takes effect at each node's next start.
#[derive(Clone, Debug)]
pub struct Settings {
    pub timing: Timing,
    pub limits: Limits,
    /// Which of a validator's waits follow the load.
    pub pacing: Pacing,
    /// How validators offer their digest batches.
    pub delivery: Delivery,
    /// The validators that make snapshots, and how.
    pub snapshots: BTreeMap<NodeId, SnapshotPolicy>,
    /// What each validator is told that it waits for a core in every block. No time passes.
    /// A validator on a machine is told its true wait instead.
    pub core_wait_ms: u64,
    /// The timers of each coordinator's relay.
    pub relay_timing: relay::Timing,
    /// Read only when the world is made.
    pub coordinators: usize,
    /// How long a write takes to become durable.
    pub write_us: RangeInclusive<u64>,
    /// Whether every message is encoded, and delivered as it decodes.
    pub uses_codec: bool,
    /// Whether validators skip asking a quorum at their first start, which takes N² messages.
    pub is_newborn: bool,
    /// For disks' delays, what crashes lose, and coordinators' ids.
    pub seed: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            timing: Timing::default(),
            limits: Limits::default(),
            pacing: Pacing::FIXED,
            delivery: Delivery::default(),
            snapshots: BTreeMap::new(),
            core_wait_ms: 0,
            relay_timing: relay::Timing::default(),
            coordinators: 1,
            write_us: 1_000..=1_000,
            uses_codec: false,
            is_newborn: false,
            seed: 0,
        }
    }
}
