//! An account's history, from the height that f+1 validators keep.
//!
//! Validators that keep different oldest blocks list different entries. Their pages are the same once
//! they are cut off at one height, the *floor*.

use std::{cmp::Reverse, collections::BTreeSet};

use actix_web::{
    HttpRequest,
    web::{Data, Json},
};
use proxima_api::{HistoryPage, HistoryQuery, schema};
use proxima_ledger::Height;
use proxima_service::http::Answer;

use super::{
    Gateway,
    accounts::{agreed, call_home},
    tally::{Agreement, Tally},
};
use crate::upstream::Reply;

/// The transfers to and from an account.
#[utoipa::path(get, path = "/v1/accounts/{address}/history", params(("address" = schema::Hex32, Path), HistoryQuery), responses(
    (status = 200, description = "One page, newest first.", body = HistoryPage),
))]
pub async fn history(gateway: Data<Gateway>, request: HttpRequest) -> Answer<Json<HistoryPage>> {
    let (shard, call) = call_home(&gateway, &request, "/history")?;
    let read = |reply: Reply| {
        let answer: HistoryPage = reply.json().ok()?;
        let newest = newest_height(&answer);
        Some((answer, newest))
    };
    let agreement = agreed(shard, &call, read, |tally| fullest(&tally, shard.faults)).await?;
    Ok(Json(agreement.answer))
}

/// Of the pages that more than `faults` validators give at some floor: the most recent, and of those
/// the one that reaches back furthest.
fn fullest(tally: &Tally<HistoryPage>, faults: usize) -> Option<Agreement<HistoryPage>> {
    let mut kept: Vec<_> = tally.answers().map(|(_, it)| it.pruned_before).collect();
    kept.sort_unstable();
    // Any pages agree at a floor above all their entries, so the f highest claims set none, unless
    // there are too few answers without them.
    kept.truncate(kept.len().saturating_sub(faults).max(faults + 1));
    let at_floor = |floor: Option<Height>| {
        let mut alike = Tally::new();
        let keepers = tally.answers().filter(|(_, it)| it.pruned_before <= floor);
        for (validator, answer) in keepers {
            let cut = cut_off(answer, floor);
            for page in as_last_page(&cut).into_iter().chain([cut]) {
                let newest = newest_height(&page);
                alike.add(validator, page, newest);
            }
        }
        alike.backed(faults)
    };
    let floors = BTreeSet::from_iter(kept).into_iter();
    floors.flat_map(at_floor).max_by_key(|agreement| {
        let page = &agreement.answer;
        let reach = (page.entries.len(), page.next.is_some());
        (agreement.height, reach, Reverse(page.pruned_before))
    })
}

/// What the validator would have answered with `floor` as its oldest block.
fn cut_off(answer: &HistoryPage, floor: Option<Height>) -> HistoryPage {
    let HistoryPage { entries, next, .. } = answer;
    let kept = entries.iter().take_while(|it| Some(it.height) >= floor);
    let kept: Vec<_> = kept.copied().collect();
    HistoryPage {
        next: next.clone().filter(|_| kept.len() == entries.len()),
        entries: kept,
        pruned_before: floor,
    }
}

/// A page may be full just where one validator's entries end and another's go on. Both then vouch
/// for it as a last page that ends at its own oldest entry. `None` if it is that already.
fn as_last_page(answer: &HistoryPage) -> Option<HistoryPage> {
    let oldest = answer.pruned_before.and(answer.entries.last())?;
    let mut last = cut_off(answer, Some(oldest.height));
    last.next = None;
    (last != *answer).then_some(last)
}

fn newest_height(answer: &HistoryPage) -> Height {
    let newest = answer.entries.first();
    newest.map(|entry| entry.height).unwrap_or_default()
}
