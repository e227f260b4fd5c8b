//! A checked genesis: the one thing that every verification starts from.

use std::{collections::BTreeSet, num::NonZeroU32, sync::Arc};

use borsh::BorshSerialize;

use crate::{
    Address, ChainId, Committee, Genesis, GenesisError, Height, Lane, Protocol, ShardId, Signature,
    Transfer, TransferId, ValidatorIndex, View, bls::BlsScheme,
};

/// A genesis whose numbers are in range and whose keys are sound.
#[derive(Debug)]
pub struct Chain {
    genesis: Genesis,
    id: ChainId,
    supply: u64,
    committees: Vec<Committee>,
    /// `None` on every chain that [`Chain::new`] makes.
    pub(crate) mock_signature: Option<fn(TransferId) -> Signature>,
}

impl Chain {
    /// Checks genesis. It costs one pairing a validator, so share the result.
    pub fn new(genesis: Genesis) -> Result<Arc<Self>, GenesisError> {
        genesis.check()?;
        let mut identities = BTreeSet::from([genesis.coordinator]);
        let mut vote_keys = BTreeSet::new();
        let mut committees = Vec::new();
        for (shard, members) in (0..).map(ShardId).zip(&genesis.shards) {
            let mut scheme = BlsScheme::default();
            for (index, keys) in (0..).map(ValidatorIndex).zip(&members.validators) {
                let refuse = |cause| GenesisError::Keys {
                    shard,
                    index,
                    cause,
                };
                if !identities.insert(keys.identity) || !vote_keys.insert(keys.vote) {
                    return Err(refuse("another node has the same key"));
                }
                scheme.push(keys).map_err(refuse)?;
            }
            let size = u32::try_from(members.validators.len())
                .ok()
                .and_then(NonZeroU32::new)
                .ok_or(GenesisError::EmptyShard(shard))?;
            committees.push(Committee::new(size, Arc::new(scheme)));
        }
        Self::with_committees(genesis, committees, None)
    }

    /// A chain whose committees, one a shard, replace those in genesis, and on which a transfer may
    /// bear the `mock_signature` of its id in place of its sender's. For simulations.
    pub fn with_committees(
        genesis: Genesis,
        committees: Vec<Committee>,
        mock_signature: Option<fn(TransferId) -> Signature>,
    ) -> Result<Arc<Self>, GenesisError> {
        let supply = genesis.check()?;
        if committees.len() != genesis.shards.len() {
            return Err(GenesisError::ShardCount(committees.len()));
        }
        Ok(Arc::new(Self {
            id: genesis.chain_id(),
            genesis,
            supply,
            committees,
            mock_signature,
        }))
    }

    pub fn id(&self) -> ChainId {
        self.id
    }

    pub fn genesis(&self) -> &Genesis {
        &self.genesis
    }

    pub fn protocol(&self) -> Protocol {
        self.genesis.protocol
    }

    /// Whether a header is hashed with a leaf for each shard, so that a lane proof shows only one.
    pub fn has_lane_leaves(&self) -> bool {
        self.genesis.version >= 2
    }

    /// The sum of the opening balances, which never changes.
    pub fn supply(&self) -> u64 {
        self.supply
    }

    /// K: the most items that one block consumes.
    pub fn block_items(&self) -> usize {
        self.genesis.block_items as usize
    }

    pub fn shard_count(&self) -> u16 {
        self.committees.len() as u16
    }

    pub fn shards(&self) -> impl Iterator<Item = ShardId> + use<> {
        (0..self.shard_count()).map(ShardId)
    }

    /// `None` for a shard that this network does not have.
    pub fn committee(&self, shard: ShardId) -> Option<&Committee> {
        self.committees.get(usize::from(shard.0))
    }

    pub fn shard_of(&self, address: &Address) -> ShardId {
        crate::shard_of(address, self.shard_count())
    }

    /// The lane that carries a transfer's money, unless it stays within one shard.
    pub fn lane_of(&self, transfer: &Transfer) -> Option<Lane> {
        let (source, destination) = (self.shard_of(&transfer.from), self.shard_of(&transfer.to));
        (source != destination).then_some(Lane {
            source,
            destination,
            mode: transfer.mode,
        })
    }
}

/// Where and when a validator's signature applies. Every signed message starts from one, so that
/// no signature can be replayed on another chain, shard, height or view, or as another kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize)]
pub struct SignatureContext {
    pub chain: ChainId,
    pub shard: ShardId,
    pub height: Height,
    pub view: View,
}

impl SignatureContext {
    /// The bytes to sign for a message of the given kind.
    pub fn message(&self, kind: &str, content: &impl BorshSerialize) -> Vec<u8> {
        crate::codec::encode(&(kind, self, content))
    }
}
