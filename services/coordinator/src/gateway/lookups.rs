//! Questions that any validator of the right shard can answer.

use actix_web::{HttpRequest, HttpResponse, web::Data};
use futures_util::{StreamExt, future::join_all, stream::FuturesUnordered};
use proxima_client::api::{
    AccountView, ErrorCode, HistoryPage, HistoryQuery, OutcomesPage, OutcomesQuery, Proof, Stage,
    TransferStatus, schema,
};
use proxima_ledger::{Address, ShardId, TransferId};
use proxima_service::http::{Answer, HttpError, parameter};
use serde::Deserialize;

use super::Gateway;
use crate::upstream::{Call, Reply};

/// How far a transfer has come.
#[utoipa::path(get, path = "/v1/transfers/{id}", params(("id" = schema::Hex32, Path)), responses(
    (status = 200, description = "The furthest stage that a shard reports. 404 only if every shard denies it.", body = TransferStatus),
))]
pub async fn transfer(gateway: Data<Gateway>, request: HttpRequest) -> Answer<HttpResponse> {
    let id: TransferId = parameter(&request, "id")?;
    let reply = furthest(
        &gateway,
        &Call::get(&request, format!("/v1/transfers/{id}")),
    )
    .await?;
    reply
        .map(Reply::passed_on)
        .ok_or_else(|| HttpError::not_found(format_args!("no shard knows transfer {id}")))
}

/// A proof of a transfer's furthest stage, which genesis alone can check.
#[utoipa::path(get, path = "/v1/transfers/{id}/proof", params(("id" = schema::Hex32, Path)), responses(
    (status = 200, description = "The proof. 404 while no block records the transfer.", body = Proof),
))]
pub async fn proof(gateway: Data<Gateway>, request: HttpRequest) -> Answer<HttpResponse> {
    let id: TransferId = parameter(&request, "id")?;
    let reply = furthest(
        &gateway,
        &Call::get(&request, format!("/v1/transfers/{id}/proof")),
    )
    .await?;
    reply
        .map(Reply::passed_on)
        .ok_or_else(|| HttpError::not_found(format_args!("no block records transfer {id}")))
}

/// An id does not show its shards, so all are asked. A final answer waits for no other.
async fn furthest(gateway: &Gateway, call: &Call) -> Answer<Option<Reply>> {
    #[derive(Deserialize)]
    struct Staged {
        status: Stage,
    }

    let (shards, upstream) = (|| gateway.chain.shards(), &gateway.upstream);
    let mut answers: FuturesUnordered<_> = shards()
        .map(|shard| upstream.ask_shard(shard, call))
        .collect();
    let (mut unfinished, mut failure) = (None, None);
    while let Some(answer) = answers.next().await {
        match answer.and_then(|reply| Ok((reply.json::<Staged>()?.status, reply))) {
            Ok((stage, reply)) if stage.is_final() => return Ok(Some(reply)),
            // Only the source shard has such a stage.
            Ok((_, reply)) => unfinished = Some(reply),
            Err(HttpError(error)) if error.code == ErrorCode::NotFound => {}
            Err(error) => failure = Some(error),
        }
    }
    match (unfinished, failure) {
        (Some(reply), _) => Ok(Some(reply)),
        (None, Some(error)) => Err(error),
        // It may have been admitted just before a failover, and its gossip still be on the way.
        (None, None) => {
            let second_opinions =
                join_all(shards().map(|shard| upstream.ask_former(shard, call))).await;
            Ok(second_opinions.into_iter().flatten().next())
        }
    }
}

/// An account's balance and next nonce.
#[utoipa::path(get, path = "/v1/accounts/{address}", params(("address" = schema::Hex32, Path)), responses(
    (status = 200, description = "The account, with zeros if it has never been seen.", body = AccountView),
))]
pub async fn account(gateway: Data<Gateway>, request: HttpRequest) -> Answer<HttpResponse> {
    ask_home(&gateway, &request, "").await
}

/// The transfers to and from an account.
#[utoipa::path(get, path = "/v1/accounts/{address}/history", params(("address" = schema::Hex32, Path), HistoryQuery), responses(
    (status = 200, description = "One page, newest first.", body = HistoryPage),
))]
pub async fn history(gateway: Data<Gateway>, request: HttpRequest) -> Answer<HttpResponse> {
    ask_home(&gateway, &request, "/history").await
}

async fn ask_home(gateway: &Gateway, request: &HttpRequest, rest: &str) -> Answer<HttpResponse> {
    let address: Address = parameter(request, "address")?;
    let call = Call::get(request, format!("/v1/accounts/{address}{rest}"));
    Ok(gateway
        .upstream
        .ask_shard(gateway.chain.shard_of(&address), &call)
        .await?
        .passed_on())
}

/// The transfers that ended in each of a shard's blocks, as a long poll.
#[utoipa::path(get, path = "/v1/shards/{shard}/outcomes", params(("shard" = u16, Path), OutcomesQuery), responses(
    (status = 200, description = "A page, which is empty if no block came in time.", body = OutcomesPage),
))]
pub async fn outcomes(gateway: Data<Gateway>, request: HttpRequest) -> Answer<HttpResponse> {
    let shard = ShardId(parameter(&request, "shard")?);
    Ok(gateway
        .upstream
        .ask_shard(shard, &Call::get(&request, "/v1/outcomes"))
        .await?
        .passed_on())
}
