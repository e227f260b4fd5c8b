//! Checking BLS signatures: one alone, several together, or one beside a signature known to be good.
//!
//! A signature σ by key A on a message holds if σ is a point of G2 other than infinity, and
//! e(A, H) = e(G, σ), where H hashes the message to G2. Each check here moves all its pairings to
//! one side, so that they share one Miller loop and one final exponentiation.

use std::sync::LazyLock;

use blst::{
    BLST_ERROR, MultiPoint, Pairing, blst_fp12, blst_p1_affine,
    min_pk::{AggregatePublicKey, AggregateSignature, PublicKey, SecretKey, Signature},
};

use crate::{VoteSignature, ids::tagged_hash};

pub(crate) const VOTE_SUITE: &[u8] = b"BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_";
const COEFFICIENT_BYTES: usize = 16;

static MINUS_GENERATOR: LazyLock<SummedKey> = LazyLock::new(|| {
    let mut one = [0; 32];
    one[31] = 1;
    let one = SecretKey::from_bytes(&one).expect("one is below the group's order");
    SummedKey(one.sk_to_pk()).negated()
});

/// The sum of some validators' vote keys, each of which has been checked.
#[derive(Clone, Copy, Debug)]
pub struct SummedKey(PublicKey);

impl SummedKey {
    /// `None` if there are no keys.
    pub(crate) fn of(keys: &[&PublicKey]) -> Option<Self> {
        let sum = AggregatePublicKey::aggregate(keys, false).ok()?;
        Some(Self(sum.to_public_key()))
    }

    fn negated(self) -> Self {
        let mut difference = AggregatePublicKey::from_public_key(&PublicKey::default());
        difference.sub_aggregate(&AggregatePublicKey::from_public_key(&self.0));
        Self(difference.to_public_key())
    }

    fn point(&self) -> &blst_p1_affine {
        (&self.0).into()
    }
}

/// A key, a message, and what should be that key's signature on it.
pub(crate) struct Claim {
    pub key: SummedKey,
    pub message: Vec<u8>,
    pub signature: VoteSignature,
}

fn decode(signature: &VoteSignature) -> Option<Signature> {
    Signature::sig_validate(&signature.0, true).ok()
}

/// Whether the product is 1 once it has been multiplied by e(`key`, `signature`).
fn cancels(mut product: Pairing, key: &SummedKey, signature: &Signature) -> bool {
    product.raw_aggregate(signature.into(), key.point());
    product.as_fp12().final_exp() == blst_fp12::default()
}

pub(crate) fn verifies(key: &SummedKey, message: &[u8], signature: &VoteSignature) -> bool {
    let mut product = Pairing::new(true, VOTE_SUITE);
    decode(signature).is_some_and(|signature| {
        product.aggregate(key.point(), false, &(), false, message, &[]) == BLST_ERROR::BLST_SUCCESS
            && cancels(product, &MINUS_GENERATOR, &signature)
    })
}

/// As [`verifies`], for the message that `good` is known to be `good_key`'s signature on. That is a
/// multiple of the message's hash, so it can stand in for it: e(A, σ′) = e(A′, σ).
pub(crate) fn verifies_beside(
    (good_key, good): (&SummedKey, &VoteSignature),
    key: &SummedKey,
    signature: &VoteSignature,
) -> bool {
    let (Ok(good), Some(signature)) = (Signature::uncompress(&good.0), decode(signature)) else {
        return false;
    };
    let mut product = Pairing::new(true, VOTE_SUITE);
    product.raw_aggregate((&good).into(), key.point());
    cancels(product, &good_key.negated(), &signature)
}

/// Whether every claim [`verifies`]. Each equation but the first is raised to its own 128-bit
/// coefficient. Without those, a liar could move a point from one signature to another, and both would
/// pass here and be stored, although neither verifies alone.
pub(crate) fn all_verify(claims: &[Claim]) -> bool {
    let signatures = claims.iter().map(|claim| decode(&claim.signature));
    let Some(signatures) = signatures.collect::<Option<Vec<_>>>() else {
        return false;
    };
    let Some((first, others)) = signatures.split_first() else {
        return true;
    };
    // The coefficients must be unknown to whoever chose the signatures, so they follow from those.
    let chosen = claims
        .iter()
        .map(|claim| (claim.key.0.compress(), &claim.message, claim.signature));
    let seed = tagged_hash("proxima/certificate-check/v1", &Vec::from_iter(chosen));
    let (mut product, mut coefficients) = (Pairing::new(true, VOTE_SUITE), Vec::new());
    for (position, Claim { key, message, .. }) in (0u64..).zip(claims) {
        let key = key.point();
        let verdict = if position == 0 {
            product.aggregate(key, false, &(), false, message, &[])
        } else {
            let hash = tagged_hash("proxima/coefficient/v1", &(seed, position));
            let (coefficient, bits) = (&hash[..COEFFICIENT_BYTES], 8 * COEFFICIENT_BYTES);
            coefficients.extend_from_slice(coefficient);
            product.mul_n_aggregate(key, false, &(), false, coefficient, bits, message, &[])
        };
        if verdict != BLST_ERROR::BLST_SUCCESS {
            return false;
        }
    }
    let mut sum = AggregateSignature::from_signature(first);
    if !others.is_empty() {
        sum.add_aggregate(&others.mult(&coefficients, 8 * COEFFICIENT_BYTES));
    }
    cancels(product, &MINUS_GENERATOR, &sum.to_signature())
}
