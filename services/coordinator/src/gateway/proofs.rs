//! Proofs of a transfer's stage or an account's balance, each checked before it is passed on.

use actix_web::{
    HttpRequest,
    web::{Data, Json},
};
use futures_util::{StreamExt, stream::FuturesUnordered};
use proxima_api::{BalanceProof, Proof, Proven, PrunedResponse, schema};
use proxima_ledger::{Address, TransferId};
use proxima_service::http::{Answer, HttpError, ReadError, Reading, RequestId, parameter};
use tokio::task::spawn_blocking;

use super::{Gateway, fan_out::FanOut, shard::Shard, statuses::maybe_pruned};
use crate::upstream::Call;

/// A header with a lane to and from every shard fits.
const MAX_ANSWER_BYTES: usize = 1 << 20;

type Checked = (Proof, Proven);

/// A proof of a transfer's furthest stage, which genesis alone can check.
#[utoipa::path(get, path = "/v1/transfers/{id}/proof", params(("id" = schema::Hex32, Path)), responses(
    (status = 200, description = "The proof. 404 while no block records the transfer.", body = Proof),
    (status = 410, description = "No block that is kept records it, and earlier ones are pruned.", body = PrunedResponse),
))]
pub async fn proof(gateway: Data<Gateway>, request: HttpRequest) -> Reading<Json<Proof>> {
    let id: TransferId = parameter(&request, "id")?;
    let found = furthest(&gateway, RequestId::of(&request), id).await?;
    (found.map(|(proof, _)| Json(proof)))
        .ok_or_else(|| HttpError::not_found(format_args!("no block records transfer {id}")).into())
}

/// An account's balance and nonce in the newest snapshot, which genesis alone can check.
#[utoipa::path(get, path = "/v1/accounts/{address}/proof", params(("address" = schema::Hex32, Path)), responses(
    (status = 200, description = "The proof. It is of height 0 until there is a snapshot.", body = BalanceProof),
))]
pub async fn balance_proof(
    gateway: Data<Gateway>,
    request: HttpRequest,
) -> Answer<Json<BalanceProof>> {
    let address: Address = parameter(&request, "address")?;
    let shard = gateway.shard(gateway.chain.shard_of(&address))?;
    let call = Call::new(
        RequestId::of(&request),
        format!("/v1/accounts/{address}/proof"),
    );
    let call = call.answered_within(MAX_ANSWER_BYTES);
    // Any valid proof is true, but a liar may send an old one. Of f+1, one is an honest validator's.
    let mut fan_out = FanOut::new(shard, &call, shard.faults + 1);
    let mut valid: Vec<BalanceProof> = Vec::new();
    while valid.len() <= shard.faults
        && let Some((_, reply)) = fan_out.next().await
    {
        let proof = reply.and_then(|reply| reply.json::<BalanceProof>().ok());
        let Some(proof) = proof.filter(|proof| proof.address == address) else {
            continue;
        };
        let (_turn, chain) = (gateway.proof_checks.take().await?, gateway.chain.clone());
        let checking = spawn_blocking(move || proof.verify(&chain).map(|_| proof));
        valid.extend(checking.await.map_err(HttpError::internal)?);
    }
    let newest = valid.into_iter().max_by_key(|proof| proof.account.height);
    newest.map(Json).ok_or_else(|| fan_out.out_of_reach())
}

/// The proof of the latest stage that a transfer has reached. An id does not show its shards, so
/// all are asked. A proof of a final status is returned at once.
pub async fn furthest(
    gateway: &Gateway,
    request: RequestId,
    id: TransferId,
) -> Reading<Option<Checked>> {
    let call = Call::new(request, format!("/v1/transfers/{id}/proof"));
    let call = call.answered_within(MAX_ANSWER_BYTES);
    let mut answers: FuturesUnordered<_> = (gateway.shards.iter())
        .map(|shard| in_shard(gateway, shard, &call, id))
        .collect();
    let mut unfinished = Ok(None);
    while let Some(answer) = answers.next().await {
        match (answer, &unfinished) {
            (Ok(Some(found)), _) if found.1.status.is_final() => return Ok(Some(found)),
            (Ok(None), _) | (_, Ok(Some(_))) => {}
            // A shard that is out of reach may yet have it.
            (Err(ReadError::Pruned(_)), Err(_)) => {}
            (answer, _) => unfinished = answer,
        }
    }
    unfinished
}

/// Asks one shard for a proof. One validator is enough to prove a final status. That there is none
/// yet cannot be proven: a liar may deny the transfer, or show the debit and hide the refund.
async fn in_shard(
    gateway: &Gateway,
    shard: &Shard,
    call: &Call,
    id: TransferId,
) -> Reading<Option<Checked>> {
    let mut fan_out = FanOut::new(shard, call, 1);
    let (mut best, mut provers): (Option<Checked>, _) = (None, Vec::new());
    while let Some((validator, reply)) = fan_out.next().await {
        if let Some(proof) = reply.and_then(|reply| reply.json::<Proof>().ok()) {
            let is_known = |(known, _): &Checked| known.status == proof.status;
            if best.as_ref().is_some_and(is_known) {
                provers.push(validator);
            } else if let Some(checked) = check(gateway, shard, id, proof).await? {
                (best, provers) = (Some(checked), vec![validator]);
            }
        }
        let is_final = best.as_ref().is_some_and(|it| it.1.status.is_final());
        if is_final || provers.len() > shard.faults {
            break;
        }
        if best.is_none() && fan_out.sure_deniers().count() >= shard.quorum {
            break;
        }
    }
    match &best {
        Some((_, proven)) => {
            fan_out.side_with(&provers);
            shard.raise_floor(proven.height);
        }
        None if fan_out.deniers().len() <= shard.faults => {
            return Err(fan_out.out_of_reach().into());
        }
        None => match fan_out.pruned_before() {
            Some(oldest_block) => return Err(maybe_pruned(id, shard.id, oldest_block)),
            None => fan_out.side_with(&fan_out.deniers()),
        },
    }
    Ok(best)
}

/// Verifies a proof. `None` unless it proves a stage of this transfer in this shard.
async fn check(
    gateway: &Gateway,
    shard: &Shard,
    id: TransferId,
    proof: Proof,
) -> Answer<Option<Checked>> {
    let _turn = gateway.proof_checks.take().await?;
    let chain = gateway.chain.clone();
    let checking = spawn_blocking(move || proof.verify(&chain).map(|proven| (proof, proven)));
    let checked = checking.await.map_err(HttpError::internal)?.ok();
    Ok(checked.filter(|(_, proven)| (proven.transfer.id, proven.shard) == (id, shard.id)))
}
