//! Balances. No block proves them, so f+1 validators have to agree.

use std::time::Duration;

use actix_web::{
    HttpRequest,
    web::{Data, Json},
};
use proxima_api::{AccountView, schema};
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
    let read = |reply: Reply| {
        let view: AccountView = reply.json().ok()?;
        (view.height >= floor).then_some((view.account(), view.height))
    };
    let Agreement {
        answer: account,
        height,
        ..
    } = agreed(shard, &call, read, |tally| tally.into_backed(shard.faults)).await?;
    shard.raise_floor(height);
    Ok(Json(AccountView::new(account, shard.id, height)))
}

pub fn call_home<'a>(
    gateway: &'a Gateway,
    request: &HttpRequest,
    rest: &str,
) -> Answer<(&'a Shard, Call)> {
    let address: Address = parameter(request, "address")?;
    let call = Call::get(request, format!("/v1/accounts/{address}{rest}"));
    let home = gateway.shard(gateway.chain.shard_of(&address))?;
    Ok((home, call.answered_within(MAX_ANSWER_BYTES)))
}

/// What `choose` finds that f+1 validators agree on. A faulty validator and a slow one can agree on
/// an old answer, so the others are asked too, unless a quorum agrees.
pub async fn agreed<T: PartialEq>(
    shard: &Shard,
    call: &Call,
    read: impl Fn(Reply) -> Option<(T, Height)>,
    choose: impl Fn(Tally<T>) -> Option<Agreement<T>>,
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
            if let Some((answer, height)) = reply.and_then(&read)
                && tally.add(validator, answer, height) >= shard.quorum
            {
                break;
            }
        }
        if let Some(agreement) = choose(tally) {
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
