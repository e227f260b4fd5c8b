//! How large each experiment is.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use serde::Serialize;

/// The sizes and the seed of every experiment.
///
/// Equal plans give equal counts. Only the cost of signatures, and so latency, depends on the
/// machine.
#[derive(Clone, Debug, Serialize)]
pub struct Plan {
    pub seed: u64,
    /// The trials behind each Monte Carlo estimate.
    pub trials: u32,
    /// The shard sizes of the message and latency tables, ascending.
    pub sizes: Vec<u32>,
    /// PBFT is run at the first size and up to this one, and scaled by formula beyond.
    pub largest_pbft: u32,
    /// At each point of the fast path's grid.
    pub fast_path_blocks: u32,
    /// The shard's size in the Byzantine sweep and in the reputation run.
    pub sweep_validators: u32,
    /// At each point of the sweep.
    pub sweep_trials: u32,
    /// The shard's size in the comparison with committees.
    pub committee_validators: u32,
    /// In each of the two shards of the cross-shard table.
    pub pair_validators: u32,
    pub ring_shards: u16,
}

impl Plan {
    /// The paper's own sizes.
    pub fn full(seed: u64) -> Self {
        Self {
            trials: 200_000,
            sizes: vec![100, 1_000, 10_000, 100_000],
            largest_pbft: 1_000,
            fast_path_blocks: 1_000,
            sweep_trials: 10,
            pair_validators: 100,
            ..Self::quick(seed)
        }
    }

    pub fn quick(seed: u64) -> Self {
        Self {
            seed,
            trials: 50_000,
            sizes: vec![100, 1_000],
            largest_pbft: 100,
            fast_path_blocks: 200,
            sweep_validators: 100,
            sweep_trials: 2,
            committee_validators: 1_000,
            pair_validators: 4,
            ring_shards: 100,
        }
    }

    pub(crate) fn rng(&self) -> ChaCha8Rng {
        ChaCha8Rng::seed_from_u64(self.seed)
    }
}
