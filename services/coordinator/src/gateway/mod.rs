//! The coordinator's HTTP API: one URL for the whole network.
//!
//! One validator's word is a hint. What the gateway passes on is proven, or f+1 validators of a
//! shard have said it, of whom one is honest.

mod acceptances;
mod accounts;
mod ended;
mod fan_out;
mod follow_up;
mod forward;
mod history;
mod latency;
mod outcomes;
mod overview;
mod page;
mod proofs;
mod proxies;
mod readings;
mod replicas;
mod shard;
mod state;
mod statuses;
mod submit;
mod tally;

use std::sync::Arc;

use actix_web::web::{Data, ServiceConfig};
use proxima_service::http::{self, get, post};
use utoipa::OpenApi;

pub use follow_up::follow_up;
pub use state::Gateway;

#[derive(OpenApi)]
#[openapi(
    info(title = "Proxima gateway"),
    paths(
        page::index,
        page::file,
        overview::overview,
        submit::submit,
        statuses::transfer,
        statuses::path,
        proofs::proof,
        proofs::balance_proof,
        accounts::account,
        history::history,
        outcomes::outcomes,
        proxies::validator_status,
        proxies::validator_settings,
        proxies::validator_metrics,
        proxies::validator_blocks,
        proxies::validator_block,
        proxies::validator_account,
        proxies::validator_snapshots,
        proxies::validator_manifest,
        proxies::validator_chunk,
        proxies::validator_outbox,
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
        .app_data(gateway.draining.clone())
        .app_data(Data::from(gateway))
        .service(post("/v1/transfers", submit::submit))
        .service(get("/v1/transfers/{id}", statuses::transfer))
        .service(get("/v1/transfers/{id}/path", statuses::path))
        .service(get("/v1/transfers/{id}/proof", proofs::proof))
        .service(get("/v1/accounts/{address}", accounts::account))
        .service(get("/v1/accounts/{address}/history", history::history))
        .service(get("/v1/accounts/{address}/proof", proofs::balance_proof))
        .service(get("/v1/shards/{shard}/outcomes", outcomes::outcomes))
        .service(get(&validator("status"), proxies::validator_status))
        .service(get(&validator("settings"), proxies::validator_settings))
        .service(get(&validator("metrics"), proxies::validator_metrics))
        .service(get(&validator("blocks"), proxies::validator_blocks))
        .service(get(&validator("blocks/{height}"), proxies::validator_block))
        .service(get(
            &validator("accounts/{address}"),
            proxies::validator_account,
        ))
        .service(get(&validator("snapshots"), proxies::validator_snapshots))
        .service(get(
            &validator("snapshots/{height}"),
            proxies::validator_manifest,
        ))
        .service(get(
            &validator("snapshots/{height}/chunks/{chunk}"),
            proxies::validator_chunk,
        ))
        .service(get(
            &validator("outbox/{destination}/{mode}/{first}"),
            proxies::validator_outbox,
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
        .service(get("/metrics", replicas::metrics))
        .service(get("/v1/overview", overview::overview))
        .service(get("/", page::index))
        .service(get("/page/{file}", page::file));
}
