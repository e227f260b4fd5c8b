//! An item's vector, and sums of vectors.

use std::array;

use borsh::{BorshDeserialize, BorshSerialize};
use sha2::{Digest as _, Sha512};

use crate::Id;

pub(crate) const DIMENSIONS: usize = 8;
/// Integer units in a length of one. An item's coordinates lie in `0..UNITS_PER_ONE`.
pub(crate) const UNITS_PER_ONE: u64 = 10_000;

/// The sum of a set's vectors, as eight exact integers in units of 1/10,000.
///
/// Similar sets have nearby digests. Equal digests do not prove equal sets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize)]
pub struct Digest([u64; DIMENSIONS]);

impl Digest {
    /// One item's vector: the big-endian 64-bit words of its SHA-512, each modulo 10,000.
    pub fn of(item: &[u8]) -> Self {
        let hash = Sha512::digest(item);
        let (words, _) = hash.as_chunks();
        Self(array::from_fn(|axis| {
            u64::from_be_bytes(words[axis]) % UNITS_PER_ONE
        }))
    }

    /// The sum of the ids' vectors.
    pub fn of_ids<'a>(ids: impl IntoIterator<Item = &'a Id>) -> Self {
        Self::sum(ids.into_iter().map(|id| Self::of(id)))
    }

    /// Adds vectors that were computed locally. It would take 10^15 of them to overflow.
    pub(crate) fn sum(vectors: impl IntoIterator<Item = Self>) -> Self {
        vectors.into_iter().fold(Self::default(), |sum, vector| {
            Self(array::from_fn(|axis| sum.0[axis] + vector.0[axis]))
        })
    }

    pub const fn from_units(units: [u64; DIMENSIONS]) -> Self {
        Self(units)
    }

    /// The coordinates, in units of 1/10,000.
    pub const fn units(&self) -> [u64; DIMENSIONS] {
        self.0
    }

    /// `None` if a coordinate overflows.
    pub fn checked_add(&self, other: &Self) -> Option<Self> {
        self.combine(other, u64::checked_add)
    }

    /// `None` if a coordinate would be negative.
    pub fn checked_sub(&self, other: &Self) -> Option<Self> {
        self.combine(other, u64::checked_sub)
    }

    /// Whether every coordinate is within what `count` items can add up to.
    pub fn is_plausible(&self, count: u32) -> bool {
        let limit = u64::from(count) * (UNITS_PER_ONE - 1);
        self.0.iter().all(|&units| units <= limit)
    }

    /// Euclidean distance, on the scale where an item's coordinates lie in `[0, 1)`. Finite for
    /// any two digests.
    pub fn distance(&self, other: &Self) -> f64 {
        let gaps = self.gaps(other).map(|gap| gap as f64);
        length(gaps)
    }

    /// How many units apart the two are along each axis.
    pub(crate) fn gaps(&self, other: &Self) -> [u64; DIMENSIONS] {
        array::from_fn(|axis| self.0[axis].abs_diff(other.0[axis]))
    }

    fn combine(&self, other: &Self, operation: fn(u64, u64) -> Option<u64>) -> Option<Self> {
        let mut result = self.0;
        for (left, right) in result.iter_mut().zip(other.0) {
            *left = operation(*left, right)?;
        }
        Some(Self(result))
    }
}

/// The length of a vector given in units, on the scale of [`Digest::distance`].
pub(crate) fn length(units: [f64; DIMENSIONS]) -> f64 {
    units.iter().map(|side| side * side).sum::<f64>().sqrt() / UNITS_PER_ONE as f64
}
