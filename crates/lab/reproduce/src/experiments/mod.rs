//! The experiments, one for each part of the paper. They use its set-ups, and never read its
//! results.

pub mod agreement;
pub mod committees;
pub mod cross_shard;
pub mod digests;
pub mod latency;
pub mod messages;
pub mod sweep;

use rayon::prelude::*;

use crate::{Error, Plan, shard::Variant};

/// Measures each case on the current pool's threads, and gives the results in the cases' order.
pub(crate) fn side_by_side<Case: Sync, T: Send>(
    cases: &[Case],
    measure: impl Fn(&Case) -> Result<T, Error> + Send + Sync,
) -> Result<Vec<T>, Error> {
    // Cases differ in cost a thousandfold, so none is tied to its neighbour.
    cases.par_iter().with_max_len(1).map(measure).collect()
}

/// Each variant at each of the plan's sizes, smallest first.
fn at_every_size(plan: &Plan, variants: &[Variant]) -> Vec<(Variant, u32)> {
    let at = |&size: &u32| variants.iter().map(move |&variant| (variant, size));
    plan.sizes.iter().flat_map(at).collect()
}

fn percent(part: impl Into<f64>, whole: impl Into<f64>) -> f64 {
    100.0 * part.into() / whole.into()
}

fn kibibytes(bytes: u64) -> f64 {
    bytes as f64 / 1024.0
}

/// The chance of `least` or more successes in `trials`.
pub fn binomial_tail(trials: u32, chance: f64, least: u32) -> f64 {
    let mut log_ways = 0.0;
    let mut tail = 0.0;
    for successes in 0..=trials {
        let (won, lost) = (f64::from(successes), f64::from(trials - successes));
        if successes >= least {
            tail += (log_ways + won * chance.ln() + lost * (-chance).ln_1p()).exp();
        }
        log_ways += (lost / (won + 1.0)).ln();
    }
    tail
}
