//! Salted bloom filters over ids.

use std::f64::consts::LN_2;

use borsh::{BorshDeserialize, BorshSerialize};

use crate::Id;
use crate::splitmix::{SplitMix, mix};

/// What [`Bloom::new`] aims for, over all of a filter's lookups together.
const EXPECTED_FALSE_POSITIVES: f64 = 0.05;
/// Bounds the work of a lookup, whatever a decoded filter claims.
const MAX_HASH_COUNT: u8 = 32;
/// The lowest rate that `MAX_HASH_COUNT` hashes reach at the best size.
const MIN_RATE: f64 = 1.0 / (1u64 << MAX_HASH_COUNT) as f64;
const MAX_RATE: f64 = 0.5;
/// The sizing formula is too hopeful about filters of just a few bits.
const MIN_BYTES: usize = 8;

/// A filter that never denies an id it was built from, and seldom admits another.
///
/// Every bit of an id is mixed with the salt, so ids that were ground to collide under one salt
/// are unrelated under the next. Prefer a salt that was unknown when the ids were made.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Bloom {
    salt: u64,
    hash_count: u8,
    #[borsh(deserialize_with = "crate::read_bytes")]
    bits: Vec<u8>,
}

impl Bloom {
    /// Sized for 0.05 false positives in all, if `lookups` ids outside the set are looked up.
    pub fn new(ids: &[Id], lookups: usize, salt: u64) -> Self {
        let rate = EXPECTED_FALSE_POSITIVES / lookups.max(1) as f64;
        Self::with_false_positive_rate(ids, rate, salt)
    }

    /// Sized for a chance of `rate` in each lookup, which is kept between 2^-32 and 1/2.
    pub fn with_false_positive_rate(ids: &[Id], rate: f64, salt: u64) -> Self {
        let rate = if rate.is_nan() { MAX_RATE } else { rate };
        let best_hash_count = -rate.clamp(MIN_RATE, MAX_RATE).log2();
        let len_bytes = match ids.len() {
            0 => 0,
            len => MIN_BYTES.max((len as f64 * best_hash_count / LN_2 / 8.0).ceil() as usize),
        };
        let mut bloom = Self {
            salt,
            hash_count: best_hash_count.round() as u8,
            bits: vec![0; len_bytes],
        };
        for id in ids {
            for (byte, mask) in bloom.probes(id) {
                bloom.bits[byte] |= mask;
            }
        }
        bloom
    }

    /// Whether `id` may be in the set. `false` is certain.
    pub fn contains(&self, id: &Id) -> bool {
        !self.bits.is_empty()
            && self
                .probes(id)
                .all(|(byte, mask)| self.bits[byte] & mask != 0)
    }

    /// The size of the bit array. The encoding adds 13 bytes: salt, hash count and length.
    pub fn len_bytes(&self) -> usize {
        self.bits.len()
    }

    pub(crate) fn salt(&self) -> u64 {
        self.salt
    }

    /// The bits of an id, each as a byte's index and a mask. They are drawn independently, because
    /// double hashing cannot reach low rates in a small filter.
    fn probes(&self, id: &Id) -> impl Iterator<Item = (usize, u8)> + use<> {
        let (words, _) = id.as_chunks();
        let mut stream = SplitMix(words.iter().fold(mix(self.salt), |state, word| {
            mix(state ^ u64::from_le_bytes(*word))
        }));
        let len_bits = self.bits.len() as u64 * 8;
        (0..self.hash_count.min(MAX_HASH_COUNT)).map(move |_| {
            let bit = stream.below(len_bits);
            ((bit / 8) as usize, 1 << (bit % 8))
        })
    }
}
