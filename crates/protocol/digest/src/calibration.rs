//! The distance threshold τ: how far from a block an honest straggler's digest may lie.

use std::array;
use std::collections::BTreeMap;

use crate::digest::{UNITS_PER_ONE, length};
use crate::splitmix::SplitMix;

const SAMPLES: usize = 2_000;
const PERCENTILE: usize = 99;
const MARGIN: f64 = 1.2;
/// A sum of this many uniform terms is already close to normal, so longer ones are not drawn.
const MAX_DRAWN_TERMS: u64 = 12;

const MIN_MISSING: u32 = 2;
/// A straggler may lack one item in this many.
const ITEMS_PER_MISSING: u32 = 10;
/// Grid points have this many significant bits, so the larger ones are at most 25% apart.
const GRID_BITS: u32 = 3;
/// Shared, so that every validator finds the same thresholds.
const THRESHOLD_SEED: u64 = 0;

/// Estimates τ by Monte Carlo: 1.2 times the 99th percentile of 2,000 distances, each that of a
/// validator missing between 1 and `max_missing` items. Zero if none may be missing.
///
/// This is the paper's method. For two items it gives about 4.6, where the paper reports 4.9.
///
/// The cost does not grow with `max_missing`: beyond 12 items, a coordinate is a sum of 12 draws,
/// shifted and stretched to the mean and variance of the full sum.
pub fn calibrate(max_missing: u32, seed: u64) -> f64 {
    if max_missing == 0 {
        return 0.0;
    }
    let mut random = SplitMix(seed);
    let mut distances: Vec<f64> = (0..SAMPLES)
        .map(|_| {
            let missing = 1 + random.below(max_missing.into());
            length(array::from_fn(|_| draw_coordinate(missing, &mut random)))
        })
        .collect();
    let rank = SAMPLES * PERCENTILE / 100 - 1;
    let (_, percentile, _) = distances.select_nth_unstable_by(rank, f64::total_cmp);
    *percentile * MARGIN
}

/// One coordinate, in units, of the sum of `terms` random vectors.
fn draw_coordinate(terms: u64, random: &mut SplitMix) -> f64 {
    let term_mean = (UNITS_PER_ONE - 1) as f64 / 2.0;
    let drawn = terms.min(MAX_DRAWN_TERMS);
    let sum: u64 = (0..drawn).map(|_| random.below(UNITS_PER_ONE)).sum();
    let deviation = sum as f64 - drawn as f64 * term_mean;
    terms as f64 * term_mean + deviation * (terms as f64 / drawn as f64).sqrt()
}

/// τ by block size, calibrated on first use. A new one allocates nothing.
#[derive(Clone, Debug, Default)]
pub struct Thresholds {
    /// Keyed by grid point, of which there are about a hundred.
    by_max_missing: BTreeMap<u32, f64>,
}

impl Thresholds {
    /// τ for a block of `count` items, of which a straggler may lack a tenth, or two if that is
    /// more. The allowance is rounded up, by less than a quarter, to a point of the cache's grid.
    pub fn for_block(&mut self, count: u32) -> f64 {
        let allowance = MIN_MISSING.max(count / ITEMS_PER_MISSING);
        let grid_step = 1 << (allowance.ilog2() + 1).saturating_sub(GRID_BITS);
        let max_missing = allowance.next_multiple_of(grid_step);
        *self
            .by_max_missing
            .entry(max_missing)
            .or_insert_with(|| calibrate(max_missing, THRESHOLD_SEED))
    }
}
