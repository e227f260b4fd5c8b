//! Measures the paper's tables and figures on the production state machines.
//!
//! | Module | Job |
//! |---|---|
//! | [`shard`] | One simulated shard under the paper's adversary, partial views and links |
//! | [`experiments`] | One file a part of the paper. They know its set-ups and none of its results |
//! | [`section`] | What an experiment gives: findings, tables and charts |
//! | `present` | The paper's values, the verdicts, and the files |

pub mod experiments;
mod plan;
mod present;
pub mod section;
pub mod shard;

use std::{io, panic, path::PathBuf, thread};

pub use plan::Plan;
pub use present::{Claim, Report, Row, Test, Verdict};

use crate::{
    experiments::{agreement, committees, cross_shard, digests, latency, messages, sweep},
    section::Section,
    shard::Costs,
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

/// Told the name of each stage as it starts, from either thread.
pub type Progress<'a> = &'a (dyn Fn(&str) + Sync);

/// Runs every experiment, and holds the findings against the paper's values.
pub fn run(plan: &Plan, progress: Progress) -> Result<Report, Error> {
    // Before the second thread starts, which would slow the first.
    progress("timing signatures");
    let costs = Costs::measure()?;
    // Large shards take gigabytes each, so they run one after another, beside everything else.
    let (large, small) = thread::scope(|scope| {
        let small = scope.spawn(|| small_experiments(plan, progress));
        let large = large_experiments(plan, costs, progress);
        (
            large,
            small
                .join()
                .unwrap_or_else(|cause| panic::resume_unwind(cause)),
        )
    });
    let mut sections = large?;
    sections.extend(small?);
    Ok(Report::new(plan.clone(), sections))
}

fn large_experiments(plan: &Plan, costs: Costs, progress: Progress) -> Result<Vec<Section>, Error> {
    progress("digests and blooms");
    Ok(vec![
        digests::measure(plan),
        messages::measure(plan, progress)?,
        latency::measure(plan, costs, progress)?,
    ])
}

fn small_experiments(plan: &Plan, progress: Progress) -> Result<Vec<Section>, Error> {
    let start = |stage, measure: fn(&Plan) -> Result<Section, Error>| {
        progress(stage);
        measure(plan)
    };
    Ok(vec![
        start("the fast path and reputation", agreement::measure)?,
        start("the Byzantine sweep", sweep::measure)?,
        start("committees", committees::measure)?,
        start("cross-shard cost", cross_shard::measure)?,
    ])
}
