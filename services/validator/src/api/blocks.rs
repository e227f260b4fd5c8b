//! Final blocks, and the stream of their outcomes.

use std::time::Duration;

use actix_web::{
    HttpRequest, HttpResponse,
    web::{Data, Json},
};
use proxima_api::{
    BlockOutcomes, BlockView, BlocksQuery, OutcomesPage, OutcomesQuery, PrunedResponse,
    limits::{BLOCK_PAGE_BYTES, MAX_PAGE_BLOCKS, OUTCOME_PAGE_IDS},
};
use proxima_ledger::{Height, codec};
use proxima_service::http::{HttpError, Reading, parameter, query};

use super::{binary, lies};
use crate::{bulk_reads::BulkRead, running::Validator};

/// A final block with its certificate.
#[utoipa::path(get, path = "/v1/blocks/{height}", params(("height" = u64, Path)), responses(
    (status = 200, description = "The block. 404 above this validator's height.", body = BlockView),
    (status = 410, description = "The block is pruned.", body = PrunedResponse),
))]
pub async fn block(validator: Data<Validator>, request: HttpRequest) -> Reading<Json<BlockView>> {
    let height = Height(parameter(&request, "height")?);
    if height == Height(0) {
        return Ok(Json(BlockView::genesis(&validator.chain, validator.shard)));
    }
    let running = validator.running()?;
    let _turn = running.bulk_reads.take(BulkRead::Blocks).await?;
    validator.check_retained(height)?;
    let Some(block) = running.reader.block(height).await? else {
        validator.check_retained(height)?;
        let latest = running.reader.height();
        let message = format_args!("this validator's latest block is {latest}");
        return Err(HttpError::not_found(message).into());
    };
    Ok(Json(BlockView::new(&block, &validator.chain)))
}

/// Consecutive final blocks, whole, for an audit.
#[utoipa::path(get, path = "/v1/blocks", params(BlocksQuery), responses(
    (status = 200, description = "Certified blocks in the ledger's binary codec.", content_type = "application/octet-stream"),
    (status = 410, description = "The first block is pruned.", body = PrunedResponse),
))]
pub async fn blocks(validator: Data<Validator>, request: HttpRequest) -> Reading<HttpResponse> {
    let wanted: BlocksQuery = query(&request)?;
    let running = validator.running()?;
    validator.check_retained(wanted.first_height())?;
    running.followers.of_blocks.note_poll(wanted.first_height());
    let _turn = running.bulk_reads.take(BulkRead::Blocks).await?;
    let page = running
        .reader
        .blocks(
            wanted.first_height(),
            wanted.bounded_limit() as usize,
            BLOCK_PAGE_BYTES,
        )
        .await?;
    if page.is_empty() {
        validator.check_retained(wanted.first_height())?;
    }
    Ok(binary(codec::encode(&page)))
}

/// The transfers that ended in each block, as a long poll.
#[utoipa::path(get, path = "/v1/outcomes", params(OutcomesQuery), responses(
    (status = 200, description = "A page, which is empty if no block came in time.", body = OutcomesPage),
    (status = 410, description = "The first block is pruned.", body = PrunedResponse),
))]
pub async fn outcomes(
    validator: Data<Validator>,
    request: HttpRequest,
) -> Reading<Json<OutcomesPage>> {
    let wanted: OutcomesQuery = query(&request)?;
    let (running, from) = (validator.running()?, wanted.first_height());
    validator.check_retained(from)?;
    running.followers.of_outcomes.note_poll(from);
    let mut page = Vec::new();
    if running
        .reaches(from, Duration::from_millis(wanted.bounded_wait_ms()))
        .await
    {
        let _turn = running.bulk_reads.take(BulkRead::Outcomes).await?;
        page = running
            .reader
            .outcomes(from, MAX_PAGE_BLOCKS as usize, OUTCOME_PAGE_IDS)
            .await?;
        if page.is_empty() {
            validator.check_retained(from)?;
        }
    } else {
        // "Nothing new" is only true of a validator that is up to date.
        running.readiness.check_ready()?;
    }
    let page = page.into_iter().map(|each| {
        let block = BlockOutcomes {
            items: each.items,
            ..BlockOutcomes::new(each.height, each.outcomes)
        };
        lies::outcomes(&validator, block)
    });
    Ok(Json(OutcomesPage {
        tip: running.reader.height(),
        blocks: page.collect(),
    }))
}
