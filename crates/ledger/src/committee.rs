//! A shard's validators: their number, their quorums and the means to check their signatures.

use std::{fmt, sync::Arc};

use crate::{Signature, Signers, ValidatorIndex, VoteSignature};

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
}

impl fmt::Debug for Committee {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Committee(of {})", self.size)
    }
}
