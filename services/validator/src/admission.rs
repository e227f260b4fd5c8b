//! From users' transfers to the pool: signatures first, off the actor's thread, then the replica.

use std::sync::Arc;

use proxima_client::api::{self, ApiError, ErrorCode};
use proxima_ledger::{
    ChainId, Height, SignedTransfer, TransferError, TransferId, VerifiedTransfer,
};
use proxima_service::http::{Answer, HttpError};
use tokio::sync::{mpsc, oneshot};

use crate::{
    actor::{Request, Verdicts},
    replica::{Refusal, Submission},
    running::Vitals,
};

/// Waiting frames or requests are taken into one batch until it has this many transfers.
pub const VERIFIED_TOGETHER: usize = 1024;
/// Requests that are waiting to be verified. Their size is bounded by the budget for bodies.
const MAX_QUEUED_SUBMISSIONS: usize = 512;

/// `None` if the node is stopping.
pub async fn verify(
    transfers: Vec<SignedTransfer>,
    chain: ChainId,
) -> Option<Vec<Result<VerifiedTransfer, TransferError>>> {
    tokio::task::spawn_blocking(move || SignedTransfer::verify_all(&transfers, chain))
        .await
        .ok()
}

/// What became of one request's transfers.
pub struct Judgement {
    pub results: Vec<Result<TransferId, ApiError>>,
    /// The replica's height when it judged them.
    pub height: Height,
}

struct Job {
    submissions: Vec<api::Submission>,
    reply: oneshot::Sender<Answer<Judgement>>,
}

/// The API's end of the queue.
pub struct Admission(mpsc::Sender<Job>);

impl Admission {
    pub async fn judge(&self, submissions: Vec<api::Submission>) -> Answer<Judgement> {
        let (reply, judgement) = oneshot::channel();
        (self.0.try_send(Job { submissions, reply })).map_err(|_| {
            HttpError::new(ErrorCode::PoolFull, "too many submissions are in progress")
        })?;
        (judgement.await)
            .unwrap_or_else(|_| Err(HttpError::unavailable("this validator is stopping")))
    }
}

/// The queue, and the task that works it off until the actor stops.
pub fn open(
    chain: ChainId,
    actor: mpsc::Sender<Request>,
    vitals: Arc<Vitals>,
) -> (Admission, impl Future<Output = ()>) {
    let (queue, mut queued) = mpsc::channel(MAX_QUEUED_SUBMISSIONS);
    let task = async move {
        while let Some(jobs) = gather(&mut queued, &vitals).await {
            if admit(jobs, chain, &actor).await.is_none() {
                break;
            }
        }
    };
    (Admission(queue), task)
}

/// One batch is in the pool before the next is gathered. So under overload the pool is seen to be
/// full, and the requests behind are refused, before any of their signatures is checked.
async fn gather(queued: &mut mpsc::Receiver<Job>, vitals: &Vitals) -> Option<Vec<Job>> {
    let (mut jobs, mut count) = (Vec::new(), 0);
    while count < VERIFIED_TOGETHER {
        let job = match queued.try_recv() {
            Ok(job) => job,
            Err(_) if jobs.is_empty() => queued.recv().await?,
            Err(_) => break,
        };
        match vitals.check_admitting() {
            Err(refusal) => drop(job.reply.send(Err(refusal))),
            Ok(()) if job.reply.is_closed() => {}
            Ok(()) => {
                count += job.submissions.len();
                jobs.push(job);
            }
        }
    }
    Some(jobs)
}

async fn admit(jobs: Vec<Job>, chain: ChainId, actor: &mpsc::Sender<Request>) -> Option<()> {
    let all = || jobs.iter().flat_map(|job| &job.submissions);
    let checked = verify(all().map(|submission| submission.signed).collect(), chain).await?;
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
        let _ = job.reply.send(Ok(Judgement { results, height }));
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
