//! A shard's validators: their number, their quorums and the means to check their signatures.

use std::{fmt, sync::Arc};

use crate::{
    OwnVote, Signature, Signers, Statement, SummedKey, ValidatorIndex, VoteSignature, pairing,
};

/// Checks the signatures of one shard's validators.
///
/// Genesis always gives BLS and Ed25519. This is a trait so that the simulator can run committees
/// too large for real pairings, with stand-ins of the same size.
pub trait Scheme: Send + Sync {
    /// Adds up votes without checking them. `None` if there are none, or one is no curve point.
    fn aggregate(&self, votes: &[VoteSignature]) -> Option<VoteSignature>;

    /// Whether `signature` is the sum of each of the signers' votes on `message`.
    fn verify_votes(
        &self,
        signers: &mut dyn Iterator<Item = ValidatorIndex>,
        message: &[u8],
        signature: &VoteSignature,
    ) -> bool;

    /// [`Scheme::verify_votes`] for a certificate, whose bitmap a scheme may have met before.
    fn verify_bitmap(&self, signers: &Signers, message: &[u8], signature: &VoteSignature) -> bool {
        self.verify_votes(&mut signers.iter(), message, signature)
    }

    /// The signers' real keys, with which some checks can be made cheaper. A stand-in has none.
    fn summed_key(&self, _signers: &mut dyn Iterator<Item = ValidatorIndex>) -> Option<SummedKey> {
        None
    }

    fn verify_identity(
        &self,
        signer: ValidatorIndex,
        message: &[u8],
        signature: &Signature,
    ) -> bool;
}

/// The secret half of a [`Scheme`], for one validator. Both signatures are deterministic.
pub trait Signer: Send + Sync {
    /// A signature that can be aggregated.
    fn sign_vote(&self, message: &[u8]) -> VoteSignature;

    /// A signature that is cheap to check alone, for proposals and timeouts.
    fn sign_identity(&self, message: &[u8]) -> Signature;
}

/// The validators of one shard. There is at least one.
#[derive(Clone)]
pub struct Committee {
    size: u32,
    scheme: Arc<dyn Scheme>,
}

impl Committee {
    pub fn new(size: std::num::NonZeroU32, scheme: Arc<dyn Scheme>) -> Self {
        Self {
            size: size.get(),
            scheme,
        }
    }

    /// N.
    pub fn size(&self) -> usize {
        self.size as usize
    }

    /// f = ⌊(N−1)/3⌋, the faults that the shard survives.
    pub fn faults(&self) -> usize {
        (self.size() - 1) / 3
    }

    /// q = ⌈2N/3⌉. Any two quorums share more than f validators.
    pub fn quorum(&self) -> usize {
        (2 * self.size()).div_ceil(3)
    }

    pub fn contains(&self, validator: ValidatorIndex) -> bool {
        validator.0 < self.size
    }

    pub fn members(&self) -> impl Iterator<Item = ValidatorIndex> + use<> {
        (0..self.size).map(ValidatorIndex)
    }

    pub fn scheme(&self) -> &dyn Scheme {
        self.scheme.as_ref()
    }

    /// Whether `signature` is the sum of the signers' votes for `statement`, found without hashing
    /// that to the curve again. `None` if `own` is of no help.
    pub fn verify_beside(
        &self,
        own: Option<&OwnVote>,
        statement: &Statement,
        signers: &mut dyn Iterator<Item = ValidatorIndex>,
        signature: &VoteSignature,
    ) -> Option<bool> {
        let own = own.filter(|own| own.statement == *statement)?;
        let own_key = self.scheme.summed_key(&mut std::iter::once(own.signer))?;
        let (good, key) = ((&own_key, &own.signature), self.scheme.summed_key(signers)?);
        Some(pairing::verifies_beside(good, &key, signature))
    }
}

impl fmt::Debug for Committee {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Committee(of {})", self.size)
    }
}
