//! Runs the binary, and local networks, for tests.

mod command;
mod database;
mod network;

use std::time::{Duration, Instant};

pub use command::{Finished, PROGRAM, Running, Sandbox, signal};
pub use database::Database;
pub use network::{Network, validator};
use tokio::sync::{Semaphore, SemaphorePermit};

/// How long anything may take. It only has to be long enough for a very busy machine.
pub const DEADLINE: Duration = Duration::from_secs(180);
const POLL: Duration = Duration::from_millis(50);
/// More would starve each other on two cores.
const MAX_NETWORKS: usize = 2;

/// Waits until the test may run this many networks at once. Hold the result while they run.
pub async fn room_for(networks: u32) -> SemaphorePermit<'static> {
    static ROOM: Semaphore = Semaphore::const_new(MAX_NETWORKS);
    ROOM.acquire_many(networks).await.unwrap()
}

/// Polls until `look` finds something, and panics at the [`DEADLINE`].
pub async fn wait_for<T>(what: &str, mut look: impl AsyncFnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = look().await {
            return found;
        }
        assert!(started.elapsed() < DEADLINE, "gave up waiting for {what}");
        tokio::time::sleep(POLL).await;
    }
}

pub async fn wait_until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    wait_for(what, async || holds().await.then_some(())).await;
}

/// Asserts that a report's audit passed and that each mode settled `count` transfers.
#[track_caller]
pub fn assert_all_settled(report: &serde_json::Value, count: u64) {
    let runs = report["runs"].as_array().unwrap();
    let modes: Vec<_> = runs.iter().map(|run| &run["mode"]).collect();
    assert_eq!(modes, ["2pc", "receipt", "digest"]);
    for run in runs {
        let counts = ["submitted", "settled", "lost"].map(|name| run[name].as_u64());
        assert_eq!(counts, [count, count, 0].map(Some), "{run}");
    }
    assert_eq!(report["audit"]["ok"], true, "{}", report["audit"]);
}

/// The number at `pointer` in each of a report's runs.
#[track_caller]
pub fn figures(report: &serde_json::Value, pointer: &str) -> Vec<f64> {
    let runs = report["runs"].as_array().unwrap().iter();
    let figure = |run: &serde_json::Value| run.pointer(pointer)?.as_f64();
    runs.map(|run| figure(run).unwrap_or_else(|| panic!("no {pointer} in {run}")))
        .collect()
}

pub fn verdict(report: &serde_json::Value) -> &str {
    report["verdict"].as_str().unwrap()
}
