//! Waiting for nodes that something else has started.

use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use proxima_client::{Client, ClientError, Cluster};

use crate::NodeId;

const PAUSE: Duration = Duration::from_millis(500);

/// What was still not ready at the last poll.
#[derive(Debug, thiserror::Error)]
pub enum Unready {
    #[error("not ready: {0}")]
    Request(#[from] ClientError),
    #[error("not ready: {0} does not admit transfers yet, or is backfilling")]
    Validator(NodeId),
}

/// Waits for a node to be ready. Asks at least once, and until `wait` has passed. `with_validators`
/// is for a gateway.
pub async fn await_ready(
    node: &Client,
    with_validators: bool,
    wait: Duration,
) -> Result<(), Unready> {
    let start = Instant::now();
    loop {
        match look(node, with_validators).await {
            Err(_) if start.elapsed() < wait => tokio::time::sleep(PAUSE).await,
            verdict => return verdict,
        }
    }
}

async fn look(node: &Client, with_validators: bool) -> Result<(), Unready> {
    node.readyz().await?;
    if with_validators {
        let cluster = Cluster::discover(node.clone()).await?;
        let looks = cluster
            .each_validator()
            .map(|(shard, index, node)| async move {
                if node.validator_status().await?.ready {
                    Ok(())
                } else {
                    Err(Unready::Validator(NodeId::Validator { shard, index }))
                }
            });
        try_join_all(looks).await?;
    }
    Ok(())
}
