//! Carries out a run's faults on a live network.

use std::{cell::Cell, collections::BTreeMap, time::Duration};

use futures_util::future::LocalBoxFuture;
use proxima_client::Client;
use proxima_ledger::{ShardId, ValidatorIndex};
use proxima_sim::testbed::Member;
use tokio::time::{Instant, sleep};

use crate::{
    Blow, Fault, LoadError,
    faults::{FaultSchedule, Struck},
    tracker::TICK,
};

/// How long one validator has to say who leads.
const LEADER_PATIENCE: Duration = Duration::from_millis(250);

/// Whoever has the nodes' processes. Its errors are for the user.
pub trait Injector: Sync {
    fn strike(&self, member: Member, blow: Blow) -> LocalBoxFuture<'_, Result<(), String>>;

    fn await_ready(&self) -> LocalBoxFuture<'_, Result<(), String>>;
}

/// Keeps the schedule from now until the run `is_over`, and then mends the network.
pub(super) async fn inject(
    injector: &dyn Injector,
    gateway: &Client,
    faults: &[Fault],
    shard_size: u32,
    is_over: &Cell<bool>,
) -> Result<Vec<Struck>, LoadError> {
    let (start, mut schedule) = (Instant::now(), FaultSchedule::new(faults, shard_size));
    let strike_all = async |blows: Vec<(Member, Blow)>| {
        for (member, blow) in blows {
            injector
                .strike(member, blow)
                .await
                .map_err(LoadError::Fault)?;
        }
        Ok::<_, LoadError>(())
    };
    while !is_over.get() {
        let (now, mut leaders) = (start.elapsed(), BTreeMap::new());
        for shard in schedule.leaders_wanted(now) {
            let members = (0..shard_size).map(ValidatorIndex);
            let running = members.filter(|it| schedule.is_running(Member::Validator(shard, *it)));
            leaders.insert(shard, leader_of(gateway, shard, running).await?);
        }
        strike_all(schedule.advance(now, |shard| leaders[&shard])).await?;
        sleep(TICK).await;
    }
    let (mending, struck) = schedule.finish();
    strike_all(mending).await?;
    injector.await_ready().await.map_err(LoadError::Fault)?;
    Ok(struck)
}

async fn leader_of(
    gateway: &Client,
    shard: ShardId,
    running: impl Iterator<Item = ValidatorIndex>,
) -> Result<ValidatorIndex, LoadError> {
    for index in running {
        let validator = gateway
            .validator(shard, index)
            .with_timeout(LEADER_PATIENCE);
        if let Ok(status) = validator.validator_status().await {
            return Ok(status.leader);
        }
    }
    Err(LoadError::Fault(format!(
        "no validator of shard {shard} could be asked who leads it; name a validator instead"
    )))
}
