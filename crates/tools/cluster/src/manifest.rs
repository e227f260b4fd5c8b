//! The two files that tell others where a network is.

use std::fmt;

use proxima_ledger::{ShardId, ValidatorIndex};
use proxima_service::config::Database;
use serde::{Deserialize, Serialize};

use crate::NodeId;

/// `network.json`: what is true of a network whether or not it runs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Manifest {
    pub target: Target,
    pub storage: Storage,
    pub coordinators: u32,
    pub gateway: String,
    /// Those whose API can be reached from outside the network.
    pub validators: Vec<ValidatorApi>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ValidatorApi {
    pub shard: ShardId,
    pub index: ValidatorIndex,
    pub api: String,
}

/// What runs a network's nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Target {
    /// Processes on this machine, on loopback.
    Local,
    /// Containers on one Docker host.
    Compose,
    /// Pods of the Helm chart.
    K8s,
}

/// Where the nodes keep their data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Storage {
    Embedded,
    Postgres,
}

impl fmt::Display for Storage {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Embedded => Database::EMBEDDED,
            Self::Postgres => Database::POSTGRES,
        })
    }
}

/// `cluster.json`: the processes of a local network, as they were started.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Roster {
    pub gateway: String,
    pub nodes: Vec<RosterEntry>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RosterEntry {
    #[serde(flatten)]
    pub node: NodeId,
    pub api: String,
    pub pid: u32,
    /// Starts the node again, from any directory. It holds no secret.
    pub command: Vec<String>,
}
