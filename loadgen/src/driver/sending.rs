//! One timed run: the loop that connects a [`Tracker`] to the gateway.

use std::{panic, time::Duration};

use futures_util::{StreamExt, stream};
use proxima_client::{
    Client, ClientError, Failure,
    api::{BlockOutcomes, ErrorCode, ShardInfo, Submission},
};
use proxima_ledger::{Height, ShardId};
use proxima_trace::TraceError;
use tokio::{
    sync::mpsc,
    task::JoinSet,
    time::{Instant, MissedTickBehavior, interval, sleep, timeout},
};

use super::{
    RETRY_PAUSE,
    clock::Clock,
    gauges::{self, Sample},
    inquiry::{Fate, LOOKUPS_AT_ONCE, Sweep, inquire},
    signing::Jobs,
};
use crate::{
    Stop,
    tracker::{Answer, Job, Request, TICK, Tracker, refusal},
};

/// How long an interrupted run waits for what it has sent.
const INTERRUPTED_WAIT: Duration = Duration::from_secs(2);
const PROGRESS_EVERY: Duration = Duration::from_millis(100);
const POLL_WAIT: Duration = Duration::from_secs(2);
const MAX_UNREAD_PAGES: usize = 64;

/// What following a shard has brought.
enum Arrival {
    /// A page, and when it arrived.
    Page(ShardId, Instant, Vec<BlockOutcomes>),
    Sample(ShardId, Sample),
    /// The shard's blocks up to this one were pruned before they were read.
    Missed(ShardId, Height),
}

/// What a run is sent to, and under what.
pub(super) struct Sender<'a> {
    pub client: &'a Client,
    /// The shards' last blocks before the run.
    pub heights: &'a [Height],
    /// The shards whose gauges are sampled.
    pub sampled: &'a [ShardInfo],
    pub clock: &'a Clock,
    pub patience: Duration,
    pub stop: &'a Stop,
}

/// Starts the run's time and sends `jobs`. `progress` is told the number finished and the time
/// elapsed.
pub(super) async fn drive(
    sender: &Sender<'_>,
    tracker: &mut Tracker,
    mut jobs: Jobs,
    progress: &(dyn Fn(u64, Duration) + Sync),
) -> Result<(), TraceError> {
    let Sender {
        client,
        heights,
        clock,
        ..
    } = *sender;
    let (pages, mut arrivals) = mpsc::channel(MAX_UNREAD_PAGES);
    let mut followers = JoinSet::new();
    for (shard, height) in (0..).map(ShardId).zip(heights) {
        followers.spawn(follow(client.clone(), shard, *height, pages.clone()));
    }
    for info in sender.sampled {
        let (shard, arrivals) = (info.shard, pages.clone());
        // A sample that finds no room is only a gap in a chart.
        let hand_on = move |sample| drop(arrivals.try_send(Arrival::Sample(shard, sample)));
        followers.spawn(gauges::sample(client.clone(), info.clone(), hand_on));
    }
    let mut requests = JoinSet::new();
    let (start, mut ticks) = (Instant::now(), interval(TICK));
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    let (mut next_progress, mut excused, mut ends_at) = (Duration::ZERO, clock.paused(), None);
    let (mut sweep, mut shut_out) = (Sweep::new(client, heights.len()), clock.shut_out());
    while !tracker.is_complete(start.elapsed()) {
        tokio::select! {
            biased;
            Some(arrival) = arrivals.recv() => match arrival {
                Arrival::Page(shard, arrived, blocks) => {
                    blocks.iter().for_each(|block| tracker.observed_block(arrived - start, shard, block));
                }
                Arrival::Sample(shard, it) => tracker.sampled(it.at - start, shard, it.mempool, it.backlog),
                Arrival::Missed(shard, through) => sweep.note_missed(shard, through),
            },
            Some(done) = requests.join_next() => {
                let (request, answers): (Request, Vec<Answer>) =
                    done.unwrap_or_else(|error| panic::resume_unwind(error.into_panic()));
                tracker.answered(start.elapsed(), &request, &answers);
            }
            _ = ticks.tick() => {
                let now = start.elapsed();
                if let paused = clock.paused() && paused > excused {
                    tracker.excuse_pause(paused - std::mem::replace(&mut excused, paused));
                }
                if let total = clock.shut_out() && total > shut_out {
                    tracker.excuse(total - std::mem::replace(&mut shut_out, total));
                }
                sweep.advance(tracker, now);
                if sender.stop.is_requested() {
                    tracker.interrupt();
                    if now >= *ends_at.get_or_insert(now + INTERRUPTED_WAIT) {
                        break;
                    }
                } else if tracker.is_stalled(now) {
                    requests.abort_all();
                    look_up(sender, tracker, start).await;
                    break;
                }
                while tracker.wants_job(now) && let Some(order) = jobs.take()? {
                    tracker.schedule_order(now, order);
                }
                for request in tracker.tick(now) {
                    requests.spawn(submit(client.clone(), request));
                }
                if now >= next_progress {
                    progress(tracker.finished(), now);
                    next_progress = now + PROGRESS_EVERY;
                }
            }
        }
    }
    progress(tracker.finished(), start.elapsed());
    Ok(())
}

/// Reads a shard's outcomes after `height`, through any outage, until the run ends.
async fn follow(client: Client, shard: ShardId, mut height: Height, pages: mpsc::Sender<Arrival>) {
    loop {
        let arrival = match client.shard_outcomes(shard, height.next(), POLL_WAIT).await {
            Ok(page) => {
                let Some(last) = page.blocks.last() else {
                    sleep(TICK).await;
                    continue;
                };
                height = last.height;
                Arrival::Page(shard, Instant::now(), page.blocks)
            }
            Err(error) => {
                let Some(last) = error.last_pruned_block() else {
                    sleep(RETRY_PAUSE).await;
                    continue;
                };
                height = last.max(height.next());
                Arrival::Missed(shard, height)
            }
        };
        if pages.send(arrival).await.is_err() {
            return;
        }
    }
}

async fn submit(client: Client, request: Request) -> (Request, Vec<Answer>) {
    let batch = request.jobs.iter().map(|job| Submission {
        signed: job.signed,
        hint: job.hint,
    });
    let answers = match client.submit_all(&batch.collect::<Vec<_>>()).await {
        Ok(results) => (results.iter())
            .map(|result| match result {
                // Nobody else has the key, so this very transfer used the nonce, in a pruned block.
                Err(error) if error.code != ErrorCode::NonceUsed => refusal(error),
                _ => Answer::Accepted,
            })
            .collect(),
        Err(error) => vec![Answer::Later(cause(&error)); request.jobs.len()],
    };
    (request, answers)
}

/// A request that fails as a whole says nothing about any one transfer, so all are tried again.
fn cause(error: &ClientError) -> &'static str {
    match &error.failure {
        Failure::Refused { error, .. } => error.code.as_str(),
        Failure::Unreachable(_) => "unreachable",
        Failure::Timeout(_) => "timeout",
        Failure::Limited { .. } => "rate_limit",
        _ => "bad_answer",
    }
}

/// Gives up waiting and asks after each straggler, for as long as answers keep coming.
async fn look_up(sender: &Sender<'_>, tracker: &mut Tracker, start: Instant) {
    let Sender { client, clock, .. } = *sender;
    let ask = |job: Job| async move {
        let paused = clock.paused();
        match inquire(client, job).await {
            // It may have timed out only because this process stood still.
            Err(_) if clock.paused() > paused => (job.id, inquire(client, job).await),
            answer => (job.id, answer),
        }
    };
    let stragglers = tracker.give_up().into_iter();
    let stragglers: Vec<_> = stragglers.filter_map(|id| tracker.job(id)).collect();
    let mut answers = stream::iter(stragglers)
        .map(ask)
        .buffer_unordered(LOOKUPS_AT_ONCE);
    let mut last_answer = clock.now();
    while clock.now() < last_answer + sender.patience && !sender.stop.is_requested() {
        let (id, found) = match timeout(RETRY_PAUSE, answers.next()).await {
            Ok(None) => break,
            Ok(Some((id, Ok(found)))) => (id, found),
            Ok(Some((_, Err(_)))) | Err(_) => continue,
        };
        last_answer = clock.now();
        match found {
            Fate::Known(known) => match known.status.recorded() {
                Some(status) => tracker.observed(start.elapsed(), id, status),
                None => tracker.known(id),
            },
            Fate::Pruned => tracker.pruned(start.elapsed(), id),
            Fate::Unknown => {}
        }
    }
}
