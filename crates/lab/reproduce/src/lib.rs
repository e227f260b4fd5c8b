//! Measures the paper's tables and figures on the production state machines.
//!
//! | Module | Job |
//! |---|---|
//! | [`shard`] | One simulated shard under the paper's adversary, partial views and links |
//! | [`experiments`] | One for each part of the paper. They use its set-ups, and never read its results |
//! | [`section`] | What an experiment gives: findings, tables and charts |
//! | `present` | The paper's values, the verdicts, and the files |

pub mod experiments;
mod plan;
mod present;
pub mod section;
pub mod shard;

use std::{io, num::NonZeroUsize, path::PathBuf};

pub use plan::Plan;
pub use present::{Claim, Reproduction, Row, Test, Verdict};
use proxima_costs::{Statistic, measure_signatures};
use proxima_sim::Costs;

use crate::{
    experiments::{
        agreement, committees, cross_shard, digests, latency, messages, side_by_side, sweep,
    },
    section::Section,
};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("a simulated network cannot be set up: {0}")]
    Setup(String),
    #[error("a simulated network stalled: {0}")]
    Stalled(String),
    #[error("cannot write {}: {cause}", path.display())]
    Write { path: PathBuf, cause: io::Error },
}

impl Error {
    fn setup(cause: impl ToString) -> Self {
        Self::Setup(cause.to_string())
    }
}

/// Told the name of each stage as it starts, from any thread.
pub type Progress<'a> = &'a (dyn Fn(&str) + Sync);

/// The largest shards take gigabytes each, so more at once is for the user to ask for.
pub const DEFAULT_JOBS: NonZeroUsize = NonZeroUsize::new(2).unwrap();

/// Runs every experiment, and holds the findings against the paper's values. At most `jobs`
/// simulations run at once, and no count depends on that.
pub fn run(jobs: NonZeroUsize, plan: &Plan, progress: Progress) -> Result<Reproduction, Error> {
    // Before other threads start, which would slow it.
    progress("timing signatures");
    let mut costs = Costs::FREE;
    measure_signatures(&mut costs, Statistic::Quickest);
    let announced = |stage, measure: fn(&Plan) -> Result<Section, Error>| {
        progress(stage);
        measure(plan)
    };
    let experiments: [&(dyn Fn() -> Result<Section, Error> + Sync); 7] = [
        &|| announced("digests and blooms", |plan| Ok(digests::measure(plan))),
        &|| messages::measure(plan, progress),
        &|| latency::measure(plan, costs, progress),
        &|| announced("the fast path and reputation", agreement::measure),
        &|| announced("the Byzantine sweep", sweep::measure),
        &|| announced("committees", committees::measure),
        &|| announced("cross-shard cost", cross_shard::measure),
    ];
    let threads = rayon::ThreadPoolBuilder::new()
        .num_threads(jobs.get())
        .build()
        .map_err(Error::setup)?;
    let sections = threads.install(|| side_by_side(&experiments, |measure| measure()))?;
    Ok(Reproduction::new(plan.clone(), sections))
}
