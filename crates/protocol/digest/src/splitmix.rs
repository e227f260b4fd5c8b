//! SplitMix64. Bloom positions are part of the wire format, so their source is fixed here, where
//! no dependency's release can change it.

const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

/// A bijection in which each input bit affects every output bit.
#[inline]
pub(crate) fn mix(mut word: u64) -> u64 {
    word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

/// The stream of numbers that follows from a seed.
pub(crate) struct SplitMix(pub(crate) u64);

impl SplitMix {
    /// The next number in `0..bound`.
    #[inline]
    pub(crate) fn below(&mut self, bound: u64) -> u64 {
        self.0 = self.0.wrapping_add(GOLDEN_GAMMA);
        ((u128::from(mix(self.0)) * u128::from(bound)) >> 64) as u64
    }
}
