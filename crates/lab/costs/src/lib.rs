//! Measures this machine's [`Costs`], by timing the production code that each one stands for.

mod blocks;
mod links;
mod requests;
mod signatures;
mod storage;

use std::{
    hint::black_box,
    io,
    time::{Duration, Instant},
};

use proxima_sim::Costs;
use proxima_store::StoreError;
pub use requests::measure_requests;
pub use signatures::{Statistic, measure_signatures};

/// Why the costs could not be measured.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum MeasureError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Links(#[from] proxima_net::StartError),
    #[error("cannot use a temporary file or a loopback socket: {0}")]
    System(#[from] io::Error),
}

/// Measures every cost but that of [requests](measure_requests), in a few seconds. Commits go to a
/// throwaway schema of this Postgres database, or else to a temporary SQLite file.
pub fn measure(database_url: Option<&str>) -> Result<Costs, MeasureError> {
    let mut costs = Costs::default();
    measure_signatures(&mut costs, Statistic::Median);
    let written = blocks::measure(&mut costs);
    // On one thread, the time that a frame takes is the work of its two ends.
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    runtime.block_on(async {
        storage::measure(&mut costs, &written, database_url).await?;
        links::measure(&mut costs).await
    })?;
    Ok(costs)
}

/// The median time of so many calls.
fn time<T>(repeats: usize, mut work: impl FnMut() -> T) -> Duration {
    let once = |_| {
        let started = Instant::now();
        black_box(work());
        started.elapsed()
    };
    median((0..repeats).map(once).collect())
}

fn median(mut times: Vec<Duration>) -> Duration {
    times.sort_unstable();
    times.get(times.len() / 2).copied().unwrap_or_default()
}
