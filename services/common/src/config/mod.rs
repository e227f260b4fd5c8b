//! A node's configuration: a TOML file, `PROXIMA_*` variables, or both.
//!
//! A key's variable is its path in capitals: `timing.block_interval_ms` is
//! `PROXIMA_TIMING_BLOCK_INTERVAL_MS`. A variable beats the file. Paths in the file are relative to
//! the file, and paths in variables to the working directory.

mod addresses;
mod database;
mod reference;
mod rejoin;
mod retention;
mod setting;
mod source;
mod spelling;
mod tuning;

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
};

use proxima_delivery::Delivery;
use proxima_ledger::{ShardId, ValidatorIndex, snapshot::Retention};
use serde::Serialize;

pub use addresses::{Addresses, ValidatorAddress};
pub use database::{Database, DatabaseUrl};
pub use reference::describe_settings;
pub use rejoin::Rejoin;
pub use retention::{retention_in, retention_keys, retention_to_toml};
pub use setting::SettingDescription;
use source::Source;
pub use source::{ConfigError, variable_only};
pub use spelling::refuse_misspelt;
pub use tuning::{DEFAULT_FAILOVER, Limits, Link, Timing, Tuning};
pub(crate) use tuning::{DEFAULT_HTTP_CONNECTIONS, DEFAULT_HTTP_WORKERS};

/// Set this variable to 1, and a node stops when its standard input closes. A parent that holds
/// the other end of the pipe then leaves no node behind, however it dies. It can also cut
/// the node off, with a [`crate::parent::cut_line`].
pub const EXIT_ON_STDIN_CLOSE: &str = "PROXIMA_EXIT_ON_STDIN_CLOSE";

/// The most that `PROXIMA_DRAIN_MS` may be.
pub const MAX_DRAIN_MS: u64 = 3_600_000;

pub(crate) const DEFAULT_LOG_FILTER: &str = "info,actix_server=warn,sqlx=error";
const DEFAULT_API_LISTEN: &str = "127.0.0.1:8080";
const DEFAULT_PEER_LISTEN: &str = "127.0.0.1:7000";

/// The settings that validators and coordinators both have.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct NodeConfig {
    /// The genesis file.
    pub genesis: PathBuf,
    pub key_file: PathBuf,
    pub api_listen: SocketAddr,
    /// [`retention_to_toml`] writes it.
    #[serde(skip)]
    pub retention: Retention,
    #[serde(flatten)]
    pub database: Database,
    #[serde(skip_serializing_if = "is_default")]
    pub exit_on_stdin_close: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub timing: Timing,
    #[serde(skip_serializing_if = "is_default")]
    pub limits: Limits,
    #[serde(skip_serializing_if = "is_default")]
    pub link: Link,
    #[serde(flatten)]
    pub addresses: Addresses,
}

/// The configuration of `proxima validator`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct ValidatorConfig {
    pub shard: ShardId,
    pub index: ValidatorIndex,
    pub peer_listen: SocketAddr,
    /// Flags choose this and the next for one start, so they are not written with the rest.
    #[serde(skip)]
    pub delivery: Delivery,
    /// A validator obeys those that name it.
    #[serde(skip)]
    pub rejoins: Vec<Rejoin>,
    #[serde(flatten)]
    pub node: NodeConfig,
}

/// The configuration of `proxima coordinator`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct CoordinatorConfig {
    /// Where the other replicas reach this one's API. By default, where it listens.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub advertise_url: Option<String>,
    #[serde(flatten)]
    pub node: NodeConfig,
}

impl NodeConfig {
    /// A node with `node.key` and an embedded `store.sqlite` beside its configuration file, and
    /// every other default.
    pub fn new(genesis: impl Into<PathBuf>, api_listen: SocketAddr, addresses: Addresses) -> Self {
        Self {
            genesis: genesis.into(),
            key_file: "node.key".into(),
            api_listen,
            retention: Retention::default(),
            database: Database::Embedded(database::DEFAULT_FILE.into()),
            exit_on_stdin_close: false,
            timing: Timing::default(),
            limits: Limits::default(),
            link: Link::default(),
            addresses,
        }
    }

    pub fn tuning(&self) -> Tuning {
        Tuning {
            timing: self.timing,
            limits: self.limits,
            link: self.link,
        }
    }

    fn read(source: &mut Source) -> Result<Self, ConfigError> {
        Ok(Self {
            retention: retention::read(source)?,
            genesis: source.required("genesis", Source::path)?,
            key_file: source.required("key_file", Source::path)?,
            api_listen: source.socket_address("api_listen", DEFAULT_API_LISTEN)?,
            database: Database::read(source)?,
            exit_on_stdin_close: source.switch("exit_on_stdin_close")?,
            timing: Timing::read(source)?,
            limits: Limits::read(source)?,
            link: Link::read(source)?,
            addresses: Addresses::read(source)?,
        })
    }
}

impl ValidatorConfig {
    fn read(source: &mut Source) -> Result<Self, ConfigError> {
        Ok(Self {
            shard: ShardId(
                source.required("shard", |source, key| source.number(key, 0..=u16::MAX))?,
            ),
            index: ValidatorIndex(
                source.required("index", |source, key| source.number(key, 0..=u32::MAX))?,
            ),
            peer_listen: source.socket_address("peer_listen", DEFAULT_PEER_LISTEN)?,
            delivery: Default::default(),
            rejoins: Vec::new(),
            node: NodeConfig::read(source)?,
        })
    }
}

impl CoordinatorConfig {
    fn read(source: &mut Source) -> Result<Self, ConfigError> {
        Ok(Self {
            advertise_url: source.parsed("advertise_url", addresses::api_url)?,
            node: NodeConfig::read(source)?,
        })
    }
}

/// Gives a configuration its loading and saving, from its `read`. They are inherent methods so that
/// callers need import no trait.
macro_rules! load_and_save {
    ($config:ty) => {
        impl $config {
            /// Reads the file, if there is one, and the process's variables.
            pub fn load(file: Option<&Path>) -> Result<Self, ConfigError> {
                Self::load_with(file, source::process_variables()?)
            }

            /// [`Self::load`] with the given variables in place of the process's.
            pub fn load_with(
                file: Option<&Path>,
                variables: Vec<(String, String)>,
            ) -> Result<Self, ConfigError> {
                Source::read_whole(file, variables, Self::read)
            }

            /// The text of a configuration file. It holds the password if [`Database::Url`] does.
            pub fn to_toml(&self) -> Result<String, ConfigError> {
                toml::to_string(self).map_err(|error| ConfigError::new("the configuration", error))
            }
        }
    };
}

load_and_save!(ValidatorConfig);
load_and_save!(CoordinatorConfig);

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
