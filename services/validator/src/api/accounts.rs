//! Balances and history.

use actix_web::{
    HttpRequest,
    web::{Data, Json},
};
use proxima_api::{
    AccountView, ApiError, ErrorCode, HistoryEntry, HistoryPage, HistoryQuery, TransferView, schema,
};
use proxima_ledger::{Address, Height};
use proxima_service::http::{Answer, HttpError, parameter, query};

use super::lies;
use crate::running::Validator;

/// The balance and next nonce of an account of this shard.
#[utoipa::path(get, path = "/v1/accounts/{address}", params(("address" = schema::Hex32, Path)), responses(
    (status = 200, description = "The account, with zeros if it has never been seen.", body = AccountView),
))]
pub async fn account(
    validator: Data<Validator>,
    request: HttpRequest,
) -> Answer<Json<AccountView>> {
    let address = local_address(&validator, &request)?;
    let view = validator.ready()?.inspect_durable(move |replica| {
        let state = replica.state();
        AccountView::new(
            state.account(&address).unwrap_or_default(),
            state.shard(),
            state.height(),
        )
    });
    Ok(Json(lies::account(&validator, &request, view.await?)))
}

/// The transfers to and from an account of this shard.
#[utoipa::path(get, path = "/v1/accounts/{address}/history", params(("address" = schema::Hex32, Path), HistoryQuery), responses(
    (status = 200, description = "One page, newest first.", body = HistoryPage),
))]
pub async fn history(
    validator: Data<Validator>,
    request: HttpRequest,
) -> Answer<Json<HistoryPage>> {
    let address = local_address(&validator, &request)?;
    let wanted: HistoryQuery = query(&request)?;
    let before = wanted.before.as_deref().map(str::parse).transpose();
    let before = before.map_err(|cause| ApiError::field("before", cause))?;
    let reader = &validator.ready()?.reader;
    let oldest_before = reader.oldest_block();
    let page = reader
        .history(address, before, wanted.bounded_limit() as usize)
        .await?;
    let entries = page.entries.iter().map(|entry| HistoryEntry {
        height: entry.height,
        status: entry.status,
        transfer: TransferView::new(entry.transfer, validator.chain.id()),
    });
    let oldest = oldest_before.max(reader.oldest_block());
    Ok(Json(HistoryPage {
        entries: entries.collect(),
        next: page.next.map(|cursor| cursor.to_string()),
        pruned_before: Some(oldest).filter(|oldest| *oldest > Height(1)),
    }))
}

pub(super) fn local_address(validator: &Validator, request: &HttpRequest) -> Answer<Address> {
    let address = parameter(request, "address")?;
    match validator.chain.shard_of(&address) {
        home if home == validator.shard => Ok(address),
        home => {
            let message =
                format_args!("the account lives in shard {home}; ask there, or ask the gateway");
            Err(HttpError::new(ErrorCode::WrongShard, message))
        }
    }
}
