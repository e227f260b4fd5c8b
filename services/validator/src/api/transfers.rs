//! Submitting transfers, and following them.

use std::time::Duration;

use actix_web::{
    HttpRequest, HttpResponse,
    web::{Data, Json, Payload},
};
use proxima_api::{
    Accepted, ApiError, ErrorCode, PrunedResponse, Stage, Submission, SubmitRequest, SubmitResult,
    Submitted, TransferStatus, parse_submitted, schema,
};
use proxima_ledger::{Height, Status, TransferId};
use proxima_service::http::{
    Answer, BodyBudget, HttpError, ReadError, Reading, array_answer, parameter,
};
use tokio::time::timeout;

use super::lies;
use crate::{
    admission::AdmissionResult,
    running::{Running, Validator},
};

/// How long a submission may wait to be verified and judged.
const ADMISSION_DEADLINE: Duration = Duration::from_secs(10);

/// Admit one transfer, or an array of them.
#[utoipa::path(post, path = "/v1/transfers", request_body = SubmitRequest, responses(
    (status = 202, description = "The transfer is in the mempool, or has been executed.", body = Accepted),
    (status = 200, description = "One result for each element of the array, in order.", body = Vec<SubmitResult>),
))]
pub async fn submit(
    validator: Data<Validator>,
    bodies: Data<BodyBudget>,
    payload: Payload,
) -> Answer<HttpResponse> {
    let verdict = validator
        .running()
        .and_then(|running| running.readiness.check_admitting());
    let body = bodies.read(payload, verdict).await?;
    let elements = match parse_submitted(&body.bytes, validator.chain.id())? {
        Submitted::Many(elements) => elements,
        Submitted::One(submission) => {
            let result = admit(&validator, &[spendable(submission)?]).await?.pop();
            let id = result.ok_or_else(|| HttpError::internal("a transfer got no answer"))??;
            return Ok(HttpResponse::Accepted().json(Accepted { id }));
        }
    };
    let elements: Vec<_> = elements.into_iter().map(|it| spendable(it?)).collect();
    let submissions: Vec<_> = elements.iter().flatten().copied().collect();
    let mut judged = admit(&validator, &submissions).await?.into_iter();
    let results = elements.into_iter().filter_map(|element| match element {
        Ok(_) => judged.next(),
        Err(error) => Some(Err(error)),
    });
    Ok(array_answer(
        &validator.metrics.node,
        results.map(SubmitResult::from).collect(),
    ))
}

/// Refuses a sender whose key is of small order. Anyone can make a signature that verifies under
/// such a key.
fn spendable(submission: Submission) -> Result<Submission, ApiError> {
    if submission.signed.transfer.from.is_small_order() {
        Err(ApiError::new(
            ErrorCode::BadSignature,
            "the sender is a small-order key, for which anyone can sign, so it cannot spend",
        ))
    } else {
        Ok(submission)
    }
}

async fn admit(
    validator: &Validator,
    submissions: &[Submission],
) -> Answer<Vec<Result<TransferId, ApiError>>> {
    lies::admission(validator, submissions, judge(validator, submissions)).await
}

async fn judge(
    validator: &Validator,
    submissions: &[Submission],
) -> Answer<Vec<Result<TransferId, ApiError>>> {
    let running = validator.running()?;
    let judgement = timeout(
        ADMISSION_DEADLINE,
        running.admission.judge(submissions.to_vec()),
    )
    .await;
    let mut judgement = judgement
        .map_err(|_| HttpError::unavailable("this validator is too busy to admit transfers"))??;
    let id_at = |position: usize| {
        submissions[position]
            .signed
            .transfer
            .id(validator.chain.id())
    };
    accept_repeats(running, &mut judgement, id_at).await;
    Ok(judgement.results)
}

/// Turns the refusal of a transfer that has already run into an acceptance. A used nonce is no
/// error if this very transfer used it, which only the store can tell.
async fn accept_repeats(
    running: &Running,
    judgement: &mut AdmissionResult,
    id_at: impl Fn(usize) -> TransferId,
) {
    let (results, ids): (Vec<_>, Vec<_>) = (judgement.results.iter_mut().enumerate())
        .filter(|(_, result)| matches!(result, Err(error) if error.code == ErrorCode::NonceUsed))
        .map(|(position, result)| (result, id_at(position)))
        .unzip();
    if ids.is_empty() {
        return;
    }
    let oldest_before = running.reader.oldest_block();
    let lookup = async {
        running.durable(judgement.height).await?;
        Answer::Ok(running.reader.statuses(&ids).await?)
    };
    let statuses = lookup.await;
    let oldest = oldest_before.max(running.reader.oldest_block());
    for (nth, result) in results.into_iter().enumerate() {
        match &statuses {
            Ok(statuses) if statuses[nth].is_some() => *result = Ok(ids[nth]),
            Ok(_) if oldest > Height(1) => {
                let message = format_args!(
                    "the nonce has been used, perhaps by this very transfer: the blocks before \
                     {oldest} are pruned. It was not paid again"
                );
                *result = Err(ApiError::new(ErrorCode::NonceUsed, message));
            }
            Ok(_) => {}
            Err(HttpError(error)) => *result = Err(error.clone()),
        }
    }
}

/// How far a transfer has come in this shard.
#[utoipa::path(get, path = "/v1/transfers/{id}", params(("id" = schema::Hex32, Path)), responses(
    (status = 200, description = "Its latest stage here. 404 if this shard knows of none.", body = TransferStatus),
    (status = 410, description = "No block that is kept records it, earlier ones are pruned, and this shard does not hold its money.", body = PrunedResponse),
))]
pub async fn transfer(
    validator: Data<Validator>,
    request: HttpRequest,
) -> Reading<Json<TransferStatus>> {
    let id: TransferId = parameter(&request, "id")?;
    let running = validator.running()?;
    let answer = |status, height, delivered| {
        let truth = TransferStatus {
            id,
            status,
            shard: validator.shard,
            height,
            delivered,
        };
        Ok(Json(lies::status(&validator, truth)))
    };
    let (is_pending, height) = running
        .inspect(move |replica| (replica.is_pending(&id), replica.state().height()))
        .await?;
    if is_pending {
        return answer(Stage::Pending, None, false);
    }
    // It may have just left the mempool for a block that is not durable yet.
    running.durable(height).await?;
    let stored = recorded(&validator, id).await;
    if let Err(ReadError::Pruned(_)) | Ok(None) = stored {
        let oldest = running.reader.oldest_block();
        let is_open = running.inspect_durable(move |replica| replica.holds_money_of(id, oldest));
        if is_open.await? {
            return answer(Stage::InFlight, None, false);
        }
    }
    let stored = stored?.ok_or_else(|| unrecorded(id))?;
    let is_delivered = stored.status == Status::InFlight
        && (running.inspect(move |replica| replica.is_delivered(id, stored.height))).await?;
    answer(stored.status.into(), Some(stored.height), is_delivered)
}

/// The status that the store has for a transfer, or `None` if no block ever recorded one. A final
/// stage holds for ever. Any other answer needs a validator that is up to date.
pub(super) async fn recorded(
    validator: &Validator,
    id: TransferId,
) -> Reading<Option<proxima_store::TransferStatus>> {
    let running = validator.running()?;
    let oldest_before = running.reader.oldest_block();
    let stored = running.reader.status(id).await?;
    if stored.is_none_or(|stored| !stored.status.is_final()) {
        running.readiness.check_ready()?;
    }
    let oldest = oldest_before.max(running.reader.oldest_block());
    if stored.is_none() && oldest > Height(1) {
        return Err(validator.pruned(oldest, format_args!("transfer {id} may have been in one")));
    }
    Ok(stored)
}

pub(super) fn unrecorded(id: TransferId) -> HttpError {
    HttpError::not_found(format_args!("no block of this shard records transfer {id}"))
}
