//! Admits users' transfers to the mempool. Signatures are verified first, off the actor's thread,
//! and then the replica decides.

use std::sync::Arc;

use proxima_api::{self as api, ApiError, ErrorCode};
use proxima_ledger::{Height, TransferError, TransferId, TransferVerifier, VerifiedTransfer};
use proxima_replica::{Refusal, Submission};
use proxima_service::http::{Answer, HttpError};
use tokio::{
    sync::{Semaphore, mpsc, oneshot},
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
    /// One small request at a time skips its queue, which saves four switches between threads.
    /// Those that come meanwhile still share a batch.
    shortcut: Semaphore,
    verifier: Arc<TransferVerifier>,
    actor: mpsc::Sender<Request>,
    readiness: Arc<Readiness>,
}

impl Admission {
    pub async fn judge(&self, submissions: Vec<api::Submission>) -> Answer<AdmissionResult> {
        let stopping = || HttpError::unavailable("this validator is stopping");
        if submissions.len() <= MAX_SMALL_TRANSFERS
            && self.small.capacity() == MAX_QUEUED_SUBMISSIONS
            && let Ok(_turn) = self.shortcut.try_acquire()
        {
            self.readiness.check_admitting()?;
            let signed: Vec<_> = submissions.iter().map(|each| each.signed).collect();
            let checked = self.verifier.verify_all(&signed);
            let result = ask_replica(&self.actor, checked, submissions.iter()).await;
            return result.ok_or_else(stopping);
        }
        let (reply, judgement) = oneshot::channel();
        let queue = match submissions.len() {
            ..=MAX_SMALL_TRANSFERS => &self.small,
            _ => &self.large,
        };
        (queue.try_send(Job { submissions, reply })).map_err(|_| {
            HttpError::new(ErrorCode::PoolFull, "too many submissions are in progress")
        })?;
        judgement.await.unwrap_or_else(|_| Err(stopping()))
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
    let admission = Admission {
        small,
        large,
        shortcut: Semaphore::new(1),
        verifier: verifier.clone(),
        actor: actor.clone(),
        readiness: readiness.clone(),
    };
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
    (admission, task)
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
    let AdmissionResult { results, height } = ask_replica(actor, checked, all()).await?;
    let mut results = results.into_iter();
    for job in jobs {
        let results = results.by_ref().take(job.submissions.len()).collect();
        let _ = job.reply.send(Ok(AdmissionResult { results, height }));
    }
    Some(())
}

/// Has the replica judge those that verified. `None` if the actor has stopped.
async fn ask_replica(
    actor: &mpsc::Sender<Request>,
    checked: Vec<Result<VerifiedTransfer, TransferError>>,
    submissions: impl Iterator<Item = &api::Submission>,
) -> Option<AdmissionResult> {
    let valid = (checked.iter().zip(submissions)).filter_map(|(checked, submission)| {
        Some(Submission {
            transfer: checked.ok()?,
            hint: submission.hint,
        })
    });
    let (reply, verdicts) = oneshot::channel();
    let request = Request::Admit(valid.collect(), reply);
    actor.send(request).await.ok()?;
    let Verdicts { answers, height } = verdicts.await.ok()?;

    let mut answers = answers.into_iter();
    let results = checked.into_iter().filter_map(|checked| match checked {
        Ok(transfer) => Some(
            answers
                .next()?
                .map(|()| transfer.transfer_id())
                .map_err(explain),
        ),
        Err(error) => Some(Err(error.into())),
    });
    let results = results.collect();
    Some(AdmissionResult { results, height })
}

fn explain(refusal: Refusal) -> ApiError {
    let code = match refusal {
        Refusal::WrongShard(_) => ErrorCode::WrongShard,
        Refusal::UnknownSender | Refusal::Unfunded { .. } => ErrorCode::Unfunded,
        Refusal::NonceUsed { .. } => ErrorCode::NonceUsed,
        Refusal::NonceTaken => ErrorCode::NonceTaken,
        Refusal::NonceTooFar { .. } => ErrorCode::NonceTooFar,
        Refusal::PoolFull => ErrorCode::PoolFull,
        Refusal::LaneBacklog(_) | Refusal::LaneClosed(_) => ErrorCode::LaneBacklog,
        Refusal::Syncing => ErrorCode::Syncing,
    };
    ApiError::new(code, refusal)
}
