//! The names of nodes.

use std::fmt;

use proxima_ledger::{Genesis, ShardId, ValidatorIndex};
use serde::{Deserialize, Serialize};

/// One node of a network. It displays as the name of its folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(tag = "role", rename_all = "lowercase")]
pub enum NodeId {
    Validator {
        shard: ShardId,
        index: ValidatorIndex,
    },
    Coordinator {
        replica: u32,
    },
}

impl NodeId {
    /// The command that runs this node.
    pub fn role(self) -> &'static str {
        match self {
            Self::Validator { .. } => "validator",
            Self::Coordinator { .. } => "coordinator",
        }
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Validator { shard, index } => write!(formatter, "validator-{shard}-{index}"),
            Self::Coordinator { replica } => write!(formatter, "coordinator-{replica}"),
        }
    }
}

/// Every validator in genesis, shard by shard.
pub(crate) fn validators_of(genesis: &Genesis) -> impl Iterator<Item = (ShardId, ValidatorIndex)> {
    (0..).zip(&genesis.shards).flat_map(|(shard, members)| {
        (0..members.validators.len() as u32)
            .map(move |index| (ShardId(shard), ValidatorIndex(index)))
    })
}

/// Keeps one network's containers, volumes, Secrets and metrics apart from another's.
pub(crate) fn network_name(genesis: &Genesis) -> String {
    format!("proxima-{:.8}", genesis.chain_id())
}
