//! The flags that shape a network.

use std::time::Duration;

use clap::{
    Args, ValueEnum,
    builder::{PossibleValuesParser, RangedI64ValueParser, TypedValueParser},
    value_parser,
};
use proxima_cluster::{RoutingKind, Settings};
use proxima_ledger::{Allocation, MAX_BLOCK_ITEMS, MAX_SHARDS, Protocol};
use proxima_service::config::DatabaseUrl;
use proxima_store::Location;

use super::values;
use crate::output::note_once;

/// Each is a process, and each node's configuration lists them all.
const MAX_VALIDATORS: u32 = 256;
const MAX_COORDINATORS: u32 = 16;

/// The flags that shape a network. They have no defaults here, because a flag that is left out must
/// not contradict an existing network.
#[derive(Args)]
#[command(next_help_heading = "Network", allow_negative_numbers = true)]
pub struct NetworkFlags {
    /// Shards [default: 2]
    #[arg(long, value_name = "N", value_parser = shard_count())]
    shards: Option<u16>,
    /// Validators in each shard [default: 4]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=i64::from(MAX_VALIDATORS)))]
    validators: Option<u32>,
    /// Coordinator replicas; live, more than one needs Postgres [default: 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=i64::from(MAX_COORDINATORS)))]
    coordinators: Option<u32>,
    /// Keep the data in this Postgres database [default: embedded SQLite]
    #[arg(long, value_name = "URL", env = "DATABASE_URL", hide_env_values = true)]
    database_url: Option<String>,
    /// Give an account an opening balance; may be repeated
    #[arg(long, value_name = "ADDRESS=AMOUNT", value_parser = values::allocation)]
    fund: Vec<Allocation>,
    /// The voting rule [default: proxima]
    #[arg(long, value_name = "RULE", ignore_case = true, value_parser = voting_rule_names())]
    consensus: Option<Protocol>,
    /// How proposals and votes travel in a shard [default: flat]
    #[arg(long, value_name = "SHAPE", ignore_case = true)]
    routing: Option<Routing>,
    /// Children of each relay under --routing tree [default: 10]
    #[arg(long, value_name = "B", value_parser = value_parser!(u32).range(2..))]
    branching: Option<u32>,
    /// The time between blocks, such as 100ms [default: it follows the load]
    #[arg(long, value_name = "TIME", value_parser = values::node_wait)]
    block_interval: Option<Duration>,
    /// The most transfers and inbound items in a block [default: 10000]
    #[arg(long, value_name = "K", value_parser = value_parser!(u32).range(1..=MAX_BLOCK_ITEMS.into()))]
    block_items: Option<u32>,
    /// One-way delay on each link between a shard and the coordinator, such as 40ms
    #[arg(long, value_name = "TIME", value_parser = values::node_wait)]
    link_delay: Option<Duration>,
    /// The rate of each such link a second, such as 100Mbit or 10MB
    #[arg(long, value_name = "RATE", value_parser = values::bytes_per_second)]
    link_bandwidth: Option<u64>,
    /// The most by which the delay of every link varies, also within a shard, such as 5ms
    #[arg(long, value_name = "TIME", value_parser = values::node_wait)]
    link_jitter: Option<Duration>,
    /// The rate a second that all of a node's links share, each way, such as 1Gbit
    #[arg(long, value_name = "RATE", value_parser = values::bytes_per_second)]
    node_bandwidth: Option<u64>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Routing {
    Flat,
    Tree,
}

pub fn voting_rule_named(name: &str) -> Option<Protocol> {
    (Protocol::ALL.into_iter()).find(|each| each.rule().name.eq_ignore_ascii_case(name))
}

fn voting_rule_names() -> impl TypedValueParser<Value = Protocol> {
    PossibleValuesParser::new(Protocol::ALL.map(|each| each.rule().name))
        .try_map(|name| voting_rule_named(&name).ok_or("there is no such voting rule"))
}

pub fn shard_count() -> RangedI64ValueParser<u16> {
    value_parser!(u16).range(1..=MAX_SHARDS as i64)
}

impl NetworkFlags {
    /// For a sweep whose values differ in routing, so that `--branching` shapes only its trees.
    pub fn drop_branching_unless_tree(&mut self) {
        self.branching
            .take_if(|_| !matches!(self.routing, Some(Routing::Tree)));
    }

    pub fn settings(self) -> Settings {
        let database_url = self.database_url.filter(|url| !url.trim().is_empty());
        // A URL that cannot be read is reported where it is used.
        if let Some(Ok(location)) = database_url.as_deref().map(Location::postgres) {
            for warning in location.warnings() {
                note_once(format_args!("warning: {warning}"));
            }
        }
        Settings {
            shards: self.shards,
            validators: self.validators,
            coordinators: self.coordinators,
            protocol: self.consensus,
            routing: self.routing.map(|routing| match routing {
                Routing::Flat => RoutingKind::Flat,
                Routing::Tree => RoutingKind::Tree,
            }),
            branching: self.branching,
            block_items: self.block_items,
            funds: self.fund,
            database_url: database_url.map(|url| DatabaseUrl::new(url.trim())),
            block_interval: self.block_interval,
            link_delay: self.link_delay,
            link_bytes_per_second: self.link_bandwidth,
            link_jitter: self.link_jitter,
            node_bytes_per_second: self.node_bandwidth,
            ..Settings::default()
        }
    }
}
