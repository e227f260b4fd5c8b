//! Nodes' keys: BLS12-381 (min-pk, with proof of possession) for votes, Ed25519 for identity.

use std::{fmt, str::FromStr};

use blst::{
    BLST_ERROR,
    min_pk::{self, AggregateSignature, PublicKey, SecretKey},
};
use borsh::{BorshDeserialize, BorshSerialize};
use ed25519_dalek::{Signer as _, SigningKey};
use serde::{Deserialize, Serialize};

use crate::{
    HexError, IdentityKey, Scheme, Signature, Signer, ValidatorIndex, VoteKey, VoteSignature,
    ed25519,
    ids::{parse_hex, tagged_hash},
    pairing::{self, SummedKey, VOTE_SUITE},
};

const POSSESSION_SUITE: &[u8] = b"BLS_POP_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_";

/// The 32 random bytes from which all of a node's keys are derived.
#[derive(Clone)]
pub struct NodeSecret([u8; 32]);

impl NodeSecret {
    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    /// The Ed25519 seed behind [`NodeSecret::identity`], for the node's TLS links.
    pub fn identity_seed(&self) -> [u8; 32] {
        tagged_hash("proxima/identity-key/v1", &self.0)
    }

    pub fn identity(&self) -> IdentityKey {
        IdentityKey(
            SigningKey::from_bytes(&self.identity_seed())
                .verifying_key()
                .to_bytes(),
        )
    }

    pub fn signer(&self) -> ValidatorSigner {
        let material = tagged_hash("proxima/vote-key/v1", &self.0);
        ValidatorSigner {
            vote: SecretKey::key_gen(&material, &[]).expect("32 bytes are enough key material"),
            identity: SigningKey::from_bytes(&self.identity_seed()),
        }
    }

    /// What genesis says of the validator that holds this secret.
    pub fn validator_keys(&self) -> ValidatorKeys {
        let secret = self.signer().vote;
        let vote = VoteKey(secret.sk_to_pk().compress());
        let possession = VoteSignature(secret.sign(&vote.0, POSSESSION_SUITE, &[]).compress());
        ValidatorKeys {
            identity: self.identity(),
            vote,
            possession,
        }
    }
}

impl FromStr for NodeSecret {
    type Err = HexError;

    fn from_str(text: &str) -> Result<Self, HexError> {
        parse_hex(text).map(Self)
    }
}

impl fmt::Debug for NodeSecret {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "NodeSecret(of {:?})", self.identity())
    }
}

/// A validator's public keys.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ValidatorKeys {
    pub identity: IdentityKey,
    pub vote: VoteKey,
    /// The vote key's signature on itself. Without it, one validator could choose a key that
    /// cancels the others' in an aggregate.
    pub possession: VoteSignature,
}

/// Signs with a validator's real keys.
pub struct ValidatorSigner {
    vote: SecretKey,
    identity: SigningKey,
}

impl Signer for ValidatorSigner {
    fn sign_vote(&self, message: &[u8]) -> VoteSignature {
        VoteSignature(self.vote.sign(message, VOTE_SUITE, &[]).compress())
    }

    fn sign_identity(&self, message: &[u8]) -> Signature {
        Signature(self.identity.sign(message).to_bytes())
    }
}

/// One shard's keys, each checked for subgroup, infinity and possession.
#[derive(Default)]
pub(crate) struct BlsScheme {
    keys: Vec<(PublicKey, IdentityKey)>,
}

impl BlsScheme {
    /// Adds the next validator, or says what is wrong with its keys.
    pub(crate) fn push(&mut self, keys: &ValidatorKeys) -> Result<(), &'static str> {
        let vote = PublicKey::key_validate(&keys.vote.0)
            .map_err(|_| "its vote key is not a point of the BLS group, or is infinity")?;
        let proven = min_pk::Signature::uncompress(&keys.possession.0).is_ok_and(|proof| {
            proof.verify(true, &keys.vote.0, POSSESSION_SUITE, &[], &vote, false)
                == BLST_ERROR::BLST_SUCCESS
        });
        if !proven {
            return Err("its proof of possession does not verify");
        }
        self.keys.push((vote, keys.identity));
        Ok(())
    }
}

impl Scheme for BlsScheme {
    fn aggregate(&self, votes: &[VoteSignature]) -> Option<VoteSignature> {
        let encoded: Vec<&[u8]> = votes.iter().map(|vote| vote.0.as_slice()).collect();
        // The subgroup check is left to the one verification of the sum.
        let sum = AggregateSignature::aggregate_serialized(&encoded, false).ok()?;
        Some(VoteSignature(sum.to_signature().compress()))
    }

    fn verify_votes(
        &self,
        signers: &mut dyn Iterator<Item = ValidatorIndex>,
        message: &[u8],
        signature: &VoteSignature,
    ) -> bool {
        (self.summed_key(signers)).is_some_and(|key| pairing::verifies(&key, message, signature))
    }

    fn summed_key(&self, signers: &mut dyn Iterator<Item = ValidatorIndex>) -> Option<SummedKey> {
        let keys = signers.map(|signer| self.keys.get(signer.0 as usize).map(|(vote, _)| vote));
        SummedKey::of(&keys.collect::<Option<Vec<_>>>()?)
    }

    fn verify_identity(
        &self,
        signer: ValidatorIndex,
        message: &[u8],
        signature: &Signature,
    ) -> bool {
        self.keys
            .get(signer.0 as usize)
            .is_some_and(|(_, identity)| ed25519::verifies(&identity.0, message, signature))
    }
}
