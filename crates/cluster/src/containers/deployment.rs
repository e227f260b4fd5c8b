//! What both container targets need to know of a network, and the names and passwords they give it.

use std::num::NonZeroU64;

use proxima_ledger::{
    Hash,
    snapshot::{RetainBlocks, Retention},
};

use super::database_tls::TlsFiles;
use crate::{Settings, Target};

/// Half of the chart's volume. The rest is for snapshots, Postgres's log and space awaiting reuse.
const BLOCKS_BUDGET_BYTES: u64 = 5 << 30;
/// What a validator stores for a block of 200 items, ten times those of the chart's load.
const BLOCK_BYTES: u64 = 64 << 10;
/// What each other shard adds to that: its lanes' cursors, and the header of a batch from it.
const BLOCK_BYTES_PER_SHARD: u64 = 2 << 10;
const LEAST_RETAINED_BLOCKS: u64 = 64;

/// A network that is about to be written for containers.
pub(crate) struct Deployment {
    pub(super) target: Target,
    /// What was asked for, completed with the target's defaults.
    pub settings: Settings,
    /// `None` if the user brings a database.
    pub(super) postgres_password: Option<String>,
    pub(super) tls_files: TlsFiles,
}

impl Deployment {
    /// As many blocks as fit the volume, which all validators share.
    pub fn retention(&self) -> Retention {
        let shards = u64::from(self.settings.shard_count());
        let validators = shards * u64::from(self.settings.validator_count());
        let block_bytes = BLOCK_BYTES + BLOCK_BYTES_PER_SHARD * shards;
        let blocks = BLOCKS_BUDGET_BYTES / (validators * block_bytes).max(1);
        let window = NonZeroU64::new(1 << blocks.max(LEAST_RETAINED_BLOCKS).ilog2());
        Retention::new(window.map(RetainBlocks::Newest), None)
    }
}

/// 128 bits in hex, which no URL, shell or YAML file needs escaped.
pub(super) fn new_password() -> String {
    format!("{:.32}", Hash(rand::random()))
}
