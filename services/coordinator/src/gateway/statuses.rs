//! How far a transfer has come.

use std::{cmp::Reverse, time::Duration};

use actix_web::{
    HttpRequest,
    web::{Data, Json},
};
use futures_util::{StreamExt, future::join_all, stream::FuturesUnordered};
use proxima_api::{Pruned, PrunedResponse, Stage, TransferStatus, schema};
use proxima_ledger::{Height, ShardId, TransferId};
use proxima_service::http::{HttpError, ReadError, Reading, RequestId, parameter};
use serde::Serialize;
use tokio::time::sleep;
use utoipa::ToSchema;

use super::{Gateway, fan_out::FanOut, proofs, shard::Shard, tally::Tally};
use crate::upstream::Call;

const MAX_ANSWER_BYTES: usize = 16 << 10;
/// How long the peers of a validator that alone holds a transfer are given to hear of it.
const GOSSIP_WAIT: Duration = Duration::from_millis(200);

/// How many validators are asked before a transfer is taken to be unknown.
#[derive(Clone, Copy, PartialEq)]
enum Depth {
    /// f+1 validators. Most shards know nothing of most transfers, and are asked at every poll.
    Quick,
    /// All, because a liar and a laggard are f+1.
    Thorough,
}

/// What one shard, or all of them, reported of a transfer.
#[derive(Default)]
struct Survey {
    status: Option<TransferStatus>,
    /// What too few validators said.
    rumours: Vec<Stage>,
    failure: Option<HttpError>,
    /// A shard that may have pruned its record, with its oldest block.
    pruned: Option<(ShardId, Height)>,
    /// Whether a shard still holds the money, in escrow or in a batch that is not proven delivered.
    is_held: bool,
}

impl Survey {
    fn is_denial(&self) -> bool {
        self.status.is_none() && self.failure.is_none()
    }

    /// Whether its debit is kept, and its end may be pruned. `in_flight` would then be wrong for ever.
    fn has_lost_its_end(&self) -> bool {
        let is_debited = self.status.is_some_and(|it| it.status == Stage::InFlight);
        is_debited && !self.is_held && self.pruned.is_some()
    }

    /// Whether validators that are a block behind their peers may be why nothing is found.
    fn may_be_early(&self) -> bool {
        let finds_nothing = self.is_denial() || self.has_lost_its_end();
        finds_nothing && self.rumours.iter().any(|rumour| !rumour.is_final())
    }
}

/// How far a transfer has come.
#[utoipa::path(get, path = "/v1/transfers/{id}", params(("id" = schema::Hex32, Path)), responses(
    (status = 200, description = "The furthest stage that a shard reports. 404 only if every shard denies it.", body = TransferStatus),
    (status = 410, description = "No block that is kept records its end, and earlier ones are pruned.", body = PrunedResponse),
))]
pub async fn transfer(
    gateway: Data<Gateway>,
    request: HttpRequest,
) -> Reading<Json<TransferStatus>> {
    let (id, request) = (parameter(&request, "id")?, RequestId::of(&request));
    let call = status_call(request, id);
    let mut found = survey(&gateway, &call, id, Depth::Quick).await;
    if found.is_denial() {
        if let Some(shard) = gateway.shards.iter().find(|it| it.acceptances.hold(id)) {
            return Ok(Json(pending(id, shard.id)));
        }
        found = survey(&gateway, &call, id, Depth::Thorough).await;
    } else if found.has_lost_its_end() {
        // It may have ended between the two shards' answers.
        found = survey(&gateway, &call, id, Depth::Thorough).await;
    }
    if found.may_be_early() {
        sleep(GOSSIP_WAIT).await;
        found = survey(&gateway, &call, id, Depth::Thorough).await;
    }
    if found.has_lost_its_end() {
        found.status = None;
    }
    // A proof stands in for the validators that are missing.
    let is_outvoted = found.status.is_some() && found.failure.is_none() && found.pruned.is_none();
    let stage = found.status.map_or(Stage::Pending, |known| known.status);
    if !is_outvoted
        && found.rumours.iter().any(|rumour| *rumour > stage)
        && let Ok(Some((_, proven))) = proofs::furthest(&gateway, request, id).await
        && (proven.status.is_final() || found.pruned.is_none())
    {
        found.status = Some(TransferStatus {
            id,
            status: proven.status.into(),
            shard: proven.shard,
            height: Some(proven.height),
            delivered: false,
        });
    }
    match (found.status, found.failure, found.pruned) {
        (Some(status), ..) => Ok(Json(status)),
        (_, Some(failure), _) => Err(failure.into()),
        (.., Some((shard, oldest_block))) => Err(maybe_pruned(id, shard, oldest_block)),
        _ => Err(HttpError::not_found(format_args!("no shard knows transfer {id}")).into()),
    }
}

/// What each shard records of a transfer.
#[derive(Serialize, ToSchema)]
pub struct TransferPath {
    /// The furthest stage in each shard that knows it, earliest stage first.
    steps: Vec<TransferStatus>,
    /// The shards that are out of reach, and so may hold another step.
    #[schema(value_type = Vec<u16>)]
    unanswered: Vec<ShardId>,
    /// The shards whose pruned blocks may hold another step. Absent if there are none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Option<Vec<u16>>)]
    pruned: Vec<ShardId>,
}

/// The shards and blocks that a transfer has passed through.
#[utoipa::path(get, path = "/v1/transfers/{id}/path", params(("id" = schema::Hex32, Path)), responses(
    (status = 200, description = "Its steps. There are none for an unknown transfer.", body = TransferPath),
    (status = 410, description = "No block that is kept records a step, and earlier ones are pruned.", body = PrunedResponse),
))]
pub async fn path(gateway: Data<Gateway>, request: HttpRequest) -> Reading<Json<TransferPath>> {
    let id = parameter(&request, "id")?;
    let call = status_call(RequestId::of(&request), id);
    let surveys = (gateway.shards.iter()).map(|it| survey_shard(it, &call, id, Depth::Thorough));
    let surveys = join_all(surveys).await;
    let mut steps: Vec<_> = surveys.iter().filter_map(|found| found.status).collect();
    // A destination that is sending a refund says `in_flight` too, with no block to show for it.
    steps.sort_by_key(|step| (step.status, Reverse(step.height)));
    steps.dedup_by_key(|step| step.status);
    let failures = (gateway.chain.shards().zip(&surveys)).filter(|(_, it)| it.failure.is_some());
    let unanswered: Vec<_> = failures.map(|(shard, _)| shard).collect();
    let mut pruned: Vec<_> = surveys.iter().filter_map(|found| found.pruned).collect();
    match (&steps[..], pruned.first()) {
        ([], Some(&(shard, oldest_block))) if unanswered.is_empty() => {
            return Err(maybe_pruned(id, shard, oldest_block));
        }
        ([_, _, ..], _) => pruned.clear(),
        ([only], _) if only.status == Stage::Pending => pruned.clear(),
        _ => {}
    }
    Ok(Json(TransferPath {
        steps,
        unanswered,
        pruned: pruned.into_iter().map(|(shard, _)| shard).collect(),
    }))
}

pub fn maybe_pruned(id: TransferId, shard: ShardId, oldest_block: Height) -> ReadError {
    let consequence = format_args!("transfer {id} may have ended in one");
    ReadError::Pruned(Pruned::new(shard, oldest_block, consequence))
}

pub fn status_call(request: RequestId, id: TransferId) -> Call {
    Call::new(request, format!("/v1/transfers/{id}")).answered_within(MAX_ANSWER_BYTES)
}

/// What f+1 validators of one shard say of a transfer, if they agree that they know it.
pub async fn status_in_shard(
    shard: &Shard,
    request: RequestId,
    id: TransferId,
) -> Option<TransferStatus> {
    let call = status_call(request, id);
    survey_shard(shard, &call, id, Depth::Quick).await.status
}

/// Asks every shard for a transfer's status, since an id does not show its shards. A final status
/// is returned at once.
async fn survey(gateway: &Gateway, call: &Call, id: TransferId, depth: Depth) -> Survey {
    let mut surveys: FuturesUnordered<_> = (gateway.shards.iter())
        .map(|shard| survey_shard(shard, call, id, depth))
        .collect();
    let mut all = Survey::default();
    while let Some(one) = surveys.next().await {
        if one.status.is_some_and(|known| known.status.is_final()) {
            return one;
        }
        let statuses = all.status.into_iter().chain(one.status);
        all.status = statuses.max_by_key(|known| (known.status, known.height));
        all.rumours.extend(one.rumours);
        all.failure = all.failure.or(one.failure);
        all.pruned = all.pruned.or(one.pruned);
        all.is_held |= one.is_held;
    }
    all
}

async fn survey_shard(shard: &Shard, call: &Call, id: TransferId, depth: Depth) -> Survey {
    let first = match depth {
        Depth::Quick => shard.faults + 1,
        Depth::Thorough => shard.size(),
    };
    let (mut fan_out, mut tally) = (FanOut::new(shard, call, first), Tally::new());
    let mut claims: Vec<TransferStatus> = Vec::new();
    while let Some((validator, reply)) = fan_out.next().await {
        if let Some(claim) = reply.and_then(|reply| reply.json::<TransferStatus>().ok())
            && (claim.id, claim.shard) == (id, shard.id)
        {
            claims.push(claim);
            tally.add(
                validator,
                for_clients(claim),
                claim.height.unwrap_or_default(),
            );
            if claims.iter().filter(|other| **other == claim).count() > shard.faults {
                break;
            }
        }
        if depth == Depth::Quick && claims.is_empty() && fan_out.deniers().len() > shard.faults {
            break;
        }
    }
    let (mut survey, deniers) = (Survey::default(), fan_out.deniers());
    let is_delivered = claims.iter().filter(|it| it.delivered).count() > shard.faults;
    if let Some(agreement) = tally.into_backed(shard.faults) {
        fan_out.side_with(&agreement.validators);
        shard.raise_floor(agreement.height);
        survey.is_held = agreement.answer.status == Stage::InFlight && !is_delivered;
        survey.status = Some(agreement.answer);
        return survey;
    }
    // Those that have pruned the debit cannot name its block, as the others do.
    let in_flight = || (claims.iter()).filter(|it| it.status == Stage::InFlight);
    if in_flight().count() > shard.faults
        && let Some(claim) = in_flight().find(|it| it.height.is_none())
    {
        (survey.status, survey.is_held) = (Some(for_clients(*claim)), !is_delivered);
        return survey;
    }
    let claims: Vec<_> = claims.iter().map(|claim| claim.status).collect();
    survey.pruned = fan_out.pruned_before().map(|oldest| (shard.id, oldest));
    // `pending` promises nothing, so it needs only one validator that no quorum contradicts.
    if claims.len() > shard.faults
        || (claims.contains(&Stage::Pending) && deniers.len() < shard.quorum)
    {
        survey.status = Some(pending(id, shard.id));
    } else if deniers.len() > shard.faults {
        fan_out.side_with(&deniers);
    } else {
        survey.failure = Some(fan_out.out_of_reach());
    }
    survey.rumours = claims;
    survey
}

/// Validators learn of a delivery at different times, so they need not agree on it.
fn for_clients(claim: TransferStatus) -> TransferStatus {
    TransferStatus {
        delivered: false,
        ..claim
    }
}

fn pending(id: TransferId, shard: ShardId) -> TransferStatus {
    TransferStatus {
        id,
        status: Stage::Pending,
        shard,
        height: None,
        delivered: false,
    }
}
