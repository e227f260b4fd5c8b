//! How much of the chain is kept, and how often a snapshot is made.

use clap::Args;
use proxima_ledger::snapshot::{RetainBlocks, RetainBytes, Retention, SnapshotBlocks};

use crate::exit::Usage;

#[derive(Args)]
#[command(next_help_heading = "Retention", allow_negative_numbers = true)]
pub struct RetentionFlags {
    /// Keep this many final blocks and prune the rest, or keep all, whatever their size
    #[arg(long, value_name = "N")]
    retain_blocks: Option<RetainBlocks>,
    /// Keep every block until a store nears this size, such as 2GiB, and then prune the oldest
    /// [default: no limit; init shares out the volume for compose and k8s]
    #[arg(long, value_name = "SIZE")]
    retain_bytes: Option<RetainBytes>,
    /// The most blocks between snapshots, a power of two [default: it follows the load]
    #[arg(long, value_name = "N")]
    snapshot_blocks: Option<SnapshotBlocks>,
}

impl RetentionFlags {
    pub fn retention(&self) -> Result<Retention, Usage> {
        if self.retain_blocks == Some(RetainBlocks::All) && self.retain_bytes.is_some() {
            let cause = "--retain-blocks all keeps everything, so it cannot go with --retain-bytes";
            return Err(Usage::new(cause));
        }
        Ok(Retention::new(self.retain_blocks, self.snapshot_blocks).with_bytes(self.retain_bytes))
    }
}
