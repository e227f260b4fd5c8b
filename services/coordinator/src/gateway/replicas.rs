//! This coordinator replica's status and metrics, and read-only routes to those of the others.

use actix_web::{
    HttpRequest, HttpResponse,
    web::{Data, Json},
};
use futures_util::future::join_all;
use proxima_api::{CoordinatorList, CoordinatorStatus, Health, LaneProgress, ShardHeight, schema};
use proxima_service::http::{Answer, HttpError, metrics_page, parameter};
use proxima_store::Replica;

use super::Gateway;
use crate::upstream::Call;

/// This replica's view of the shards and lanes.
#[utoipa::path(get, path = "/v1/status", responses((status = 200, description = "The status.", body = CoordinatorStatus)))]
pub async fn status(gateway: Data<Gateway>) -> Answer<Json<CoordinatorStatus>> {
    own_status(&gateway).await.map(Json)
}

async fn own_status(gateway: &Gateway) -> Answer<CoordinatorStatus> {
    let snapshot = gateway.inspector.snapshot().await?;
    let heights = gateway.chain.shards().zip(snapshot.status.heights);
    let lanes = snapshot.status.lanes.iter().map(|lane| LaneProgress {
        lane: lane.lane,
        sent: lane.sent,
        applied: lane.applied,
    });
    Ok(CoordinatorStatus {
        id: snapshot.status.id.to_string(),
        shards: heights
            .map(|(shard, height)| ShardHeight { shard, height })
            .collect(),
        lanes: lanes.collect(),
        open_batches: (snapshot.status.carrying_batches + snapshot.unlogged_batches) as u64,
        faults: gateway.fault.view().into_iter().collect(),
    })
}

/// Whether this replica has heard from every shard, names no fault, and is not about to stop.
#[utoipa::path(get, path = "/readyz", responses((status = 200, description = "Ready.", body = Health)))]
pub async fn readyz(gateway: Data<Gateway>) -> Answer<Json<Health>> {
    if gateway.draining.has_started() {
        return Err(HttpError::unavailable("this coordinator is about to stop"));
    }
    gateway.fault.check()?;
    if gateway.inspector.snapshot().await?.is_ready {
        Ok(Json(Health { ok: true }))
    } else {
        Err(HttpError::unavailable(
            "this coordinator has not heard from every shard yet",
        ))
    }
}

/// Prometheus metrics.
#[utoipa::path(get, path = "/metrics", responses((status = 200, description = "The text format.", body = String)))]
pub async fn metrics(gateway: Data<Gateway>) -> Answer<HttpResponse> {
    own_metrics(&gateway).await
}

async fn own_metrics(gateway: &Gateway) -> Answer<HttpResponse> {
    if let Ok(snapshot) = gateway.inspector.snapshot().await {
        gateway.metrics.show(&snapshot);
    }
    metrics_page(&gateway.metrics.node)
}

/// The coordinator replicas that are alive.
#[utoipa::path(get, path = "/v1/coordinators", responses((status = 200, description = "Their ids.", body = CoordinatorList)))]
pub async fn coordinators(
    gateway: Data<Gateway>,
    request: HttpRequest,
) -> Answer<Json<CoordinatorList>> {
    let own = own_status(&gateway).await?.id;
    let mut others = gateway.registry.candidates().await;
    others.retain(|replica| replica.id.to_string() != own);
    let statuses = join_all(
        others
            .iter()
            .map(|replica| status_of(&gateway, &request, replica)),
    )
    .await;
    let mut coordinators: Vec<_> = statuses
        .into_iter()
        .flatten()
        .map(|alive| alive.id)
        .chain([own])
        .collect();
    coordinators.sort();
    Ok(Json(CoordinatorList { coordinators }))
}

/// One replica's status.
#[utoipa::path(get, path = "/v1/coordinators/{id}/status", params(("id" = inline(schema::CoordinatorId), Path)), responses(
    (status = 200, description = "Its status.", body = CoordinatorStatus),
))]
pub async fn coordinator_status(
    gateway: Data<Gateway>,
    request: HttpRequest,
) -> Answer<Json<CoordinatorStatus>> {
    match other_replica(&gateway, &request).await? {
        None => own_status(&gateway).await.map(Json),
        Some(replica) => status_of(&gateway, &request, &replica).await.map(Json),
    }
}

/// One replica's metrics.
#[utoipa::path(get, path = "/v1/coordinators/{id}/metrics", params(("id" = inline(schema::CoordinatorId), Path)), responses(
    (status = 200, description = "Prometheus's text format.", body = String),
))]
pub async fn coordinator_metrics(
    gateway: Data<Gateway>,
    request: HttpRequest,
) -> Answer<HttpResponse> {
    let Some(replica) = other_replica(&gateway, &request).await? else {
        return own_metrics(&gateway).await;
    };
    status_of(&gateway, &request, &replica).await?;
    Ok(gateway
        .upstream
        .ask_node(&replica.api_url, &Call::get(&request, "/metrics"))
        .await?
        .passed_on())
}

/// The replica that the path names. `None` if that is this one.
async fn other_replica(gateway: &Gateway, request: &HttpRequest) -> Answer<Option<Replica>> {
    let id: String = parameter(request, "id")?;
    if own_status(gateway).await?.id == id {
        return Ok(None);
    }
    let mut candidates = gateway.registry.candidates().await.into_iter();
    candidates
        .find(|replica| replica.id.to_string() == id)
        .map(Some)
        .ok_or_else(|| gone(&id))
}

/// Fetches another replica's status. A restarted replica has its predecessor's URL, and its
/// counters must not be read under both ids.
async fn status_of(
    gateway: &Gateway,
    request: &HttpRequest,
    replica: &Replica,
) -> Answer<CoordinatorStatus> {
    let id = replica.id.to_string();
    let reply = gateway
        .upstream
        .ask_node(&replica.api_url, &Call::get(request, "/v1/status"))
        .await?;
    Some(reply.json::<CoordinatorStatus>()?)
        .filter(|found| found.id == id)
        .ok_or_else(|| gone(&id))
}

fn gone(id: &str) -> HttpError {
    HttpError::not_found(format_args!("no live coordinator has the id {id}"))
}
