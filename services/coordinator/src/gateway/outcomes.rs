//! A shard's stream of outcomes, as far as f+1 validators agree on it.

use actix_web::{
    HttpRequest,
    web::{Data, Json},
};
use proxima_api::{OutcomesPage, OutcomesQuery, Pruned, PrunedResponse};
use proxima_ledger::{Height, ShardId};
use proxima_service::http::{ReadError, Reading, parameter, query};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Gateway, fan_out::FanOut, tally::Tally};
use crate::upstream::Call;

/// The longest page fits, with the largest block at its end.
const MAX_ANSWER_BYTES: usize = 16 << 20;

/// An [`OutcomesPage`] whose blocks stay text. Honest validators write a block alike, and a load
/// puts every one of its ids through here.
#[derive(Deserialize, Serialize)]
pub struct Page {
    tip: Height,
    blocks: Vec<Box<RawValue>>,
}

/// The transfers that ended in each of a shard's blocks, as a long poll.
#[utoipa::path(get, path = "/v1/shards/{shard}/outcomes", params(("shard" = u16, Path), OutcomesQuery), responses(
    (status = 200, description = "A page, which is empty if no block came in time.", body = OutcomesPage),
    (status = 410, description = "The first block is pruned.", body = PrunedResponse),
))]
pub async fn outcomes(gateway: Data<Gateway>, request: HttpRequest) -> Reading<Json<Page>> {
    let shard = gateway.shard(ShardId(parameter(&request, "shard")?))?;
    let wanted: OutcomesQuery = query(&request)?;
    // A poll that finds no room to wait is still answered, so waiting keeps nobody out.
    let room = gateway.long_polls.try_acquire();
    let wait_ms = room.as_ref().map_or(0, |_| wanted.bounded_wait_ms());
    let from = wanted.first_height();
    let call = Call::get(&request, "/v1/outcomes")
        .with_query(format!("from={from}&wait_ms={wait_ms}"))
        .answered_within(MAX_ANSWER_BYTES);

    let mut fan_out = FanOut::new(shard, &call, shard.faults + 1);
    let mut pages: Vec<(usize, Page)> = Vec::new();
    while let Some((validator, reply)) = fan_out.next().await {
        pages.extend(reply.and_then(|reply| Some((validator, reply.json().ok()?))));
        if let Some((length, validators)) = common_blocks(&pages, shard.faults) {
            fan_out.side_with(&validators);
            pages.retain(|(validator, _)| validators.contains(validator));
            let last = Height(from.0.saturating_add(length as u64 - 1));
            shard.raise_floor(last);
            let tip = backed_tip(&pages, shard.faults).unwrap_or(last).max(last);
            let mut blocks = pages.pop().map(|it| it.1.blocks).unwrap_or_default();
            blocks.truncate(length);
            gateway.ended.note(&blocks);
            return Ok(Json(Page { tip, blocks }));
        }
        if pages.len() > shard.faults && pages.iter().all(|(_, page)| page.blocks.is_empty()) {
            break;
        }
    }
    if let Some(oldest_block) = fan_out.pruned_before()
        && fan_out.deniers().len() > shard.faults
    {
        let consequence = format_args!("the outcomes of block {from} are gone");
        return Err(ReadError::Pruned(Pruned::new(
            shard.id,
            oldest_block,
            consequence,
        )));
    }
    let tip = backed_tip(&pages, shard.faults).ok_or_else(|| fan_out.out_of_reach())?;
    let blocks = Vec::new();
    Ok(Json(Page { tip, blocks }))
}

/// How many blocks more than `faults` of the pages start with, if any, and whose pages those are.
fn common_blocks(pages: &[(usize, Page)], faults: usize) -> Option<(usize, Vec<usize>)> {
    let mut common: Option<(usize, Vec<usize>)> = None;
    loop {
        let length = common.as_ref().map_or(0, |(length, _)| *length);
        let mut tally = Tally::new();
        for (validator, page) in pages {
            if common.as_ref().is_none_or(|it| it.1.contains(validator))
                && let Some(block) = page.blocks.get(length)
            {
                tally.add(*validator, block.get(), page.tip);
            }
        }
        match tally.into_backed(faults) {
            Some(agreement) => common = Some((length + 1, agreement.validators)),
            None => return common,
        }
    }
}

/// The greatest height that more than `faults` of the pages' validators claim to have reached.
fn backed_tip(pages: &[(usize, Page)], faults: usize) -> Option<Height> {
    let mut tips: Vec<_> = pages.iter().map(|(_, page)| page.tip).collect();
    tips.sort_unstable();
    tips.into_iter().nth_back(faults)
}
