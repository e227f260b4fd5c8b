//! The shell around the pure parts: it funds, signs, sends, listens and scrapes.

mod clock;
mod funding;
mod gauges;
mod injection;
mod inquiry;
mod machine;
mod observer;
mod quiet;
mod sending;
mod session;
mod signing;

use std::time::Duration;

use futures_util::future::BoxFuture;
use proxima_client::{Client, api::Network};
use proxima_ledger::{AccountKey, Mode};
use tokio::time::{Instant, sleep};

use crate::{LoadError, Measurement, Progress, Stop, workload::Workload};
pub use injection::Injector;
pub use machine::memory_limit_bytes;
use session::Session;

/// A request that takes longer is given up and tried again, so one stuck node costs only this.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
const RETRY_PAUSE: Duration = Duration::from_millis(100);
/// A wrong URL is likelier than a gateway that is restarting, so first contact does not wait long.
const FIRST_CONTACT_WAIT: Duration = Duration::from_secs(3);

type OnProgress<'a> = &'a (dyn Fn(Progress) + Sync);

/// Whoever watches a load, and may end it.
#[derive(Clone, Copy)]
pub struct Watch<'a> {
    pub progress: &'a (dyn Fn(Progress) + Sync),
    /// Takes a line on what comes next: another round, or another rate.
    pub note: &'a (dyn Fn(String) + Sync),
    /// Work that must not fall into a run, such as auditing. The next run waits for it.
    pub after_run: &'a (dyn Fn() -> BoxFuture<'a, ()> + Sync),
    /// It is needed only by a plan with faults.
    pub injector: Option<&'a dyn Injector>,
    pub stop: &'a Stop,
}

/// Funds fresh accounts, and takes a workload's [`turns`](crate::turns_of) against the gateway behind
/// `client`. `faucets` holds a funded key for each shard, in any order. If the load is
/// stopped, or fails after its first run, the measurement is partial.
pub async fn run_live<'a>(
    client: &Client,
    faucets: &'a [AccountKey],
    workload: &Workload,
    turns: &[(u32, Mode)],
    watch: Watch<'a>,
) -> Result<Measurement, LoadError> {
    let client = client.clone().with_timeout(REQUEST_TIMEOUT);
    let patience = workload.plan().patience;
    let network = first_contact(&client, patience.min(FIRST_CONTACT_WAIT)).await?;
    if network.shards.len() != usize::from(workload.shards()) {
        return Err(LoadError::Shards(network.shards.len()));
    }
    let session = Session::new(client, network, faucets, patience, watch);
    session.run(workload, turns).await
}

async fn first_contact(client: &Client, wait: Duration) -> Result<Network, LoadError> {
    let deadline = Instant::now() + wait;
    loop {
        match client.network().await {
            Ok(network) if (1..=proxima_ledger::MAX_SHARDS).contains(&network.shards.len()) => {
                return Ok(network);
            }
            Ok(network) => return Err(LoadError::Shards(network.shards.len())),
            Err(error) if error.is_retryable() && Instant::now() < deadline => {}
            Err(error) => return Err(LoadError::Gateway(error)),
        }
        sleep(RETRY_PAUSE).await;
    }
}
