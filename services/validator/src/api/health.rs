//! This validator's status, readiness and metrics.

use std::time::Duration;

use actix_web::{
    HttpRequest, HttpResponse,
    web::{Data, Json},
};
use proxima_api::{Health, InboundLane, OutboundLane, PoolSizes, Reputation, ValidatorStatus};
use proxima_replica::ReplicaStatus;
use proxima_service::http::{Answer, metrics_page, query};
use serde::Deserialize;
use tokio::time::timeout;
use utoipa::IntoParams;

use crate::{readiness::is_current, running::Validator};

/// A scrape waits this long for fresh gauges, and then shows the previous ones.
const GAUGE_DEADLINE: Duration = Duration::from_secs(1);

/// Height, view, pools, lanes, reputation, faults and traffic.
#[utoipa::path(get, path = "/v1/status", responses((status = 200, description = "The status.", body = ValidatorStatus)))]
pub async fn status(validator: Data<Validator>) -> Answer<Json<ValidatorStatus>> {
    let running = validator.running()?;
    let (replica, is_current) = running
        .inspect_durable(|replica| (replica.status(), is_current(replica)))
        .await?;
    Ok(Json(ValidatorStatus {
        chain_id: validator.chain.id(),
        shard: validator.shard,
        index: validator.index,
        height: replica.height,
        hash: replica.hash,
        view: replica.view,
        leader: replica.leader,
        ready: replica.is_ready && running.readiness.check_complete().is_ok(),
        syncing: !is_current,
        pool: PoolSizes {
            transfers: (replica.executable_transfers + replica.waiting_transfers) as u64,
            hints: replica.hints as u64,
            batches: replica.inbox_batches as u64,
        },
        reputation: reputation(&validator, &replica),
        outbound: (replica.outbound.iter())
            .map(|lane| OutboundLane {
                lane: lane.lane,
                sent: lane.sent,
                delivered: lane.delivered,
                backlog_items: lane.backlog_items as u64,
            })
            .collect(),
        inbound: replica
            .inbound
            .iter()
            .map(|&(lane, applied)| InboundLane { lane, applied })
            .collect(),
        open_escrows: replica.escrows as u64,
        // Escrows are part of the supply, which fits.
        escrow_value: u64::try_from(replica.escrowed_value).unwrap_or(u64::MAX),
        faults: running.readiness.faults.list(),
        traffic: Some(validator.metrics.traffic()),
    }))
}

/// An entry for every member of the shard, measured or not.
fn reputation(validator: &Validator, replica: &ReplicaStatus) -> Vec<Reputation> {
    let members = validator
        .chain
        .committee(validator.shard)
        .into_iter()
        .flat_map(|committee| committee.members());
    let entry = |member| {
        let measured = replica
            .reputation
            .iter()
            .find(|peer| peer.validator == member);
        Reputation {
            validator: member,
            mean_distance: measured.map(|peer| peer.mean_distance),
            samples: measured.map_or(0, |peer| peer.samples),
        }
    };
    members.map(entry).collect()
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ReadyQuery {
    /// With `true`, a backfill is not waited for. That suits whoever routes requests to validators.
    serving: Option<bool>,
}

/// Whether this validator has caught up, votes, can write to its database, and is not backfilling.
#[utoipa::path(get, path = "/readyz", params(ReadyQuery), responses((status = 200, description = "Ready.", body = Health)))]
pub async fn readyz(validator: Data<Validator>, request: HttpRequest) -> Answer<Json<Health>> {
    if query::<ReadyQuery>(&request)?.serving == Some(true) {
        validator.check_voting()?;
    } else {
        check_complete(&validator)?;
    }
    Ok(Json(Health { ok: true }))
}

fn check_complete(validator: &Validator) -> Answer<()> {
    validator.running()?.readiness.check_complete()
}

/// Prometheus metrics.
#[utoipa::path(get, path = "/metrics", responses((status = 200, description = "The text format.", body = String)))]
pub async fn metrics(validator: Data<Validator>) -> Answer<HttpResponse> {
    let gauges = &validator.metrics;
    if let Ok(running) = validator.running() {
        let statuses = running.inspect(|replica| (replica.status(), replica.snapshot_status()));
        if let Ok(Ok((replica, snapshots))) = timeout(GAUGE_DEADLINE, statuses).await {
            gauges.show(&replica);
            gauges.snapshots.show(snapshots);
        }
        (gauges.snapshots.oldest_block).set(running.reader.oldest_block().0 as f64);
        gauges.show_faults(&running.readiness.faults.list());
        gauges.height.set(running.reader.height().0 as f64);
    }
    gauges
        .node
        .ready
        .set(check_complete(&validator).is_ok().into());
    metrics_page(&gauges.node)
}
