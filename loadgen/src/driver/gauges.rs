//! Samples a shard's mempool and backlog during a run.

use std::time::Duration;

use proxima_client::{Client, api::ShardInfo};
use tokio::time::{Instant, MissedTickBehavior, interval};

const SAMPLE_EVERY: Duration = Duration::from_millis(200);
/// After this long, the next validator is asked.
const SAMPLE_PATIENCE: Duration = Duration::from_millis(500);

pub(super) struct Sample {
    pub at: Instant,
    pub mempool: u64,
    pub backlog: u64,
}

/// Hands on samples for ever, from one validator for as long as it answers and is current.
pub(super) async fn sample(gateway: Client, shard: ShardInfo, hand_on: impl Fn(Sample)) {
    let mut ticks = interval(SAMPLE_EVERY);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    for member in shard.validators.iter().cycle() {
        let validator =
            (gateway.validator(shard.shard, member.index)).with_timeout(SAMPLE_PATIENCE);
        loop {
            ticks.tick().await;
            let Some(status) = validator
                .validator_status()
                .await
                .ok()
                .filter(|it| !it.syncing)
            else {
                break;
            };
            let backlogs = status.outbound.iter().map(|lane| lane.backlog_items);
            hand_on(Sample {
                at: Instant::now(),
                mempool: status.pool.transfers,
                backlog: backlogs.fold(0, u64::saturating_add),
            });
        }
    }
}
