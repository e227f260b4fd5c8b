//! Checks a running network from outside, trusting genesis and nothing else.
//!
//! `window` judges what each validator serves, `replay` executes it in an order that keeps the
//! cut consistent, and `in_flight` follows batches and debits beside it. All three are pure;
//! `validators` asks the network, through a [`ValidatorSource`]. To audit over HTTP, call
//! `proxima_client::audit::audit`.

mod in_flight;
mod replay;
mod report;
mod source;
mod validators;
mod window;

use std::{
    hash::{BuildHasher, RandomState},
    sync::Arc,
    time::Duration,
};

use futures_util::future::join_all;
use proxima_ledger::{Chain, State, exchange::BatchId};
use tokio::time::{Instant, sleep};

use replay::Replay;
pub use report::{Finding, FindingKind, MAX_FINDINGS_OF_A_KIND, Report, Totals};
pub use source::{RequestError, ValidatorSource};
use validators::{AuditedShard, RETRY_PAUSE};

/// How often an audit starts, if blocks are pruned before it has read them.
const MAX_STARTS: u32 = 4;

/// How hard an audit tries.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// How long to wait for a validator's status, for a busy validator, and for a block that
    /// another shard has shown to be final.
    pub patience: Duration,
    /// The accounts of each shard whose balances its validators are asked for.
    pub sampled_accounts: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            patience: Duration::from_secs(10),
            sampled_accounts: 64,
        }
    }
}

/// Every shard's state at some earlier time, each from genesis or a verified snapshot.
#[derive(Clone, Debug)]
pub struct Baseline(Vec<State>);

/// Where an audit's replay begins. If the blocks after it get pruned, it begins again later.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Start {
    /// At genesis, or where history is gone at the earliest snapshot that has all its blocks.
    Earliest,
    /// At the newest snapshots.
    Newest,
    From(Baseline),
}

/// Fetches every shard's newest snapshot.
pub async fn baseline<S: ValidatorSource>(
    chain: Arc<Chain>,
    validators: &[Vec<S>],
    options: Options,
) -> Baseline {
    let mut shards = open(&chain, validators, options).await;
    Baseline(opening_states(&mut shards, Start::Newest).await)
}

/// Audits a network, idle or under load, through its `validators` by shard and index. `chain` must
/// not come from that network. Whatever goes wrong, a node out of reach too, is in the report.
pub async fn audit<S: ValidatorSource>(
    chain: Arc<Chain>,
    validators: &[Vec<S>],
    options: Options,
    mut start: Start,
) -> Report {
    let mut report = Report::new(&chain);
    let mut shards = open(&chain, validators, options).await;
    let mut starts = 0;
    let mut replay = loop {
        let next_start = match start {
            Start::From(_) => Start::Earliest,
            Start::Earliest | Start::Newest => Start::Newest,
        };
        let states = opening_states(&mut shards, start).await;
        let mut replay = Replay::new(states);
        report.totals = Report::new(&chain).totals;
        align(&mut replay, &mut shards, options, &mut report).await;
        (start, starts) = (next_start, starts + 1);
        if !shards.iter().any(|shard| shard.is_pruned) {
            break replay;
        }
        if starts == MAX_STARTS {
            let message = "blocks are pruned faster than they can be read; raise --retain-blocks";
            report.add(FindingKind::Unreachable.because(message));
            break replay;
        }
    };

    // Only a replay knows which accounts exist. Under load the answers are of later heights than
    // it has reached, so it goes on to those before they are compared.
    let salt = RandomState::new().hash_one(0);
    let mut answers = Vec::new();
    for audited in &mut shards {
        let sample = replay.sample(audited.shard(), options.sampled_accounts, salt);
        answers.extend(audited.ask_balances(&sample).await);
    }
    catch_up(&mut replay, &mut shards, &mut report).await;

    for audited in shards {
        let start = replay.start_of(audited.shard());
        audited.conclude(start, &mut report);
    }
    replay.compare_balances(&answers, &mut report);
    replay.conclude(&mut report);
    report
}

async fn open<S: ValidatorSource>(
    chain: &Arc<Chain>,
    validators: &[Vec<S>],
    options: Options,
) -> Vec<AuditedShard<S>> {
    let mut shards: Vec<_> = (chain.shards())
        .map(|shard| {
            let nodes = validators
                .get(usize::from(shard.0))
                .map_or(&[][..], Vec::as_slice);
            AuditedShard::new(chain.clone(), shard, nodes, options.patience)
        })
        .collect();
    join_all(shards.iter_mut().map(AuditedShard::read_opening_claim)).await;
    shards
}

async fn opening_states(
    shards: &mut [AuditedShard<impl ValidatorSource>],
    start: Start,
) -> Vec<State> {
    let wants_newest = matches!(start, Start::Newest);
    let mut states = Vec::new();
    match start {
        Start::From(Baseline(given)) if given.len() == shards.len() => states = given,
        _ => {
            for shard in shards.iter_mut() {
                states.extend(shard.opening_state(wants_newest).await);
            }
        }
    }
    for (shard, state) in shards.iter_mut().zip(&states) {
        shard.check_opening_tips(state);
        shard.is_pruned = false;
    }
    states
}

/// Replays to the claimed heights, and on until the cut is consistent. A batch that was under way
/// when the snapshots were made is by then applied, or still in its source's outbox.
async fn align(
    replay: &mut Replay,
    shards: &mut [AuditedShard<impl ValidatorSource>],
    options: Options,
    report: &mut Report,
) {
    catch_up(replay, shards, report).await;
    let mut deadline = Instant::now() + options.patience;
    while !replay.is_aligned() && !replay.has_halted() {
        if Instant::now() >= deadline {
            let unseen = replay.in_flight.unseen_batches().into_iter();
            let unseen = unseen.map(|it| (it, "is neither applied nor in its source's outbox"));
            let unemitted = replay.unemitted_batches().into_iter();
            let unemitted =
                unemitted.map(|it| (it, "is applied, and its source has not emitted it"));
            for (BatchId { lane, number }, fault) in unseen.chain(unemitted) {
                let message = format_args!("batch {number} of lane {lane} {fault}");
                report.add(FindingKind::BatchOrigin.because(message));
            }
            return;
        }
        let mut has_found_any = false;
        for first in replay.in_flight.unseen_batches() {
            for batch in shards[usize::from(first.lane.source.0)]
                .undelivered(first)
                .await
            {
                replay.in_flight.adopt(&batch);
                (has_found_any, deadline) = (true, Instant::now() + options.patience);
            }
        }
        if !has_found_any {
            sleep(RETRY_PAUSE).await;
            join_all(shards.iter_mut().map(AuditedShard::renew_claims)).await;
            catch_up(replay, shards, report).await;
        }
    }
}

/// Replays every shard to the greatest height that its validators have claimed so far.
async fn catch_up(
    replay: &mut Replay,
    shards: &mut [AuditedShard<impl ValidatorSource>],
    report: &mut Report,
) {
    for audited in shards.iter() {
        replay.aim_for(audited.shard(), audited.greatest_claim());
    }
    while let Some(need) = replay.advance(report) {
        let audited = &mut shards[usize::from(need.shard.0)];
        let blocks = audited.fetch(need).await;
        if blocks.is_empty() && (audited.is_pruned || !audited.any_left()) {
            replay.halt(need.shard);
        } else {
            replay.supply(need, blocks, report);
        }
    }
}
