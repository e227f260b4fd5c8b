//! How much of the chain is kept, and how often a snapshot is made.

use clap::Args;
use proxima_ledger::snapshot::{RetainBlocks, Retention, SnapshotBlocks};

#[derive(Args)]
#[command(next_help_heading = "Retention", allow_negative_numbers = true)]
pub struct RetentionFlags {
    /// Keep this many final blocks and prune the rest, or keep all [default: all; init sizes it to
    /// the volume for compose and k8s]
    #[arg(long, value_name = "N")]
    retain_blocks: Option<RetainBlocks>,
    /// The most blocks between snapshots, a power of two [default: it follows the load]
    #[arg(long, value_name = "N")]
    snapshot_blocks: Option<SnapshotBlocks>,
}

impl RetentionFlags {
    pub fn retention(&self) -> Retention {
        Retention::new(self.retain_blocks, self.snapshot_blocks)
    }
}
