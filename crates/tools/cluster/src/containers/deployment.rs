//! What both container targets need to know of a network, and the names and passwords they give it.

use proxima_ledger::{
    Hash,
    snapshot::{RetainBytes, Retention},
};

use super::database_tls::TlsFiles;
use crate::{Settings, Target};

/// Seven tenths of the chart's 10 GiB volume, as `proxima.retainBytes` in its templates has it. The
/// rest is for Postgres's own tables and its write-ahead log.
const ALL_STORES_BYTES: u64 = 7 << 30;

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
    /// An equal share of the volume for each validator's store, and for the coordinators' one.
    pub fn retention(&self) -> Retention {
        let shards = u64::from(self.settings.shard_count());
        let stores = shards * u64::from(self.settings.validator_count()) + 1;
        Retention::default().with_bytes(Some(RetainBytes::about(ALL_STORES_BYTES / stores)))
    }
}

/// 128 bits in hex, which no URL, shell or YAML file needs escaped.
pub(super) fn new_password() -> String {
    format!("{:.32}", Hash(rand::random()))
}
