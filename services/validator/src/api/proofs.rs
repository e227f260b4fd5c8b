//! Proofs of a transfer's stage.

use std::ops::RangeInclusive;

use actix_web::{
    HttpRequest,
    web::{Data, Json},
};
use proxima_api::{Proof, PrunedResponse, schema};
use proxima_ledger::{BatchCommitment, Block, ChainId, Height, Item, Transfer, TransferId};
use proxima_service::http::{HttpError, ReadError, Reading, parameter};
use proxima_store::ProofMaterial;

use super::transfers::{recorded, unrecorded};
use crate::{bulk_reads::BulkRead, running::Validator};

/// A proof of a transfer's latest stage in this shard, which genesis alone can check.
#[utoipa::path(get, path = "/v1/transfers/{id}/proof", params(("id" = schema::Hex32, Path)), responses(
    (status = 200, description = "The proof. 404 while no block here records the transfer.", body = Proof),
    (status = 410, description = "The blocks that could prove it are pruned.", body = PrunedResponse),
))]
pub async fn proof(validator: Data<Validator>, request: HttpRequest) -> Reading<Json<Proof>> {
    let id: TransferId = parameter(&request, "id")?;
    let (running, chain) = (validator.running()?, validator.chain.id());
    let stored = recorded(&validator, id).await?;
    let height = stored.ok_or_else(|| unrecorded(id))?.height;
    let _turn = running.bulk_reads.take(BulkRead::Proof).await?;
    let ProofMaterial { header, outcomes } = material(&validator, height).await?;
    let transfer = content(&validator, chain, id, height).await?;
    let proof = transfer.and_then(|transfer| Proof::new(chain, &header, &outcomes, transfer));
    proof.map(Json).ok_or_else(|| {
        HttpError::internal(format_args!("block {height} does not hold transfer {id}")).into()
    })
}

/// The transfer that has an outcome at `height`.
async fn content(
    validator: &Validator,
    chain: ChainId,
    id: TransferId,
    height: Height,
) -> Reading<Option<Transfer>> {
    let block = block_at(validator, height).await?;
    if let Some(transfer) = find(&block, chain, id) {
        return Ok(Some(transfer));
    }
    // An aborted `2pc` transfer is refunded on a vote, which names it by id alone. The header that
    // emitted the vote lists the prepares that it answers, and they lead to the block that began
    // it.
    let vote = Item::Vote { id, accept: false };
    let Some(votes) = block
        .inbound
        .iter()
        .find(|batch| batch.items.contains(&vote))
    else {
        return Ok(None);
    };
    let oldest = validator.running()?.reader.oldest_block();
    for prepares in &votes.proof.header.inbound_on(votes.lane.reverse()) {
        let began = block_at(
            validator,
            emitted_at(validator, prepares, oldest..=height).await?,
        )
        .await?;
        if let Some(transfer) = find(&began, chain, id) {
            return Ok(Some(transfer));
        }
    }
    match oldest {
        Height(1) => Ok(None),
        _ => Err(validator.pruned(oldest, format_args!("the terms of transfer {id} are gone"))),
    }
}

fn find(block: &Block, chain: ChainId, id: TransferId) -> Option<Transfer> {
    let items = block.inbound.iter().flat_map(|batch| &batch.items);
    let inbound = items.filter_map(|item| match item {
        Item::Credit(transfer) | Item::Refund(transfer) | Item::Commit(transfer) => Some(*transfer),
        _ => None,
    });
    let own = block.transfers.iter().map(|signed| signed.transfer);
    own.chain(inbound).find(|transfer| transfer.id(chain) == id)
}

/// The first block within `heights` whose cursor has reached a batch.
async fn emitted_at(
    validator: &Validator,
    batch: &BatchCommitment,
    heights: RangeInclusive<Height>,
) -> Reading<Height> {
    let (mut low, mut high) = (heights.start().0.min(heights.end().0), heights.end().0);
    while low < high {
        let middle = low.midpoint(high);
        let sent = material(validator, Height(middle))
            .await?
            .header
            .header
            .sent;
        if sent.get(batch.lane) >= batch.number {
            high = middle
        } else {
            low = middle + 1
        }
    }
    Ok(Height(low))
}

async fn material(validator: &Validator, height: Height) -> Reading<ProofMaterial> {
    let found = validator.running()?.reader.proof_material(height).await?;
    found.ok_or_else(|| unreadable(validator, height))
}

async fn block_at(validator: &Validator, height: Height) -> Reading<Block> {
    let found = validator.running()?.reader.block(height).await?;
    Ok(found.ok_or_else(|| unreadable(validator, height))?.block)
}

/// The error for a block that has just been pruned, or is not durable yet. The store's index can be a
/// moment ahead of its height.
fn unreadable(validator: &Validator, height: Height) -> ReadError {
    let not_durable = HttpError::unavailable(format_args!("block {height} cannot be read yet"));
    (validator.check_retained(height).err()).unwrap_or(not_durable.into())
}
