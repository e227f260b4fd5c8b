//! Synthetic payments.

use rand::RngExt;
use rand_chacha::{ChaCha8Rng, rand_core::SeedableRng};

use super::Workload;
use crate::{Fraction, Pattern, Popularity, Synthetic};

pub(super) const MAX_SYNTHETIC_AMOUNT: u64 = 100;

/// Draws random payments among accounts that are assigned to the shards round robin.
pub(super) struct Draw {
    random: ChaCha8Rng,
    shards: usize,
    accounts: usize,
    pattern: Pattern,
    crossing: Fraction,
    /// The running sum of popularity by rank within a shard.
    weights: Vec<f64>,
    drawn: u64,
}

impl Draw {
    pub fn new(workload: &Workload, synthetic: &Synthetic) -> Self {
        let (shards, accounts) = (usize::from(workload.shards), workload.seats.len());
        let exponent = match synthetic.popularity {
            Popularity::Uniform => 0.0,
            Popularity::Zipf { exponent } => exponent,
        };
        let weights = (1..=accounts.div_ceil(shards)).scan(0.0, |sum, rank| {
            *sum += (rank as f64).powf(-exponent);
            Some(*sum)
        });
        Self {
            random: ChaCha8Rng::seed_from_u64(workload.plan.seed),
            shards,
            accounts,
            pattern: synthetic.pattern,
            crossing: synthetic.cross_shard_on(workload.shards),
            weights: weights.collect(),
            drawn: 0,
        }
    }

    pub fn payment(&mut self) -> (usize, usize, u64) {
        let source = match self.pattern {
            Pattern::OneWay => 0,
            Pattern::HotShard => self
                .random
                .random_range(usize::from(self.shards > 1)..self.shards),
            Pattern::Ring | Pattern::AnyToAny => self.random.random_range(0..self.shards),
        };
        let hops = match self.pattern {
            _ if !self.crossing.picks(self.drawn) => 0,
            Pattern::Ring if self.random.random() => self.shards - 1,
            Pattern::Ring | Pattern::OneWay => 1,
            Pattern::HotShard => self.shards - source,
            Pattern::AnyToAny => self.random.random_range(1..self.shards),
        };
        self.drawn += 1;
        let destination = (source + hops) % self.shards;
        let from = self.account_in(source);
        let mut to = self.account_in(destination);
        if to == from {
            let neighbour = to + self.shards;
            to = if neighbour < self.accounts {
                neighbour
            } else {
                destination
            };
        }
        (from, to, self.random.random_range(1..=MAX_SYNTHETIC_AMOUNT))
    }

    fn account_in(&mut self, shard: usize) -> usize {
        let last = (self.accounts - shard).div_ceil(self.shards) - 1;
        let point = self.random.random::<f64>() * self.weights[last];
        let rank = self.weights[..last].partition_point(|sum| *sum <= point);
        shard + rank * self.shards
    }
}
