//! Locates a node's database, and retries calls through its outages.

use std::time::{Duration, Instant};

use proxima_store::{Location, StoreError};

use crate::{
    NodeError,
    config::{Database, DatabaseUrl, NodeConfig},
};

const FIRST_PAUSE: Duration = Duration::from_millis(25);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const LOG_INTERVAL: Duration = Duration::from_secs(10);

/// Checks the configured database's URL, and connects to nothing.
pub fn location(config: &NodeConfig) -> Result<Location, NodeError> {
    let location = match &config.database {
        Database::Embedded(file) => Location::embedded(file),
        Database::Url(url) => Location::postgres(url.reveal())?,
        Database::UrlFile(file) => Location::postgres(DatabaseUrl::read(file)?.reveal())?,
    };
    for warning in location.warnings() {
        tracing::warn!("{warning}");
    }
    Ok(match config.timing.database_deadline_ms {
        Some(deadline_ms) => location.with_deadline(Duration::from_millis(deadline_ms)),
        None => location,
    })
}

/// Repeats `attempt` until it succeeds, or fails in a way that no repeat can mend.
pub async fn persist<T>(
    task: &'static str,
    mut attempt: impl AsyncFnMut() -> Result<T, StoreError>,
) -> Result<T, StoreError> {
    let mut pause = FIRST_PAUSE;
    let mut logged_at: Option<Instant> = None;
    loop {
        match attempt().await {
            Err(error) if error.is_retryable() => {
                if logged_at.is_none_or(|then| then.elapsed() >= LOG_INTERVAL) {
                    tracing::warn!("cannot {task}, and will keep trying: {error}");
                    logged_at = Some(Instant::now());
                }
                tokio::time::sleep(pause).await;
                pause = (2 * pause).min(LONGEST_PAUSE);
            }
            Ok(value) if logged_at.is_some() => {
                tracing::info!("the database is back");
                return Ok(value);
            }
            result => return result,
        }
    }
}
