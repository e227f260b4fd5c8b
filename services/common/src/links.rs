//! Builds the configuration of a node's peer links from genesis and its own settings, and gives
//! its messages their priorities.

use std::time::Duration;

use proxima_ledger::{Chain, Millis, NodeSecret, ShardId, ValidatorIndex};
use proxima_net::{
    Config, CutSwitch, DEFAULT_PATIENCE, Distances, Peer, Priority, Role, Seed, Shaping, Validator,
};
use proxima_regions::Site;

use crate::{NodeError, config::NodeConfig};

pub fn validator_peer(shard: ShardId, index: ValidatorIndex) -> Peer {
    Peer::Validator {
        shard: shard.0,
        index: index.0,
    }
}

/// The configuration of a node's links. A validator needs addresses for its own shard alone, and a
/// coordinator for all.
pub fn config(
    node: &NodeConfig,
    chain: &Chain,
    role: Role,
    secret: &NodeSecret,
) -> Result<Config, NodeError> {
    let mut validators = Vec::new();
    for (shard, members) in chain.shards().zip(&chain.genesis().shards) {
        if matches!(role, Role::Validator { shard: own, .. } if own != shard.0) {
            continue;
        }
        for (index, keys) in (0..).zip(&members.validators) {
            validators.push(Validator {
                shard: shard.0,
                index,
                key: keys.identity.0,
                address: node.addresses.peer(shard, ValidatorIndex(index))?,
            });
        }
    }
    Ok(Config {
        chain_id: chain.id().0,
        seed: Seed::new(secret.identity_seed()),
        role,
        validators,
        coordinator_key: chain.genesis().coordinator.0,
        patience: node
            .link
            .patience_ms
            .map_or(DEFAULT_PATIENCE, Duration::from_millis),
        shaping: Some(Shaping {
            delay: Duration::from_millis(node.link.delay_ms.unwrap_or(0)),
            bytes_per_second: node.link.bytes_per_second,
        }),
        jitter: Duration::from_millis(node.link.jitter_ms.unwrap_or(0)),
        node_bytes_per_second: node.link.node_bytes_per_second,
        cut: CutSwitch::default(),
    })
}

/// How far a node's peers are from it, by the regions that lie beside its genesis file.
pub fn distances(node: &NodeConfig, role: Role) -> Result<Distances, NodeError> {
    let validator = |shard, index| Site::Validator(ShardId(shard), ValidatorIndex(index));
    let own = match role {
        Role::Validator { shard, index } => validator(shard, index),
        Role::Coordinator => Site::Coordinator,
    };
    let regions = proxima_files::read_regions(&node.genesis)?;
    Ok(Box::new(move |peer| {
        let site = match peer {
            Peer::Validator { shard, index } => validator(shard, index),
            Peer::Coordinator { .. } => Site::Coordinator,
        };
        (regions.as_ref()).map_or(Duration::ZERO, |regions| regions.delay(own, site))
    }))
}

/// The priority of hints that are sent now. Late ones only hold up the batch that they were to
/// shorten.
pub fn hints_priority(now: Millis) -> Priority {
    Priority::Expendable { stamp: now.0 }
}

/// The priority of any other message between a validator and a coordinator. It overtakes the hints
/// that it does not need.
pub fn exchange_priority(last_hints_needed: Option<Millis>) -> Priority {
    Priority::ahead_of_unneeded(last_hints_needed.map(|at| at.0))
}
