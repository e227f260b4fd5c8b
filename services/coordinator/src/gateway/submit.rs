//! Sends each transfer to its sender's shard.

use std::{collections::BTreeMap, fmt};

use actix_web::{
    HttpRequest, HttpResponse,
    web::{Data, Payload},
};
use bytes::Bytes;
use futures_util::future::join_all;
use proxima_client::api::{
    Accepted, SubmitRequest, SubmitResult, Submitted, limits::MAX_TRANSFERS_PER_REQUEST,
    parse_submitted,
};
use proxima_ledger::{Address, ShardId};
use proxima_service::http::{Answer, BodyBudget, HttpError, array_answer};
use serde::{
    Deserialize, Deserializer,
    de::{Error, SeqAccess, Visitor},
};
use serde_json::value::RawValue;

use super::Gateway;
use crate::upstream::Call;

const ROUTE: &str = "/v1/transfers";

/// Admit one transfer, or an array of them from any shards.
#[utoipa::path(post, path = "/v1/transfers", request_body = SubmitRequest, responses(
    (status = 202, description = "The transfer is in a validator's pool, or has been executed.", body = Accepted),
    (status = 200, description = "One result for each element of the array, in order.", body = Vec<SubmitResult>),
))]
pub async fn submit(
    gateway: Data<Gateway>,
    bodies: Data<BodyBudget>,
    request: HttpRequest,
    payload: Payload,
) -> Answer<HttpResponse> {
    let body = bodies.read(payload, Ok(())).await?;
    let json = body
        .bytes
        .strip_prefix("\u{feff}".as_bytes())
        .unwrap_or(&body.bytes);
    if let Ok(Elements(elements)) = serde_json::from_slice(json) {
        let results = submit_array(&gateway, &request, &elements).await?;
        return Ok(array_answer(&gateway.metrics.node, results));
    }
    // Whatever is no array within the limit is either one transfer or an error.
    let Submitted::One(submission) = parse_submitted(&body.bytes, gateway.chain.id())? else {
        return Err(HttpError::internal("an array could not be split"));
    };
    let shard = gateway.chain.shard_of(&submission.signed.transfer.from);
    let call = Call::post(&request, ROUTE, body.bytes.clone());
    Ok(gateway.upstream.ask_shard(shard, &call).await?.passed_on())
}

/// Only an element's sender is read here. Its text goes on as it came, for a validator to judge.
async fn submit_array(
    gateway: &Gateway,
    request: &HttpRequest,
    elements: &[&RawValue],
) -> Answer<Vec<SubmitResult>> {
    #[derive(Deserialize)]
    struct Sender {
        from: Address,
    }

    let homes: Vec<_> = (elements.iter())
        .map(|element| serde_json::from_str(element.get()).ok())
        .map(|sender| sender.map(|Sender { from }| gateway.chain.shard_of(&from)))
        .collect();
    let mut parts = BTreeMap::<_, Vec<_>>::new();
    for (home, element) in homes.iter().zip(elements) {
        parts.entry(*home).or_default().push(element.get());
    }
    let answers = join_all(
        parts
            .iter()
            .map(|(home, part)| submit_part(gateway, request, *home, part)),
    )
    .await;

    // If nothing was so much as looked at, "later" is the answer to the request as a whole.
    if let Some(Err(first)) = answers.first()
        && answers
            .iter()
            .all(|answer| answer.as_ref().is_err_and(|error| error.0.retryable))
    {
        return Err(first.clone());
    }
    let mut results = BTreeMap::new();
    for ((home, part), answer) in parts.iter().zip(answers) {
        let answer =
            answer.unwrap_or_else(|HttpError(error)| vec![SubmitResult::Error(error); part.len()]);
        results.insert(home, answer.into_iter());
    }
    Ok(homes
        .iter()
        .filter_map(|home| results.get_mut(home)?.next())
        .collect())
}

/// Gives one result for each element. Elements that name no sender have no `home`.
async fn submit_part(
    gateway: &Gateway,
    request: &HttpRequest,
    home: Option<ShardId>,
    part: &[&str],
) -> Answer<Vec<SubmitResult>> {
    let body = Bytes::from(format!("[{}]", part.join(",")));
    let results: Vec<_> = match home {
        Some(shard) => gateway
            .upstream
            .ask_shard(shard, &Call::post(request, ROUTE, body))
            .await?
            .json()?,
        None => match parse_submitted(&body, gateway.chain.id())? {
            Submitted::Many(parsed) => parsed
                .into_iter()
                .filter_map(Result::err)
                .map(SubmitResult::Error)
                .collect(),
            Submitted::One(_) => Vec::new(),
        },
    };
    match results.len() == part.len() {
        true => Ok(results),
        false => Err(HttpError::unavailable(
            "a validator did not answer for every transfer",
        )),
    }
}

/// An array within the limit, whose elements are still text.
struct Elements<'a>(Vec<&'a RawValue>);

impl<'de> Deserialize<'de> for Elements<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Elements<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "at most {MAX_TRANSFERS_PER_REQUEST} elements")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut array: A) -> Result<Self, A::Error> {
        while let Some(element) = array.next_element()? {
            if self.0.len() == MAX_TRANSFERS_PER_REQUEST {
                return Err(A::Error::invalid_length(self.0.len() + 1, &self));
            }
            self.0.push(element);
        }
        Ok(self)
    }
}
