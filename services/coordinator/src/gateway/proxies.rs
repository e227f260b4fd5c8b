//! Read-only routes to one named validator, for audits and loads that can reach only the gateway.

use actix_web::{HttpRequest, HttpResponse, web::Data};
use proxima_api::{
    AccountView, BlockView, BlocksQuery, NodeSettings, PrunedResponse, SnapshotList,
    ValidatorStatus, schema,
};
use proxima_ledger::{Address, Mode, ShardId};
use proxima_service::http::{Answer, parameter};
use utoipa::IntoParams;

use super::Gateway;
use crate::upstream::Call;

#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
struct ValidatorPath {
    shard: u16,
    /// The validator's position in its shard.
    index: u32,
}

async fn pass(gateway: &Gateway, request: &HttpRequest, path: &str) -> Answer<HttpResponse> {
    let seat = ValidatorPath {
        shard: parameter(request, "shard")?,
        index: parameter(request, "index")?,
    };
    let url = gateway.shard(ShardId(seat.shard))?.url(seat.index)?;
    let call = Call::get(request, path);
    Ok(gateway.upstream.ask_node(url, &call).await?.passed_on())
}

async fn pass_bulk(gateway: &Gateway, request: &HttpRequest, path: &str) -> Answer<HttpResponse> {
    let _turn = gateway.bulk_reads.take().await?;
    pass(gateway, request, path).await
}

/// One validator's status.
#[utoipa::path(get, path = "/v1/shards/{shard}/validators/{index}/status", params(ValidatorPath), responses(
    (status = 200, description = "Its status.", body = ValidatorStatus),
))]
pub async fn validator_status(
    gateway: Data<Gateway>,
    request: HttpRequest,
) -> Answer<HttpResponse> {
    pass(&gateway, &request, "/v1/status").await
}

/// The settings that one validator runs with.
#[utoipa::path(get, path = "/v1/shards/{shard}/validators/{index}/settings", params(ValidatorPath), responses(
    (status = 200, description = "Its settings.", body = NodeSettings),
))]
pub async fn validator_settings(
    gateway: Data<Gateway>,
    request: HttpRequest,
) -> Answer<HttpResponse> {
    pass(&gateway, &request, "/v1/settings").await
}

/// One validator's metrics.
#[utoipa::path(get, path = "/v1/shards/{shard}/validators/{index}/metrics", params(ValidatorPath), responses(
    (status = 200, description = "Prometheus's text format.", body = String),
))]
pub async fn validator_metrics(
    gateway: Data<Gateway>,
    request: HttpRequest,
) -> Answer<HttpResponse> {
    pass(&gateway, &request, "/metrics").await
}

/// Consecutive final blocks from one validator, whole.
#[utoipa::path(get, path = "/v1/shards/{shard}/validators/{index}/blocks", params(ValidatorPath, BlocksQuery), responses(
    (status = 200, description = "Certified blocks in the ledger's binary codec.", content_type = "application/octet-stream"),
    (status = 410, description = "The first block is pruned.", body = PrunedResponse),
))]
pub async fn validator_blocks(
    gateway: Data<Gateway>,
    request: HttpRequest,
) -> Answer<HttpResponse> {
    pass_bulk(&gateway, &request, "/v1/blocks").await
}

/// A final block from one validator, with its certificate.
#[utoipa::path(get, path = "/v1/shards/{shard}/validators/{index}/blocks/{height}", params(ValidatorPath, ("height" = u64, Path)), responses(
    (status = 200, description = "The block. 404 above that validator's height.", body = BlockView),
    (status = 410, description = "The block is pruned.", body = PrunedResponse),
))]
pub async fn validator_block(gateway: Data<Gateway>, request: HttpRequest) -> Answer<HttpResponse> {
    let height: u64 = parameter(&request, "height")?;
    pass_bulk(&gateway, &request, &format!("/v1/blocks/{height}")).await
}

/// An account as one validator has it.
#[utoipa::path(get, path = "/v1/shards/{shard}/validators/{index}/accounts/{address}", params(ValidatorPath, ("address" = schema::Hex32, Path)), responses(
    (status = 200, description = "The account.", body = AccountView),
))]
pub async fn validator_account(
    gateway: Data<Gateway>,
    request: HttpRequest,
) -> Answer<HttpResponse> {
    let address: Address = parameter(&request, "address")?;
    pass(&gateway, &request, &format!("/v1/accounts/{address}")).await
}

/// One validator's certified snapshots, and its oldest block.
#[utoipa::path(get, path = "/v1/shards/{shard}/validators/{index}/snapshots", params(ValidatorPath), responses(
    (status = 200, description = "The list.", body = SnapshotList),
))]
pub async fn validator_snapshots(
    gateway: Data<Gateway>,
    request: HttpRequest,
) -> Answer<HttpResponse> {
    pass(&gateway, &request, "/v1/snapshots").await
}

/// A snapshot's manifest from one validator, with its certificate.
#[utoipa::path(get, path = "/v1/shards/{shard}/validators/{index}/snapshots/{height}", params(ValidatorPath, ("height" = u64, Path)), responses(
    (status = 200, description = "A certified manifest in the ledger's binary codec.", content_type = "application/octet-stream"),
))]
pub async fn validator_manifest(
    gateway: Data<Gateway>,
    request: HttpRequest,
) -> Answer<HttpResponse> {
    let height: u64 = parameter(&request, "height")?;
    pass(&gateway, &request, &format!("/v1/snapshots/{height}")).await
}

/// One chunk of a snapshot from one validator.
#[utoipa::path(get, path = "/v1/shards/{shard}/validators/{index}/snapshots/{height}/chunks/{chunk}", params(ValidatorPath, ("height" = u64, Path), ("chunk" = u32, Path)), responses(
    (status = 200, description = "The chunk in the ledger's binary codec.", content_type = "application/octet-stream"),
))]
pub async fn validator_chunk(gateway: Data<Gateway>, request: HttpRequest) -> Answer<HttpResponse> {
    let (height, chunk): (u64, u32) = (
        parameter(&request, "height")?,
        parameter(&request, "chunk")?,
    );
    pass_bulk(
        &gateway,
        &request,
        &format!("/v1/snapshots/{height}/chunks/{chunk}"),
    )
    .await
}

/// A lane's undelivered batches from one validator of its source.
#[utoipa::path(get, path = "/v1/shards/{shard}/validators/{index}/outbox/{destination}/{mode}/{first}", params(ValidatorPath, ("destination" = u16, Path), ("mode" = inline(schema::Mode), Path), ("first" = inline(schema::Unsigned64), Path)), responses(
    (status = 200, description = "Up to 64 certified batches in the ledger's binary codec.", content_type = "application/octet-stream"),
))]
pub async fn validator_outbox(
    gateway: Data<Gateway>,
    request: HttpRequest,
) -> Answer<HttpResponse> {
    let destination: u16 = parameter(&request, "destination")?;
    let (mode, first): (Mode, u64) = (parameter(&request, "mode")?, parameter(&request, "first")?);
    pass_bulk(
        &gateway,
        &request,
        &format!("/v1/outbox/{destination}/{mode}/{first}"),
    )
    .await
}
