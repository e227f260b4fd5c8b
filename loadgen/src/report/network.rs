//! The network that a load met.

use std::{collections::BTreeMap, time::Duration};

use proxima_client::api::{Network, NodeSettings};
use proxima_ledger::{DEFAULT_BLOCK_ITEMS, Protocol, Routing};
use proxima_replica::Timing;

pub(super) const BLOCK_INTERVAL: &str = "timing.block_interval_ms";
pub(super) const LINK_RATE: &str = "link.bytes_per_second";
pub(super) const NODE_RATE: &str = "link.node_bytes_per_second";

/// The keys that flags set. Each has its name in words, its unit in words, and its column.
pub(super) const FLAG_KEYS: [(&str, &str, &str, &str); 5] = [
    (BLOCK_INTERVAL, "block interval", "ms", "block_interval_ms"),
    (
        "link.delay_ms",
        "link delay",
        "ms each way",
        "link_delay_ms",
    ),
    ("link.jitter_ms", "link jitter", "ms", "link_jitter_ms"),
    (
        LINK_RATE,
        "link bandwidth",
        "bytes a second",
        "link_bandwidth_bytes_per_second",
    ),
    (
        NODE_RATE,
        "node bandwidth",
        "bytes a second",
        "node_bandwidth_bytes_per_second",
    ),
];

/// All that shapes a network's figures.
#[derive(Clone, Debug)]
pub struct NetworkSetup {
    /// The size of each shard.
    pub validators: Vec<u32>,
    pub coordinators: u32,
    pub protocol: Protocol,
    pub routing: Routing,
    pub block_items: u32,
    /// `None` if no validator would say.
    pub nodes: Option<NodeSettings>,
    /// How many validators of each shard were told to misbehave, and how.
    pub byzantine: Option<(u32, String)>,
}

impl NetworkSetup {
    /// A network with one coordinator and the default genesis.
    pub fn new(validators: Vec<u32>) -> Self {
        Self {
            validators,
            coordinators: 1,
            protocol: Protocol::default(),
            routing: Routing::Flat,
            block_items: DEFAULT_BLOCK_ITEMS,
            nodes: None,
            byzantine: None,
        }
    }

    pub(crate) fn of(network: &Network) -> Self {
        let sizes = network.shards.iter().map(|it| it.validators.len() as u32);
        Self {
            protocol: network.protocol,
            routing: network.routing,
            block_items: network.block_items,
            ..Self::new(sizes.collect())
        }
    }

    /// Of the largest shard.
    pub(crate) fn shard_size(&self) -> u32 {
        self.validators.iter().copied().max().unwrap_or(0)
    }

    pub(crate) fn has_too_many_liars(&self) -> bool {
        (self.byzantine.as_ref()).is_some_and(|(count, _)| 3 * count >= self.shard_size())
    }

    /// How long a quiet network needs until no shard is waiting out an interval or for a batch. A run
    /// that began sooner would inherit the phase of the last one's blocks.
    pub(crate) fn rest_before_run(&self) -> Duration {
        let defaults = Timing::default();
        let interval_ms = self
            .key(BLOCK_INTERVAL)
            .unwrap_or(defaults.view_timeout_ms / 3);
        Duration::from_millis(
            interval_ms.saturating_add(interval_ms / 4 + defaults.inbound_wait_ms),
        )
    }

    pub(super) fn key(&self, name: &str) -> Option<u64> {
        self.nodes.as_ref()?.tuning.get(name).copied()
    }

    /// The keys that are set and have no flag, as `key=value` with spaces between.
    pub(super) fn other_keys(&self) -> String {
        let keys = self.nodes.iter().flat_map(|nodes| &nodes.tuning);
        let others = keys.filter(|(key, _)| FLAG_KEYS.iter().all(|flag| flag.0 != *key));
        Vec::from_iter(others.map(|(key, value)| format!("{key}={value}"))).join(" ")
    }

    /// The voting rule, and whatever of the rest is not at its default, by name.
    pub(super) fn in_words(&self) -> BTreeMap<String, String> {
        let rule = self.protocol.rule().name;
        let consensus = match self.routing {
            Routing::Flat => format!("{rule}, flat"),
            Routing::Tree { branching } => format!("{rule}, tree of {branching}"),
        };
        let nodes = self.nodes.clone().unwrap_or_default();
        let how = match nodes.region_layout.as_deref() {
            Some("spread") => "each shard spread over",
            _ => "each shard in one of",
        };
        let regions = (nodes.coordinator_region.as_ref()).map(|own| {
            format!(
                "{how} {}, and the coordinator in {own}",
                nodes.regions.join(", ")
            )
        });
        let retention = [
            ("retain-blocks", nodes.retain_blocks),
            ("retain-bytes", nodes.retain_bytes),
            ("snapshot-blocks", nodes.snapshot_blocks),
        ];
        let retention = retention.map(|(flag, value)| Some(format!("--{flag} {}", value?)));
        let unless = |value: u32, usual| (value > 0 && value != usual).then(|| value.to_string());
        let facts = [
            ("consensus", Some(consensus)),
            ("storage", Some(nodes.storage)),
            ("delivery", Some(nodes.delivery)),
            ("regions", regions),
            (
                "retention",
                Some(Vec::from_iter(retention.into_iter().flatten()).join(" ")),
            ),
            ("coordinators", unless(self.coordinators, 1)),
            ("block items", unless(self.block_items, DEFAULT_BLOCK_ITEMS)),
            (
                "byzantine",
                (self.byzantine.as_ref()).map(|(count, how)| format!("{count} a shard, {how}")),
            ),
            ("tuning", Some(self.other_keys())),
        ];
        let flags = FLAG_KEYS
            .map(|(key, name, unit, _)| (name, self.key(key).map(|it| format!("{it} {unit}"))));
        (facts.into_iter().chain(flags))
            .filter_map(|(name, fact)| Some((name.to_owned(), fact.filter(|it| !it.is_empty())?)))
            .collect()
    }
}
