//! Balances and history. No block proves them, so f+1 validators have to agree.

use std::time::Duration;

use actix_web::{
    HttpRequest,
    web::{Data, Json},
};
use proxima_api::{AccountView, HistoryQuery, RetainedHistory, schema};
use proxima_ledger::{Address, Height};
use proxima_service::http::{Answer, parameter};
use tokio::time::{Instant, sleep};

use super::{
    Gateway,
    fan_out::FanOut,
    shard::Shard,
    tally::{Agreement, Tally},
};
use crate::upstream::{Call, Reply};

/// The longest page of history fits.
const MAX_ANSWER_BYTES: usize = 1 << 20;
/// Honest validators differ while a block is reaching them, and are asked again after this.
const FIRST_PAUSE: Duration = Duration::from_millis(10);

/// An account's balance and next nonce.
#[utoipa::path(get, path = "/v1/accounts/{address}", params(("address" = schema::Hex32, Path)), responses(
    (status = 200, description = "The account, with zeros if it has never been seen.", body = AccountView),
))]
pub async fn account(gateway: Data<Gateway>, request: HttpRequest) -> Answer<Json<AccountView>> {
    let (shard, call) = call_home(&gateway, &request, "")?;
    let floor = shard.floor();
    let read = |_, reply: Reply| {
        let view: AccountView = reply.json().ok()?;
        (view.height >= floor).then_some((view.account(), view.height))
    };
    let Agreement {
        answer: account,
        height,
        ..
    } = agreed(shard, &call, read).await?;
    shard.raise_floor(height);
    Ok(Json(AccountView::new(account, shard.id, height)))
}

/// The transfers to and from an account.
#[utoipa::path(get, path = "/v1/accounts/{address}/history", params(("address" = schema::Hex32, Path), HistoryQuery), responses(
    (status = 200, description = "One page, newest first.", body = RetainedHistory),
))]
pub async fn history(
    gateway: Data<Gateway>,
    request: HttpRequest,
) -> Answer<Json<RetainedHistory>> {
    let (shard, call) = call_home(&gateway, &request, "/history")?;
    let mut pruned_before = vec![None; shard.size()];
    let read = |validator: usize, reply: Reply| {
        let answer: RetainedHistory = reply.json().ok()?;
        pruned_before[validator] = answer.pruned_before;
        let newest = answer.page.entries.first().map(|entry| entry.height);
        Some((answer.page, newest.unwrap_or_default()))
    };
    let agreement = agreed(shard, &call, read).await?;
    // The page is whole from where an honest one of them says that it is.
    let mut claims: Vec<_> = (agreement.validators.iter().map(|it| pruned_before[*it])).collect();
    claims.sort_unstable();
    Ok(Json(RetainedHistory {
        page: agreement.answer,
        pruned_before: claims.into_iter().nth(shard.faults).flatten(),
    }))
}

fn call_home<'a>(
    gateway: &'a Gateway,
    request: &HttpRequest,
    rest: &str,
) -> Answer<(&'a Shard, Call)> {
    let address: Address = parameter(request, "address")?;
    let call = Call::get(request, format!("/v1/accounts/{address}{rest}"));
    let home = gateway.shard(gateway.chain.shard_of(&address))?;
    Ok((home, call.answered_within(MAX_ANSWER_BYTES)))
}

/// The most recent answer that f+1 validators give. A faulty validator and a slow one can agree on
/// an old answer, so the others are asked too, unless a quorum agrees.
async fn agreed<T: PartialEq>(
    shard: &Shard,
    call: &Call,
    mut read: impl FnMut(usize, Reply) -> Option<(T, Height)>,
) -> Answer<Agreement<T>> {
    let (deadline, mut pause) = (Instant::now() + shard.failover(), FIRST_PAUSE);
    loop {
        let mut fan_out = FanOut::new(shard, call, shard.quorum);
        let (mut tally, mut replies) = (Tally::new(), 0);
        while let Some((validator, reply)) = fan_out.next().await {
            if let Some(refusal) = fan_out.backed_refusal() {
                return Err(refusal);
            }
            replies += usize::from(reply.is_some());
            if let Some((answer, height)) = reply.and_then(|reply| read(validator, reply))
                && tally.add(validator, answer, height) >= shard.quorum
            {
                break;
            }
        }
        if let Some(agreement) = tally.into_backed(shard.faults) {
            fan_out.side_with(&agreement.validators);
            return Ok(agreement);
        }
        if replies <= shard.faults || Instant::now() + pause >= deadline {
            return Err(fan_out.out_of_reach());
        }
        sleep(pause).await;
        pause *= 2;
    }
}
