//! How a validator was set up.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The answer to `GET /v1/settings`: the choices outside genesis that shape a measurement. It is
/// one validator's word, and holds no path, URL or secret.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct NodeSettings {
    /// The kind of database, in words.
    pub storage: String,
    /// The method by which it offers `digest` batches.
    pub delivery: String,
    /// The regions that validators are placed in. Empty if there are none.
    pub regions: Vec<String>,
    /// `shard` or `spread`. Null without regions.
    pub region_layout: Option<String>,
    /// Null without regions.
    pub coordinator_region: Option<String>,
    /// The most final blocks that it keeps. Null if there is no such limit.
    pub retain_blocks: Option<u64>,
    /// The most that its store may take. Null if there is no such limit.
    pub retain_bytes: Option<u64>,
    /// The blocks between snapshots. Null if they follow the load.
    pub snapshot_blocks: Option<u64>,
    /// Every `timing.*`, `limits.*` and `link.*` key that is set, such as `link.delay_ms`.
    pub tuning: BTreeMap<String, u64>,
}
