//! Sends each transfer to its sender's shard.

use std::{collections::BTreeMap, time::Instant};

use actix_web::{
    HttpRequest, HttpResponse,
    web::{Data, Payload},
};
use futures_util::future::join_all;
use proxima_api::{
    Accepted, ApiError, Submission, SubmitRequest, SubmitResult, Submitted, parse_submitted,
};
use proxima_service::http::{Answer, BodyBudget, HttpError, RequestId, array_answer};

use super::{
    Gateway,
    acceptances::Forwarded,
    forward::{Attempt, forward},
};

/// Admit one transfer, or an array of them from any shards.
#[utoipa::path(post, path = "/v1/transfers", request_body = SubmitRequest, responses(
    (status = 202, description = "The transfer is in a validator's mempool, or has been executed.", body = Accepted),
    (status = 200, description = "One result for each element of the array, in order.", body = Vec<SubmitResult>),
))]
pub async fn submit(
    gateway: Data<Gateway>,
    bodies: Data<BodyBudget>,
    request: HttpRequest,
    payload: Payload,
) -> Answer<HttpResponse> {
    let body = bodies.read(payload, gateway.fault.check()).await?;
    let (attempt, taken) = (Attempt::of(RequestId::of(&request)), Instant::now());
    match parse_submitted(&body.bytes, gateway.chain.id())? {
        Submitted::One(submission) => {
            let home = gateway.chain.shard_of(&submission.signed.transfer.from);
            let transfers = [Forwarded::new(submission, gateway.chain.id())];
            let answers = forward(gateway.shard(home)?, &transfers, attempt.alone()).await;
            let result = answers.results.into_iter().next();
            let id = result.ok_or_else(|| HttpError::internal("a transfer got no answer"))??;
            gateway.samples.draw(&gateway.chain, taken, &transfers);
            Ok(HttpResponse::Accepted().json(Accepted { id }))
        }
        Submitted::Many(elements) => {
            let results = submit_array(&gateway, attempt, taken, elements).await?;
            Ok(array_answer(&gateway.metrics.node, results))
        }
    }
}

async fn submit_array(
    gateway: &Gateway,
    attempt: Attempt,
    taken: Instant,
    elements: Vec<Result<Submission, ApiError>>,
) -> Answer<Vec<SubmitResult>> {
    let home = |submission: &Submission| gateway.chain.shard_of(&submission.signed.transfer.from);
    let mut parts = BTreeMap::<_, Vec<_>>::new();
    for submission in elements.iter().flatten() {
        let transfer = Forwarded::new(*submission, gateway.chain.id());
        parts.entry(home(submission)).or_default().push(transfer);
    }
    let mut answers = Vec::new();
    for (home, part) in &parts {
        answers.push(forward(gateway.shard(*home)?, part, attempt));
    }
    let answers = join_all(answers).await;
    let judged = (parts.values().zip(&answers)).flat_map(|(part, it)| part.iter().zip(&it.results));
    let accepted = judged.filter_map(|(transfer, result)| result.is_ok().then_some(transfer));
    gateway.samples.draw(&gateway.chain, taken, accepted);

    // If nothing was so much as looked at, "later" is the answer to the request as a whole.
    let mut results = answers.iter().flat_map(|it| &it.results);
    if elements.iter().all(Result::is_ok)
        && answers.iter().all(|it| !it.was_read)
        && (results.clone()).all(|result| result.as_ref().is_err_and(|error| error.retryable))
        && let Some(Err(first)) = results.next()
    {
        return Err(first.clone().into());
    }
    let results = answers.into_iter().map(|it| it.results.into_iter());
    let mut results: BTreeMap<_, _> = parts.keys().zip(results).collect();
    let in_order = elements.into_iter().filter_map(|element| match element {
        Ok(submission) => results.get_mut(&home(&submission))?.next(),
        Err(error) => Some(Err(error)),
    });
    Ok(in_order.map(SubmitResult::from).collect())
}
