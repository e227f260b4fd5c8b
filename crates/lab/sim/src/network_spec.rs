//! The genesis and the keys of a simulated network.

use std::{num::NonZeroU32, sync::Arc};

use proxima_ledger::{
    Allocation, Chain, Committee, DEFAULT_BLOCK_ITEMS, Genesis, GenesisError, LATEST_CHAIN_VERSION,
    NodeSecret, Protocol, Routing, ShardGenesis, ShardId, Signer, ValidatorIndex,
};

use crate::mock_signatures::{MockScheme, MockSigner, transfer_signature};

/// What validators sign with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keys {
    /// [Mock signatures](crate::mock_signatures), which cost one hash each. Users may sign with
    /// those or with Ed25519.
    StandIn,
    /// BLS and Ed25519, as on a live network.
    Real,
}

/// A network's size, voting rule and kind of keys. Equal specs give equal chains and keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NetworkSpec {
    pub chain_version: u8,
    pub shards: u16,
    /// In each shard.
    pub validators: u32,
    pub protocol: Protocol,
    pub routing: Routing,
    pub block_items: u32,
    pub keys: Keys,
}

impl NetworkSpec {
    /// Flat Proxima with mock keys, on a chain of the latest version.
    pub fn new(shards: u16, validators: u32) -> Self {
        Self {
            chain_version: LATEST_CHAIN_VERSION,
            shards,
            validators,
            protocol: Protocol::Proxima,
            routing: Routing::Flat,
            block_items: DEFAULT_BLOCK_ITEMS,
            keys: Keys::StandIn,
        }
    }

    pub fn chain(&self, allocations: Vec<Allocation>) -> Result<Arc<Chain>, GenesisError> {
        self.chain_with(allocations, &|committee| committee)
    }

    /// [`NetworkSpec::chain`], with each shard's mock committee inside whatever `wrap` makes of it.
    pub(crate) fn chain_with(
        &self,
        allocations: Vec<Allocation>,
        wrap: &dyn Fn(Committee) -> Committee,
    ) -> Result<Arc<Chain>, GenesisError> {
        let shards = || (0..self.shards).map(ShardId);
        let members_of = |shard| ShardGenesis {
            validators: (0..self.validators)
                .filter(|_| self.keys == Keys::Real)
                .map(|index| secret(shard, ValidatorIndex(index)).validator_keys())
                .collect(),
        };
        let genesis = Genesis {
            version: self.chain_version,
            protocol: self.protocol,
            routing: self.routing,
            block_items: self.block_items,
            shards: shards().map(members_of).collect(),
            coordinator: NodeSecret::from_bytes([0xff; 32]).identity(),
            allocations,
        };
        if self.keys == Keys::Real {
            return Chain::new(genesis);
        }
        let size = NonZeroU32::new(self.validators).ok_or(GenesisError::EmptyShard(ShardId(0)))?;
        let committees = shards().map(|shard| {
            wrap(Committee::new(
                size,
                MockScheme::new(shard, self.validators),
            ))
        });
        Chain::with_committees(genesis, committees.collect(), Some(transfer_signature))
    }

    pub fn signer(&self, shard: ShardId, index: ValidatorIndex) -> Arc<dyn Signer> {
        match self.keys {
            Keys::StandIn => Arc::new(MockSigner::new(shard, index)),
            Keys::Real => Arc::new(secret(shard, index).signer()),
        }
    }
}

fn secret(shard: ShardId, index: ValidatorIndex) -> NodeSecret {
    let mut bytes = [0; 32];
    bytes[..2].copy_from_slice(&shard.0.to_be_bytes());
    bytes[2..6].copy_from_slice(&index.0.to_be_bytes());
    NodeSecret::from_bytes(bytes)
}
