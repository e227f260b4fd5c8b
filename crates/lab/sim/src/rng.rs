//! The random numbers of a run, all derived from its seed.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Each part of a run draws from its own stream, so a change to one leaves the others as they were.
/// A stream's number decides its draws, so a new one goes last.
#[derive(Clone, Copy)]
pub(crate) enum Stream {
    Scenario = 1,
    Users,
    Links,
    CoordinatorFault,
    Pacing,
    LastingTrouble,
    Burst,
    Delivery,
    Starts,
    AdaptivePacing,
    Snapshots,
    Interruptions,
    CoreWait,
    Rollback,
    Damage,
    Jitter,
    ChainVersion,
    ProofLie,
}

/// A random number generator for one stream of one seed.
pub(crate) struct SeededRng(ChaCha8Rng);

impl SeededRng {
    pub fn new(seed: u64, stream: Stream) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(stream as u64);
        Self(random)
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        probability > 0.0 && self.0.random_bool(probability)
    }

    /// From 0 up to but not including `limit`. 0 if that is 0.
    pub fn below(&mut self, limit: u64) -> u64 {
        self.0.random_range(0..limit.max(1))
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }

    pub fn bits(&mut self) -> u64 {
        self.0.random()
    }
}
