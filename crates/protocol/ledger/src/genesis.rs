//! The file that defines a network. It holds no addresses of hosts, so a network can move.

use std::collections::BTreeSet;

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};

use crate::{
    Address, ChainId, IdentityKey, MAX_AMOUNT, Protocol, ShardId, ValidatorIndex, ValidatorKeys,
    ids::tagged_hash,
};

/// The chain version of a new network. A stored one keeps the rules of its own for ever.
pub const LATEST_CHAIN_VERSION: u8 = 2;
/// The chain versions whose rules this release has.
pub const CHAIN_VERSIONS: [u8; 2] = [1, LATEST_CHAIN_VERSION];
/// With this many shards, a block of the largest headers still fits one frame.
pub const MAX_SHARDS: usize = 256;
/// The largest K: such a block still fits one frame.
pub const MAX_BLOCK_ITEMS: u32 = 50_000;
pub const DEFAULT_BLOCK_ITEMS: u32 = 10_000;

/// How proposals and votes travel within a shard.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    BorshSerialize,
    BorshDeserialize,
    Serialize,
    Deserialize,
)]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
pub enum Routing {
    /// Straight between the leader and each validator.
    #[default]
    Flat,
    /// Through relays, each with up to `branching` children.
    Tree { branching: u32 },
}

/// The validators of one shard, in the order of their indexes.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ShardGenesis {
    pub validators: Vec<ValidatorKeys>,
}

/// An account's opening balance.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize,
)]
#[serde(deny_unknown_fields)]
pub struct Allocation {
    pub address: Address,
    #[serde(with = "crate::decimal")]
    pub balance: u64,
}

/// Everything that validators must agree on before the first block. [`crate::Chain`] checks it.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Genesis {
    /// The chain version: [`LATEST_CHAIN_VERSION`] when the network was made.
    pub version: u8,
    pub protocol: Protocol,
    pub routing: Routing,
    /// K: the most transfers and inbound items, together, that one block consumes.
    pub block_items: u32,
    pub shards: Vec<ShardGenesis>,
    /// The key that all coordinator replicas share. It opens links; the ledger trusts it for
    /// nothing.
    pub coordinator: IdentityKey,
    pub allocations: Vec<Allocation>,
}

/// Why a genesis cannot start a network.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum GenesisError {
    #[error("genesis has chain version {0}, and this release reads 1 to {LATEST_CHAIN_VERSION}")]
    Version(u8),
    #[error("a network has 1 to {MAX_SHARDS} shards, not {0}")]
    ShardCount(usize),
    #[error("shard {0} has no validators")]
    EmptyShard(ShardId),
    #[error("block_items must be 1 to {MAX_BLOCK_ITEMS}, not {0}")]
    BlockItems(u32),
    #[error("a tree's branching must be at least 2, not {0}")]
    Branching(u32),
    #[error("pbft sends every vote to every validator, so it has no tree routing")]
    PbftTree,
    #[error("validator {index} of shard {shard} is refused: {cause}")]
    Keys {
        shard: ShardId,
        index: ValidatorIndex,
        cause: &'static str,
    },
    #[error("account {0} is funded twice")]
    FundedTwice(Address),
    #[error("the opening balances add up to more than {MAX_AMOUNT}")]
    Supply,
}

impl Genesis {
    pub fn chain_id(&self) -> ChainId {
        ChainId(tagged_hash("proxima/genesis/v1", self))
    }

    /// Checks everything but the validators' keys, and gives the supply.
    pub fn check(&self) -> Result<u64, GenesisError> {
        if !CHAIN_VERSIONS.contains(&self.version) {
            return Err(GenesisError::Version(self.version));
        }
        if !(1..=MAX_SHARDS).contains(&self.shards.len()) {
            return Err(GenesisError::ShardCount(self.shards.len()));
        }
        if !(1..=MAX_BLOCK_ITEMS).contains(&self.block_items) {
            return Err(GenesisError::BlockItems(self.block_items));
        }
        if let Routing::Tree { branching } = self.routing {
            if branching < 2 {
                return Err(GenesisError::Branching(branching));
            }
            if self.protocol.rule().is_all_to_all {
                return Err(GenesisError::PbftTree);
            }
        }
        let mut funded = BTreeSet::new();
        self.allocations
            .iter()
            .try_fold(0_u64, |supply, allocation| {
                if !funded.insert(allocation.address) {
                    return Err(GenesisError::FundedTwice(allocation.address));
                }
                supply
                    .checked_add(allocation.balance)
                    .filter(|supply| *supply <= MAX_AMOUNT)
                    .ok_or(GenesisError::Supply)
            })
    }
}
