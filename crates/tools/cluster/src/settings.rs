//! The network that a user asks for.

use std::time::Duration;

use proxima_ledger::{
    Allocation, DEFAULT_BLOCK_ITEMS, Genesis, IdentityKey, LATEST_CHAIN_VERSION, MAX_AMOUNT,
    Protocol, Routing, ShardGenesis, snapshot::Retention,
};
use proxima_regions::Geography;
use proxima_service::config::{DatabaseUrl, NodeConfig, retention_keys};

use crate::{ClusterError, Manifest, Storage, database, error::Mismatch};

pub const DEFAULT_SHARDS: u16 = 2;
const DEFAULT_VALIDATORS: u32 = 4;
const DEFAULT_BRANCHING: u32 = 10;

/// What the faucets hold together. It leaves over half of the largest supply to `--fund`.
pub const FAUCETS_TOTAL: u64 = 4_000_000_000_000_000_000;
/// What the wallet key holds.
pub const WALLET_BALANCE: u64 = 1_000_000_000;

/// [`Routing`] without its branching, which is a setting of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RoutingKind {
    Flat,
    Tree,
}

/// The shape of a network, as flags give it. What is left out takes its default in a new network,
/// and stays as it is in one that exists.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub shards: Option<u16>,
    /// In each shard.
    pub validators: Option<u32>,
    pub coordinators: Option<u32>,
    pub protocol: Option<Protocol>,
    pub routing: Option<RoutingKind>,
    pub branching: Option<u32>,
    pub block_items: Option<u32>,
    /// Opening balances, besides the faucets and the wallet.
    pub funds: Vec<Allocation>,
    pub database_url: Option<DatabaseUrl>,
    pub block_interval: Option<Duration>,
    pub link_delay: Option<Duration>,
    pub link_bytes_per_second: Option<u64>,
    pub link_jitter: Option<Duration>,
    pub node_bytes_per_second: Option<u64>,
    pub regions: Option<Geography>,
    /// Of every node. Unlike the rest, it may change when a local network is resumed.
    pub retention: Retention,
    /// For this start alone: the directory does not keep it.
    pub byzantine: Option<Faulty>,
    /// One process hosts all validators of a shard, so that hundreds fit one machine. Only a
    /// [`crate::Throwaway`] may ask for it.
    pub shares_processes: bool,
}

/// How many validators of each shard are Byzantine, and their strategy. They are the last by index.
#[derive(Clone, Debug)]
pub struct Faulty {
    pub validators: u32,
    /// A value of `proxima validator --strategy`.
    pub strategy: &'static str,
}

impl Faulty {
    /// Refuses more than a shard of `size` survives.
    pub(crate) fn check(&self, size: u32) -> Result<(), ClusterError> {
        let most = size.saturating_sub(1) / 3;
        if self.validators > most {
            Err(ClusterError::TooFaulty { size, most })
        } else {
            Ok(())
        }
    }
}

impl Settings {
    pub fn shard_count(&self) -> u16 {
        self.shards.unwrap_or(DEFAULT_SHARDS)
    }

    pub fn validator_count(&self) -> u32 {
        self.validators.unwrap_or(DEFAULT_VALIDATORS)
    }

    pub fn coordinator_count(&self) -> u32 {
        self.coordinators.unwrap_or(1)
    }

    pub fn full_routing(&self) -> Routing {
        match self.routing {
            None | Some(RoutingKind::Flat) => Routing::Flat,
            Some(RoutingKind::Tree) => Routing::Tree {
                branching: self.branching.unwrap_or(DEFAULT_BRANCHING),
            },
        }
    }

    pub(crate) fn regions_mismatch(&self, held: Option<Geography>) -> Option<Mismatch> {
        let differs = self.regions.is_some() && self.regions != held;
        differs.then(|| Mismatch {
            held: held.map_or("no --regions".into(), |held| held.to_string()),
            asked: "--regions".into(),
        })
    }

    pub(crate) fn retention_mismatch(&self, held: Retention) -> Option<Mismatch> {
        (self.retention.or(held) != held).then(|| Mismatch {
            held: retention_in_words(held).unwrap_or("no retention".into()),
            asked: retention_in_words(self.retention).unwrap_or_default(),
        })
    }

    pub fn storage(&self) -> Storage {
        match self.database_url {
            Some(_) => Storage::Postgres,
            None => Storage::Embedded,
        }
    }

    /// Refuses settings that no new network could have, before any key is made.
    pub fn check(&self) -> Result<(), ClusterError> {
        if self.coordinator_count() > 1 && self.storage() == Storage::Embedded {
            return Err(ClusterError::Settings(
                "coordinator replicas share one Postgres database; add --database-url",
            ));
        }
        if let Some(faulty) = &self.byzantine {
            faulty.check(self.validator_count())?;
        }
        self.check_genesis()
    }

    /// The part of [`Settings::check`] that holds for a simulated network too.
    pub fn check_genesis(&self) -> Result<(), ClusterError> {
        let refuse = |cause| Err(ClusterError::Settings(cause));
        if self.branching.is_some() && self.routing != Some(RoutingKind::Tree) {
            return refuse("--branching shapes a tree; add --routing tree, or leave it out");
        }
        let shards = vec![ShardGenesis { validators: vec![] }; self.shard_count().into()];
        let outline = self.genesis(shards, IdentityKey([0; 32]), Vec::new());
        if outline.check()? > MAX_AMOUNT - FAUCETS_TOTAL - WALLET_BALANCE {
            return refuse(
                "the --fund amounts and the faucets exceed the largest supply; fund at most 5.2e18 in all",
            );
        }
        for fund in &self.funds {
            fund.address.check_spendable()?;
        }
        Ok(())
    }

    /// Connects to the database, if there is one, to see that nodes could use it.
    pub async fn check_database(&self) -> Result<(), ClusterError> {
        let Some(url) = &self.database_url else {
            return Ok(());
        };
        let validators = u64::from(self.shard_count()) * u64::from(self.validator_count());
        database::check_server(url).await?;
        database::check_room(url, validators + u64::from(self.coordinator_count())).await
    }

    /// The genesis of a new network with these keys, which funds `own_accounts` too.
    pub(crate) fn genesis(
        &self,
        shards: Vec<ShardGenesis>,
        coordinator: IdentityKey,
        mut own_accounts: Vec<Allocation>,
    ) -> Genesis {
        own_accounts.extend(&self.funds);
        Genesis {
            version: LATEST_CHAIN_VERSION,
            protocol: self.protocol.unwrap_or_default(),
            routing: self.full_routing(),
            block_items: self.block_items.unwrap_or(DEFAULT_BLOCK_ITEMS),
            shards,
            coordinator,
            allocations: own_accounts,
        }
    }

    /// Puts into a node's configuration the settings that genesis does not hold.
    pub(crate) fn tune(&self, node: &mut NodeConfig) {
        node.timing.block_interval_ms = self.block_interval.map(millis);
        node.link.delay_ms = self.link_delay.map(millis);
        node.link.bytes_per_second = self.link_bytes_per_second;
        node.link.jitter_ms = self.link_jitter.map(millis);
        node.link.node_bytes_per_second = self.node_bytes_per_second;
        if self.shares_processes {
            lengthen_timeouts(node);
        }
    }

    /// The first setting, other than the database, that contradicts an existing network.
    pub(crate) fn mismatch(
        &self,
        genesis: &Genesis,
        manifest: &Manifest,
        node: &NodeConfig,
    ) -> Option<Mismatch> {
        let shards = genesis.shards.len() as u16;
        let validators = genesis.shards.first().map(|it| it.validators.len() as u32);
        let (routing, branching) = match genesis.routing {
            Routing::Flat => (RoutingKind::Flat, None),
            Routing::Tree { branching } => (RoutingKind::Tree, Some(branching)),
        };
        let interval = node.timing.block_interval_ms.map(Duration::from_millis);
        let delay = node.link.delay_ms.map(Duration::from_millis);
        let bandwidth = node.link.bytes_per_second;
        let jitter = node.link.jitter_ms.map(Duration::from_millis);
        let node_bandwidth = node.link.node_bytes_per_second;
        let flags = [
            differs("shards", self.shards, Some(shards)),
            differs("validators", self.validators, validators),
            differs(
                "coordinators",
                self.coordinators,
                Some(manifest.coordinators),
            ),
            differs("consensus", self.protocol, Some(genesis.protocol)),
            differs("routing", self.routing, Some(routing)),
            differs("branching", self.branching, branching),
            differs("block-items", self.block_items, Some(genesis.block_items)),
            differs("block-interval", self.block_interval, interval),
            differs("link-delay", self.link_delay, delay),
            differs("link-bandwidth", self.link_bytes_per_second, bandwidth),
            differs("link-jitter", self.link_jitter, jitter),
            differs("node-bandwidth", self.node_bytes_per_second, node_bandwidth),
        ];
        flags.into_iter().flatten().next().or_else(|| {
            let mut funds = self.funds.iter();
            let fund = funds.find(|fund| !genesis.allocations.contains(fund))?;
            Some(Mismatch {
                held: "other opening balances".into(),
                asked: format!("--fund {}={}", fund.address, fund.balance),
            })
        })
    }
}

/// With a hundred validators to a core, each step takes seconds although nothing has failed. No
/// timer may mistake that for a fault, or its retries would show in the wire's books.
fn lengthen_timeouts(node: &mut NodeConfig) {
    const MINUTE_MS: Option<u64> = Some(60_000);
    let timing = &mut node.timing;
    (timing.grace_ms, timing.relay_ms, timing.poll_ms) = (Some(5_000), Some(5_000), Some(2_000));
    (timing.fetch_retry_ms, timing.resend_ms, timing.retry_ms) =
        (Some(20_000), Some(30_000), Some(30_000));
    (
        timing.view_timeout_ms,
        timing.failover_ms,
        timing.database_deadline_ms,
    ) = (MINUTE_MS, MINUTE_MS, MINUTE_MS);
    timing.announce_ms = Some(600_000);
    node.link.patience_ms = MINUTE_MS;
}

fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}

/// In lower case, each setting's `Debug` form is what its flag takes.
fn differs<T: PartialEq + std::fmt::Debug>(
    flag: &str,
    asked: Option<T>,
    held: Option<T>,
) -> Option<Mismatch> {
    let spelled = |value: T| format!("--{flag} {value:?}").to_lowercase();
    let asked = asked.filter(|asked| held.as_ref() != Some(asked))?;
    Some(Mismatch {
        held: held.map_or_else(|| format!("no --{flag}"), spelled),
        asked: spelled(asked),
    })
}

/// The flags that give it. `None` if it needs none.
fn retention_in_words(retention: Retention) -> Option<String> {
    let flag =
        |(key, value): (&str, Option<_>)| Some(format!("--{} {}", key.replace('_', "-"), value?));
    let flags = retention_keys(retention).into_iter().filter_map(flag);
    flags.reduce(|first, second| format!("{first} {second}"))
}
