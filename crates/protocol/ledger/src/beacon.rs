//! The randomness that reshuffles a routing tree each epoch.
//!
//! A BLS signature is unique for its key and message, so it works as a verifiable random function:
//! the proposer cannot choose the value, and nobody else knows it before the block is proposed.

use borsh::{BorshDeserialize, BorshSerialize};

use crate::{
    BlockError, ChainId, Hash, Routing, SignatureContext, State, ValidatorIndex, View,
    VoteSignature, ids::tagged_hash,
};

/// The heights in an epoch. Height 1 opens the first.
const EPOCH_HEIGHTS: u64 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Beacon {
    /// What places validators in the tree of the next height.
    pub value: Hash,
    /// In a block that opens an epoch: the proposer's signature, whose hash is `value`.
    pub proof: Option<VoteSignature>,
}

impl Beacon {
    pub(crate) fn genesis(chain: ChainId) -> Self {
        Self {
            value: Hash(chain.0),
            proof: None,
        }
    }
}

impl State {
    /// What the next block's proposer must sign, if that block opens an epoch of a network that
    /// routes through trees.
    pub fn beacon_message(&self) -> Option<Vec<u8>> {
        let opens_epoch = self.height().0.is_multiple_of(EPOCH_HEIGHTS);
        (opens_epoch && self.chain().genesis().routing != Routing::Flat).then(|| {
            let context = SignatureContext {
                chain: self.chain().id(),
                shard: self.shard(),
                height: self.height().next(),
                // A block outlives its view, and a choice of views would be a choice of values.
                view: View(0),
            };
            context.message("proxima/beacon", &self.tip().beacon.value)
        })
    }

    pub(crate) fn next_beacon(
        &self,
        proposer: ValidatorIndex,
        proof: Option<VoteSignature>,
    ) -> Result<Beacon, BlockError> {
        let scheme = self.committee().scheme();
        let value = match (self.beacon_message(), proof) {
            (None, None) => self.tip().beacon.value,
            (Some(message), Some(proof))
                if scheme.verify_votes(&mut std::iter::once(proposer), &message, &proof) =>
            {
                Hash(tagged_hash("proxima/beacon/v1", &proof))
            }
            _ => return Err(BlockError::Beacon),
        };
        Ok(Beacon { value, proof })
    }
}
