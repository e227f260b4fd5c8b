//! A validator's HTTP API. It answers for its own shard, and shows only what is durable.

mod accounts;
mod blocks;
mod health;
mod lies;
mod proofs;
mod settings;
mod snapshots;
mod transfers;

use std::sync::Arc;

use actix_web::{
    HttpResponse,
    http::header::ContentType,
    web::{Data, ServiceConfig},
};
use proxima_service::http::{self, get, post};
use utoipa::OpenApi;

pub use self::settings::node_settings;
use crate::running::Validator;

#[derive(OpenApi)]
#[openapi(
    info(title = "Proxima validator"),
    paths(
        transfers::submit,
        transfers::transfer,
        proofs::proof,
        accounts::account,
        accounts::history,
        blocks::block,
        blocks::blocks,
        blocks::outcomes,
        snapshots::list,
        snapshots::manifest,
        snapshots::chunk,
        snapshots::outbox,
        snapshots::balance_proof,
        settings::settings,
        health::status,
        health::readyz,
        health::metrics,
    )
)]
struct Description;

pub fn openapi() -> utoipa::openapi::OpenApi {
    http::openapi(Description::openapi())
}

/// An answer in the ledger's binary codec.
fn binary(encoded: Vec<u8>) -> HttpResponse {
    (HttpResponse::Ok().content_type(ContentType::octet_stream())).body(encoded)
}

pub fn routes(config: &mut ServiceConfig, validator: Arc<Validator>) {
    config
        .app_data(Data::from(validator))
        .service(post("/v1/transfers", transfers::submit))
        .service(get("/v1/transfers/{id}", transfers::transfer))
        .service(get("/v1/transfers/{id}/proof", proofs::proof))
        .service(get("/v1/accounts/{address}", accounts::account))
        .service(get("/v1/accounts/{address}/history", accounts::history))
        .service(get("/v1/blocks/{height}", blocks::block))
        .service(get("/v1/blocks", blocks::blocks))
        .service(get("/v1/outcomes", blocks::outcomes))
        .service(get("/v1/snapshots", snapshots::list))
        .service(get("/v1/snapshots/{height}", snapshots::manifest))
        .service(get(
            "/v1/snapshots/{height}/chunks/{chunk}",
            snapshots::chunk,
        ))
        .service(get(
            "/v1/outbox/{destination}/{mode}/{first}",
            snapshots::outbox,
        ))
        .service(get(
            "/v1/accounts/{address}/proof",
            snapshots::balance_proof,
        ))
        .service(get("/v1/settings", settings::settings))
        .service(get("/v1/status", health::status))
        .service(get("/readyz", health::readyz))
        .service(get("/metrics", health::metrics));
}
