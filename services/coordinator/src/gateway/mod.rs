//! The coordinator's HTTP API: one URL for the whole network.

mod lookups;
mod proxies;
mod replicas;
mod submit;

use std::sync::Arc;

use actix_web::web::{Data, ServiceConfig};
use proxima_ledger::Chain;
use proxima_service::http::{self, get, post};
use tokio::sync::Semaphore;
use utoipa::OpenApi;

use crate::{actor::Inspector, metrics::Metrics, registry::Registry, upstream::Upstream};

/// Reads of whole blocks that are being passed on. Each may hold megabytes.
const MAX_BULK_READS: usize = 16;

pub struct Gateway {
    pub chain: Arc<Chain>,
    pub metrics: Arc<Metrics>,
    pub registry: Registry,
    upstream: Upstream,
    inspector: Inspector,
    bulk_reads: Semaphore,
}

impl Gateway {
    pub fn new(
        chain: Arc<Chain>,
        upstream: Upstream,
        inspector: Inspector,
        metrics: Arc<Metrics>,
    ) -> Self {
        Self {
            chain,
            metrics,
            registry: Registry::default(),
            upstream,
            inspector,
            bulk_reads: Semaphore::new(MAX_BULK_READS),
        }
    }
}

#[derive(OpenApi)]
#[openapi(
    info(title = "Proxima gateway"),
    paths(
        submit::submit,
        lookups::transfer,
        lookups::proof,
        lookups::account,
        lookups::history,
        lookups::outcomes,
        proxies::validator_status,
        proxies::validator_metrics,
        proxies::validator_blocks,
        proxies::validator_block,
        proxies::validator_account,
        replicas::coordinators,
        replicas::coordinator_status,
        replicas::coordinator_metrics,
        replicas::status,
        replicas::readyz,
        replicas::metrics,
    )
)]
struct Description;

pub fn openapi() -> utoipa::openapi::OpenApi {
    http::openapi(Description::openapi())
}

pub fn routes(config: &mut ServiceConfig, gateway: Arc<Gateway>) {
    let validator = |rest| format!("/v1/shards/{{shard}}/validators/{{index}}/{rest}");
    config
        .app_data(Data::from(gateway))
        .service(post("/v1/transfers", submit::submit))
        .service(get("/v1/transfers/{id}", lookups::transfer))
        .service(get("/v1/transfers/{id}/proof", lookups::proof))
        .service(get("/v1/accounts/{address}", lookups::account))
        .service(get("/v1/accounts/{address}/history", lookups::history))
        .service(get("/v1/shards/{shard}/outcomes", lookups::outcomes))
        .service(get(&validator("status"), proxies::validator_status))
        .service(get(&validator("metrics"), proxies::validator_metrics))
        .service(get(&validator("blocks"), proxies::validator_blocks))
        .service(get(&validator("blocks/{height}"), proxies::validator_block))
        .service(get(
            &validator("accounts/{address}"),
            proxies::validator_account,
        ))
        .service(get("/v1/coordinators", replicas::coordinators))
        .service(get(
            "/v1/coordinators/{id}/status",
            replicas::coordinator_status,
        ))
        .service(get(
            "/v1/coordinators/{id}/metrics",
            replicas::coordinator_metrics,
        ))
        .service(get("/v1/status", replicas::status))
        .service(get("/readyz", replicas::readyz))
        .service(get("/metrics", replicas::metrics));
}
