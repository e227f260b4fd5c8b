//! A validator's metrics of its snapshots and of its store's extent.

use prometheus::{Gauge, Histogram, IntCounter, Result};
use proxima_replica::SnapshotStatus;
use proxima_service::metrics::{NodeMetrics, SECONDS, seconds};

pub struct SnapshotMetrics {
    pub store_bytes: Gauge,
    pub store_budget_bytes: Gauge,
    pub oldest_block: Gauge,
    pub build_seconds: Histogram,
    pub state_syncs: IntCounter,
    height: Gauge,
    age_seconds: Gauge,
    interval_blocks: Gauge,
    missing_chunks: Gauge,
}

impl SnapshotMetrics {
    pub fn new(node: &NodeMetrics) -> Result<Self> {
        let new = &node.families;
        Ok(Self {
            store_bytes: new.gauge(
                "store_bytes",
                "The size of this validator's store on disk, without Postgres's log.",
            )?,
            store_budget_bytes: new.gauge(
                "store_budget_bytes",
                "The size that pruning keeps the store under, or 0.",
            )?,
            oldest_block: new.gauge(
                "oldest_block",
                "The store has every block from this one on.",
            )?,
            height: new.gauge(
                "snapshot_height",
                "The newest certified snapshot in the store.",
            )?,
            age_seconds: new.gauge(
                "snapshot_age_seconds",
                "The age of the first block after the newest stored snapshot.",
            )?,
            interval_blocks: new.gauge(
                "snapshot_interval_blocks",
                "The most blocks from one snapshot to the next.",
            )?,
            build_seconds: new.histogram(
                "snapshot_build_seconds",
                "Sorting and hashing one snapshot.",
                SECONDS,
            )?,
            state_syncs: new.counter(
                "state_syncs_total",
                "State syncs: times that a snapshot was taken for the state.",
            )?,
            missing_chunks: new.gauge(
                "state_sync_missing_chunks",
                "The chunks that a state sync still lacks.",
            )?,
        })
    }

    pub fn show(&self, status: SnapshotStatus) {
        self.height.set(status.height.0 as f64);
        self.age_seconds.set(seconds(status.age_ms));
        self.interval_blocks.set(status.interval_blocks as f64);
        self.missing_chunks.set(status.missing_chunks.into());
    }
}
