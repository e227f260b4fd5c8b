//! Catches a validator that accepts transfers and keeps them from its peers, and sends them anew.
//!
//! Asking after every transfer would cost more than the transfers do. So each round asks after a
//! few, drawn at random, and one that the peers lack stands for all that its validator accepted.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
    time::Duration,
};

use futures_util::future::join_all;
use proxima_api::limits::MAX_TRANSFERS_PER_REQUEST;
use proxima_service::http::RequestId;
use rand::seq::{IndexedRandom, SliceRandom};
use tokio::time::{Instant, sleep};

use super::{
    Gateway,
    acceptances::{Acceptance, Forwarded},
    ended::Ended,
    fan_out::FanOut,
    forward::{Attempt, forward},
    shard::Shard,
    statuses::status_call,
};

const ROUND_PAUSE: Duration = Duration::from_millis(250);
/// A transfer takes f requests to ask after.
const REQUESTS_PER_ROUND: usize = 8;
/// How long gossip may take. It doubles with each handover, because an overloaded shard's slow
/// gossip looks the same as none, and must not have everything sent to it twice.
const MIN_GOSSIP_TIME: Duration = Duration::from_secs(1);
const MAX_GOSSIP_TIME: Duration = Duration::from_secs(4);
/// After this an acceptance is forgotten, and the time for gossip is the least again.
const MEMORY: Duration = Duration::from_secs(30);

type Sample = (Arc<Acceptance>, Forwarded);

/// Makes sure that accepted transfers reach their shards. It never returns.
pub async fn follow_up(gateway: &Gateway) {
    join_all(
        gateway
            .shards
            .iter()
            .map(|shard| run(shard, &gateway.ended)),
    )
    .await;
}

/// Follows up one shard's acceptances, round after round. It never returns.
async fn run(shard: &Shard, ended: &Ended) {
    let (mut gossip_time, mut last_handover) = (MIN_GOSSIP_TIME, Instant::now());
    loop {
        sleep(ROUND_PAUSE).await;
        if round(shard, ended, gossip_time).await {
            gossip_time = (2 * gossip_time).min(MAX_GOSSIP_TIME);
            last_handover = Instant::now();
        } else if last_handover.elapsed() >= MEMORY {
            gossip_time = MIN_GOSSIP_TIME;
        }
    }
}

/// Checks one sample of acceptances, and says whether any were sent to another validator.
async fn round(shard: &Shard, ended: &Ended, gossip_time: Duration) -> bool {
    let due = shard.acceptances.older_than(gossip_time);
    let samples = draw(&due, REQUESTS_PER_ROUND.div_ceil(shard.faults.max(1)));
    let answers = join_all(
        samples
            .iter()
            .map(|sample| has_spread(shard, ended, sample)),
    )
    .await;
    let mut done: HashSet<_> = due.iter().map(|acceptance| acceptance.number).collect();
    let mut unheard = BTreeMap::<_, Vec<_>>::new();
    for ((acceptance, transfer), has_spread) in samples.into_iter().zip(answers) {
        match has_spread {
            Some(true) => {}
            Some(false) => {
                (unheard.entry(acceptance.validator).or_default()).push((acceptance, transfer))
            }
            None => drop(done.remove(&acceptance.number)),
        }
    }

    let mut has_handed_over = false;
    for (validator, samples) in unheard {
        shard.leave(validator, "accepts what its peers never hear of");
        // The samples go first: peers that have no room for these are not sent thousands more.
        let transfers: Vec<_> = samples.iter().map(|(_, transfer)| *transfer).collect();
        let tried = forward(shard, &transfers, Attempt::taking_over(&samples[0].0)).await;
        let is_taken = tried.results.iter().any(Result::is_ok);
        for ((acceptance, _), result) in samples.iter().zip(tried.results) {
            if result.is_err_and(|refusal| refusal.retryable) {
                done.remove(&acceptance.number);
            }
        }
        if is_taken {
            let mut accepted = shard.acceptances.older_than(Duration::ZERO);
            accepted.retain(|acceptance| acceptance.validator == validator);
            hand_over(shard, &accepted).await;
            done.extend(accepted.iter().map(|acceptance| acceptance.number));
            has_handed_over = true;
        }
    }
    (shard.acceptances).forget(|it| done.contains(&it.number) || it.accepted.elapsed() > MEMORY);
    has_handed_over
}

/// Draws the transfers to check. Each request is as likely as any other, so a wallet's is not lost
/// among a load's arrays.
fn draw(acceptances: &[Arc<Acceptance>], count: usize) -> Vec<Sample> {
    let (mut random, mut acceptances) = (rand::rng(), acceptances.to_vec());
    acceptances.shuffle(&mut random);
    let from_each = count.div_ceil(acceptances.len().max(1));
    let samples = acceptances.iter().flat_map(|acceptance| {
        let transfers = acceptance.transfers.sample(&mut random, from_each);
        transfers.map(|transfer| (acceptance.clone(), *transfer))
    });
    samples.take(count).collect()
}

/// Whether f other validators know the transfer, so that an honest one has it. `None` if too few
/// answer.
async fn has_spread(shard: &Shard, ended: &Ended, (acceptance, transfer): &Sample) -> Option<bool> {
    if ended.contains(&transfer.id) {
        return Some(true);
    }
    let call = status_call(RequestId::default(), transfer.id);
    let mut others = shard.readers.now();
    others.retain(|validator| *validator != acceptance.validator);
    let (mut fan_out, mut witnesses) = (FanOut::in_order(shard, &call, shard.faults, others), 0);
    while let Some((_, reply)) = fan_out.next().await {
        witnesses += usize::from(reply.is_some());
        if witnesses >= shard.faults {
            return Some(true);
        }
    }
    (fan_out.deniers().len() > shard.faults).then_some(false)
}

/// Sends one validator's acceptances to its peers, in order and once. What a full shard refuses
/// then is left to its senders, who have to keep a transfer until it has left `pending`.
async fn hand_over(shard: &Shard, acceptances: &[Arc<Acceptance>]) {
    let Some(freshest) = acceptances
        .iter()
        .min_by_key(|acceptance| acceptance.handovers)
    else {
        return;
    };
    let transfers: Vec<_> = (acceptances.iter().flat_map(|it| &it.transfers).copied()).collect();
    for array in transfers.chunks(MAX_TRANSFERS_PER_REQUEST) {
        forward(shard, array, Attempt::taking_over(freshest)).await;
    }
}
