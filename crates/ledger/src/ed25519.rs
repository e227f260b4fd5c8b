//! Checking Ed25519 signatures under ZIP-215, the one rule that batches and single checks share.
//!
//! A signature (R, s) by key A on a message holds if s is canonical, A and R decode to points, and
//! 8(sB − kA − R) is the identity, where k hashes R, A and the message. The libraries that offer
//! this rule are tied to older versions of the curve library, so the tests compare with one.

use std::sync::{Mutex, MutexGuard, PoisonError};

use curve25519_dalek::{
    EdwardsPoint, Scalar,
    constants::ED25519_BASEPOINT_POINT,
    edwards::CompressedEdwardsY,
    traits::{IsIdentity, VartimeMultiscalarMul},
};
use rand_chacha::{
    ChaCha20Rng,
    rand_core::{Rng, SeedableRng},
};
use sha2::{Digest, Sha512};

use crate::{FastMap, Signature, ids::tagged_hash};

type Key = [u8; 32];

/// A key, a message that is a hash, and what should be that key's signature on it.
pub(crate) type Claim<'a> = (&'a Key, &'a [u8; 32], &'a Signature);

/// The keys in each of a cache's two generations. Both together take about 13 MB.
const KEYS_PER_GENERATION: usize = 28_000;

/// The points of the keys that have signed lately. Decoding one is a sixth of a batched check.
#[derive(Default)]
pub(crate) struct KeyCache(Mutex<Generations>);

#[derive(Default)]
struct Generations {
    newer: FastMap<Key, EdwardsPoint>,
    older: FastMap<Key, EdwardsPoint>,
}

impl KeyCache {
    fn lock(&self) -> MutexGuard<'_, Generations> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Appends each key's point. `None` if a key is no point. No key is decoded under the lock.
    fn append_points(&self, keys: &[&Key], points: &mut Vec<EdwardsPoint>) -> Option<()> {
        let mut unknown = Vec::new();
        {
            let Generations { newer, older } = &*self.lock();
            for key in keys {
                let known = newer.get(*key).or_else(|| older.get(*key));
                unknown.extend(known.is_none().then_some((**key, points.len())));
                points.push(known.copied().unwrap_or_default());
            }
        }
        for (key, position) in &unknown {
            points[*position] = decode(key)?;
        }
        let Generations { newer, older } = &mut *self.lock();
        for (key, position) in unknown {
            if newer.len() == KEYS_PER_GENERATION {
                std::mem::swap(newer, older);
                newer.clear();
            }
            newer.insert(key, points[position]);
        }
        Some(())
    }
}

fn decode(point: &[u8; 32]) -> Option<EdwardsPoint> {
    CompressedEdwardsY(*point).decompress()
}

/// R, s and k.
fn terms(
    key: &Key,
    message: &[u8],
    signature: &Signature,
) -> Option<(EdwardsPoint, Scalar, Scalar)> {
    let (r, s) = (signature.0.first_chunk()?, signature.0.last_chunk()?);
    let s = Scalar::from_canonical_bytes(*s).into_option()?;
    let hash = (Sha512::new().chain_update(r).chain_update(key)).chain_update(message);
    let k = Scalar::from_bytes_mod_order_wide(&hash.finalize().into());
    Some((decode(r)?, s, k))
}

pub(crate) fn verifies(key: &Key, message: &[u8], signature: &Signature) -> bool {
    let (Some(a), Some((r, s, k))) = (decode(key), terms(key, message, signature)) else {
        return false;
    };
    let expected_r = EdwardsPoint::vartime_double_scalar_mul_basepoint(&k, &-a, &s);
    (expected_r - r).mul_by_cofactor().is_identity()
}

/// Whether every claim [`verifies`]. Each one's equation is scaled by its own 128-bit coefficient and
/// only their sum is checked, so the errors of false ones cancel with a chance of 2^-128.
pub(crate) fn all_verify(claims: &[Claim], cache: Option<&KeyCache>) -> bool {
    match claims {
        [(key, message, signature)] => verifies(key, *message, signature),
        _ => sum_of_errors(claims, cache).is_some_and(|sum| sum.mul_by_cofactor().is_identity()),
    }
}

fn sum_of_errors(claims: &[Claim], cache: Option<&KeyCache>) -> Option<EdwardsPoint> {
    let mut points = Vec::with_capacity(2 * claims.len() + 1);
    let mut s_and_k = Vec::with_capacity(claims.len());
    for (key, message, signature) in claims {
        let (r, s, k) = terms(key, *message, signature)?;
        points.push(r);
        s_and_k.push([s, k]);
    }
    // The coefficients must be unknown to whoever chose the signatures. Each k covers its R, key and
    // message, so a hash of every s and k gives that without any ambient randomness.
    let chosen = Vec::from_iter(s_and_k.as_flattened().iter().map(Scalar::as_bytes));
    let mut coefficients = ChaCha20Rng::from_seed(tagged_hash("proxima/batch-check/v2", &chosen));
    let mut scalars = Vec::with_capacity(points.capacity());
    let mut by_key = FastMap::<&Key, Scalar>::default();
    by_key.reserve(claims.len());
    let mut of_basepoint = Scalar::ZERO;
    for ((key, ..), [s, k]) in claims.iter().zip(&s_and_k) {
        let mut bytes = [0; 16];
        coefficients.fill_bytes(&mut bytes);
        let z = Scalar::from(u128::from_le_bytes(bytes));
        scalars.push(z);
        let zk = z * k;
        by_key.entry(key).and_modify(|sum| *sum += zk).or_insert(zk);
        of_basepoint += z * s;
    }
    let keys = Vec::from_iter(by_key.keys().copied());
    match cache {
        Some(cache) => cache.append_points(&keys, &mut points)?,
        None => points.extend(keys.into_iter().map(decode).collect::<Option<Vec<_>>>()?),
    }
    scalars.extend(by_key.values());
    scalars.push(-of_basepoint);
    points.push(ED25519_BASEPOINT_POINT);
    Some(EdwardsPoint::vartime_multiscalar_mul(&scalars, &points))
}
