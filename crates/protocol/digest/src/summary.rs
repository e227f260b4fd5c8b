//! What a relay reports about its group's digests.

use borsh::{BorshDeserialize, BorshSerialize};

use crate::Digest;
use crate::digest::{DIMENSIONS, UNITS_PER_ONE};

/// A group's digests in 76 bytes: their sum, their number, and the sum of their squared distances
/// from a reference. The default is the empty group.
///
/// Each squared distance is rounded once, to the nearest 1/10,000, when its digest is summarised.
/// Merging only adds integers, so the shape of the tree never changes the result. Nothing
/// saturates: what does not fit is refused. Eight bytes hold 23,000 validators at the greatest
/// distance that a block of 100,000 items allows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Summary {
    sum: Digest,
    count: u32,
    squared_distance_units: u64,
}

impl Summary {
    /// A group of one. `None` if the squared distance does not fit, beyond a distance of 4 × 10^7.
    pub fn of(digest: Digest, reference: Digest) -> Option<Self> {
        let scale = u128::from(UNITS_PER_ONE);
        let squares = digest.gaps(&reference).map(|gap| u128::from(gap).pow(2));
        // Starting from half a unit makes the division round to nearest.
        let total = squares.into_iter().try_fold(scale / 2, u128::checked_add)?;
        Some(Self {
            sum: digest,
            count: 1,
            squared_distance_units: u64::try_from(total / scale).ok()?,
        })
    }

    /// Joins two groups that were measured against one reference. `None` on overflow.
    pub fn merge(&self, other: &Self) -> Option<Self> {
        Some(Self {
            sum: self.sum.checked_add(&other.sum)?,
            count: self.count.checked_add(other.count)?,
            squared_distance_units: self
                .squared_distance_units
                .checked_add(other.squared_distance_units)?,
        })
    }

    /// How many digests the group has.
    pub fn count(&self) -> u32 {
        self.count
    }

    /// The group's centre, on the scale of [`Digest::distance`]. Zero for an empty group.
    pub fn mean(&self) -> [f64; DIMENSIONS] {
        self.sum.units().map(|units| self.average(units))
    }

    /// The mean of the squared distances from the reference. Zero for an empty group.
    pub fn mean_squared_distance(&self) -> f64 {
        self.average(self.squared_distance_units)
    }

    fn average(&self, total_units: u64) -> f64 {
        if self.count == 0 {
            return 0.0;
        }
        total_units as f64 / (f64::from(self.count) * UNITS_PER_ONE as f64)
    }
}
