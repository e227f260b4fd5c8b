//! Admits users' transfers to the mempool. Signatures are verified first, off the actor's thread,
//! and then the replica decides.

use std::sync::Arc;

use proxima_api::{self as api, ApiError, ErrorCode};
use proxima_ledger::{Height, TransferId, TransferVerifier};
use proxima_replica::{Refusal, Submission};
use proxima_service::http::{Answer, HttpError};
use tokio::{
    sync::{mpsc, oneshot},
    task::spawn_blocking,
};

use crate::{
    actor::{Request, Verdicts},
    readiness::Readiness,
};

/// Waiting frames or requests are taken into one batch until it has this many transfers.
pub const VERIFIED_TOGETHER: usize = 1024;
/// Requests of each size that are waiting to be verified. A connection has one at a time, so by
/// default no client can fill this. Their bytes are bounded by the budget for bodies.
const MAX_QUEUED_SUBMISSIONS: usize = 4096;
/// A request with more transfers than this queues apart, so that wallets never wait behind bulk.
const MAX_SMALL_TRANSFERS: usize = 16;

/// What became of one request's transfers.
pub struct AdmissionResult {
    pub results: Vec<Result<TransferId, ApiError>>,
    /// The replica's height when it judged them.
    pub height: Height,
}

struct Job {
    submissions: Vec<api::Submission>,
    reply: oneshot::Sender<Answer<AdmissionResult>>,
}

/// The handle through which the API queues transfers for admission.
pub struct Admission {
    small: mpsc::Sender<Job>,
    large: mpsc::Sender<Job>,
}

impl Admission {
    pub async fn judge(&self, submissions: Vec<api::Submission>) -> Answer<AdmissionResult> {
        let (reply, judgement) = oneshot::channel();
        let queue = match submissions.len() {
            ..=MAX_SMALL_TRANSFERS => &self.small,
            _ => &self.large,
        };
        (queue.try_send(Job { submissions, reply })).map_err(|_| {
            HttpError::new(ErrorCode::PoolFull, "too many submissions are in progress")
        })?;
        (judgement.await)
            .unwrap_or_else(|_| Err(HttpError::unavailable("this validator is stopping")))
    }
}

/// The queues, and the task that works them off until the actor stops.
pub fn open(
    verifier: Arc<TransferVerifier>,
    actor: mpsc::Sender<Request>,
    readiness: Arc<Readiness>,
) -> (Admission, impl Future<Output = ()>) {
    let (small, mut queued_small) = mpsc::channel(MAX_QUEUED_SUBMISSIONS);
    let (large, mut queued_large) = mpsc::channel(MAX_QUEUED_SUBMISSIONS);
    let task = async move {
        loop {
            let first = tokio::select! {
                biased;
                Some(job) = queued_small.recv() => job,
                Some(job) = queued_large.recv() => job,
                else => break,
            };
            // Each queue gets a batch in every round, so neither can starve the other.
            for (first, queued) in [(Some(first), &mut queued_small), (None, &mut queued_large)] {
                let jobs = gather(first, queued, &readiness);
                if !jobs.is_empty() && admit(jobs, verifier.clone(), &actor).await.is_none() {
                    return;
                }
            }
        }
    };
    (Admission { small, large }, task)
}

/// Collects waiting requests into one batch. One batch is in the mempool before the next is
/// gathered. So under overload the mempool is seen to be full, and the requests behind are refused,
/// before any of their signatures is checked.
fn gather(
    mut first: Option<Job>,
    queued: &mut mpsc::Receiver<Job>,
    readiness: &Readiness,
) -> Vec<Job> {
    let (mut jobs, mut count) = (Vec::new(), 0);
    while count < VERIFIED_TOGETHER
        && let Some(job) = first.take().or_else(|| queued.try_recv().ok())
    {
        match readiness.check_admitting() {
            Err(refusal) => drop(job.reply.send(Err(refusal))),
            Ok(()) if job.reply.is_closed() => {}
            Ok(()) => {
                count += job.submissions.len();
                jobs.push(job);
            }
        }
    }
    jobs
}

async fn admit(
    jobs: Vec<Job>,
    verifier: Arc<TransferVerifier>,
    actor: &mpsc::Sender<Request>,
) -> Option<()> {
    let all = || jobs.iter().flat_map(|job| &job.submissions);
    let signed: Vec<_> = all().map(|submission| submission.signed).collect();
    let checked = (spawn_blocking(move || verifier.verify_all(&signed)).await).ok()?;
    let valid = checked
        .iter()
        .zip(all())
        .filter_map(|(checked, submission)| {
            Some(Submission {
                transfer: checked.ok()?,
                hint: submission.hint,
            })
        });
    let (reply, verdicts) = oneshot::channel();
    actor
        .send(Request::Admit(valid.collect(), reply))
        .await
        .ok()?;
    let Verdicts { answers, height } = verdicts.await.ok()?;

    let mut answers = answers.into_iter();
    let mut results = checked.into_iter().filter_map(|checked| match checked {
        Ok(transfer) => Some(
            answers
                .next()?
                .map(|()| transfer.transfer_id())
                .map_err(explain),
        ),
        Err(error) => Some(Err(error.into())),
    });
    for job in jobs {
        let results = results.by_ref().take(job.submissions.len()).collect();
        let _ = job.reply.send(Ok(AdmissionResult { results, height }));
    }
    Some(())
}

fn explain(refusal: Refusal) -> ApiError {
    let code = match refusal {
        Refusal::WrongShard(_) => ErrorCode::WrongShard,
        Refusal::UnknownSender | Refusal::Unfunded { .. } => ErrorCode::Unfunded,
        Refusal::NonceUsed { .. } => ErrorCode::NonceUsed,
        Refusal::NonceTaken => ErrorCode::NonceTaken,
        Refusal::NonceTooFar { .. } => ErrorCode::NonceTooFar,
        Refusal::PoolFull => ErrorCode::PoolFull,
        Refusal::LaneBacklog(_) => ErrorCode::LaneBacklog,
        Refusal::Syncing => ErrorCode::Syncing,
    };
    ApiError::new(code, refusal)
}
