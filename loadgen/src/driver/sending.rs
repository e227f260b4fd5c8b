//! One timed run: the loop that connects a [`Tracker`] to the gateway.

use std::{panic, time::Duration};

use futures_util::{StreamExt, stream};
use proxima_client::{
    Client, ClientError, Failure,
    api::{ApiError, BlockOutcomes, ErrorCode, Submission},
};
use proxima_ledger::{Height, ShardId, Status};
use proxima_trace::TraceError;
use tokio::{
    sync::mpsc,
    task::JoinSet,
    time::{Instant, MissedTickBehavior, interval, sleep, timeout},
};

use super::{RETRY_PAUSE, signing::Jobs};
use crate::{
    tracker::{Answer, Request, Tally, Tracker},
    workload::Workload,
};

const TICK: Duration = Duration::from_millis(5);
const PROGRESS_EVERY: Duration = Duration::from_millis(100);
const POLL_WAIT: Duration = Duration::from_secs(2);
const MAX_UNREAD_PAGES: usize = 64;
const LOOKUPS_AT_ONCE: usize = 16;

/// A page of outcomes, and when it arrived.
type Arrival = (Instant, Vec<BlockOutcomes>);

/// Starts the clock and sends `jobs`. `heights` are the shards' last blocks before the run, and
/// `progress` is told the number finished and the time elapsed.
pub(super) async fn drive(
    client: &Client,
    workload: &Workload,
    mut jobs: Jobs,
    heights: &[Height],
    progress: &(dyn Fn(u64, Duration) + Sync),
) -> Result<Tally, TraceError> {
    let mut tracker = Tracker::new(workload.plan(), workload.shards());
    let (pages, mut arrivals) = mpsc::channel(MAX_UNREAD_PAGES);
    let mut followers = JoinSet::new();
    for (shard, height) in (0..).map(ShardId).zip(heights) {
        followers.spawn(follow(client.clone(), shard, *height, pages.clone()));
    }
    let mut requests = JoinSet::new();
    let (start, mut ticks) = (Instant::now(), interval(TICK));
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    let mut next_progress = Duration::ZERO;
    while !tracker.is_complete(start.elapsed()) {
        tokio::select! {
            biased;
            Some((arrived, blocks)) = arrivals.recv() => {
                observe(&mut tracker, arrived - start, blocks);
            }
            Some(done) = requests.join_next() => {
                let (request, answers): (Request, Vec<Answer>) =
                    done.unwrap_or_else(|error| panic::resume_unwind(error.into_panic()));
                tracker.answered(start.elapsed(), &request, &answers);
            }
            _ = ticks.tick() => {
                let now = start.elapsed();
                if tracker.is_stalled(now) {
                    requests.abort_all();
                    look_up(client, &mut tracker, start, workload.plan().patience).await;
                    break;
                }
                while tracker.wants_job(now) && let Some(job) = jobs.take()? {
                    tracker.schedule(now, job);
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
    Ok(tracker.finish())
}

/// Reads a shard's outcomes after `height`, through any outage, until the run ends.
async fn follow(client: Client, shard: ShardId, mut height: Height, pages: mpsc::Sender<Arrival>) {
    loop {
        let page = client.shard_outcomes(shard, height.next(), POLL_WAIT).await;
        let blocks = page.map(|page| page.blocks);
        match blocks.as_deref().map(<[_]>::last) {
            Ok(Some(last)) => height = last.height,
            Ok(None) => sleep(TICK).await,
            Err(_) => sleep(RETRY_PAUSE).await,
        }
        if let Ok(blocks) = blocks
            && pages.send((Instant::now(), blocks)).await.is_err()
        {
            return;
        }
    }
}

fn observe(tracker: &mut Tracker, now: Duration, blocks: Vec<BlockOutcomes>) {
    for block in blocks {
        let by_status = [
            (Status::Settled, block.settled),
            (Status::Refunded, block.refunded),
            (Status::Rejected, block.rejected),
        ];
        for (status, ids) in by_status {
            for id in ids {
                tracker.observed(now, id, status);
            }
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
            .map(|result| result.as_ref().map_or_else(refusal, |_| Answer::Accepted))
            .collect(),
        Err(error) => vec![Answer::Later(cause(&error)); request.jobs.len()],
    };
    (request, answers)
}

fn refusal(error: &ApiError) -> Answer {
    // Every sender has been funded, so a validator that says otherwise is only behind.
    let passing = matches!(error.code, ErrorCode::Unfunded | ErrorCode::Internal);
    match error.retryable || passing {
        true => Answer::Later(error.code.as_str()),
        false => Answer::Never(error.code.as_str()),
    }
}

/// A request that fails as a whole says nothing about any one transfer, so all are tried again.
fn cause(error: &ClientError) -> &'static str {
    match &error.failure {
        Failure::Refused { error, .. } => error.code.as_str(),
        Failure::Unreachable(_) => "unreachable",
        Failure::Timeout(_) => "timeout",
        _ => "bad_answer",
    }
}

/// Gives up waiting and asks after each straggler, for as long as answers keep coming.
async fn look_up(client: &Client, tracker: &mut Tracker, start: Instant, patience: Duration) {
    let ask = |id| async move { (id, client.transfer(id).await) };
    let mut answers = stream::iter(tracker.give_up())
        .map(ask)
        .buffer_unordered(LOOKUPS_AT_ONCE);
    let mut last_answer = Instant::now();
    while last_answer.elapsed() < patience
        && let Ok(Some((id, answer))) = timeout(patience, answers.next()).await
    {
        let Ok(found) = answer else { continue };
        last_answer = Instant::now();
        match found.map(|found| found.status.recorded()) {
            Some(Some(status)) => tracker.observed(start.elapsed(), id, status),
            Some(None) => tracker.known(id),
            None => {}
        }
    }
}
