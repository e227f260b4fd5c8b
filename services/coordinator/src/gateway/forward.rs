//! Hands transfers to a shard: to one validator, and what that one refuses to its peers.

use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream::FuturesUnordered};
use proxima_api::{Accepted, ApiError, SubmitResult};
use proxima_ledger::TransferId;
use proxima_service::http::{Answer, HttpError, RequestId};
use tokio::{
    sync::MutexGuard,
    time::{sleep, timeout},
};

use super::{
    acceptances::{Acceptance, Forwarded},
    shard::{Shard, is_failure},
};
use crate::upstream::Call;

/// No further validator is tried once a request has taken this many times the failover time.
const FAILOVERS_PER_REQUEST: u32 = 3;
/// A busy validator's peers are asked at most this often, so real overload costs no more traffic.
const RECHECK_INTERVAL: Duration = Duration::from_millis(500);
/// The longest refusal fits.
const MAX_RESULT_BYTES: usize = 4 << 10;

/// Why, and in what form, transfers are being sent.
#[derive(Clone, Copy)]
pub struct Attempt {
    request: RequestId,
    is_array: bool,
    /// The validator that has accepted them to no effect.
    passed_over: Option<usize>,
    handovers: usize,
}

impl Attempt {
    pub fn of(request: RequestId) -> Self {
        Self {
            request,
            is_array: true,
            passed_over: None,
            handovers: 0,
        }
    }

    /// For one transfer that came without an array.
    pub fn alone(self) -> Self {
        Self {
            is_array: false,
            ..self
        }
    }

    /// For the transfers of an acceptance whose validator has kept them to itself.
    pub fn taking_over(acceptance: &Acceptance) -> Self {
        Self {
            passed_over: Some(acceptance.validator),
            handovers: acceptance.handovers + 1,
            ..Self::of(RequestId::default())
        }
    }
}

pub struct Answers {
    /// One for each transfer.
    pub results: Vec<Result<TransferId, ApiError>>,
    /// Whether any validator judged them one by one.
    pub was_read: bool,
}

/// What validators have said of one transfer. One acceptance decides it, and a refusal needs f+1
/// validators.
#[derive(Clone, Default)]
struct Verdict {
    is_accepted: bool,
    refusals: Vec<(usize, ApiError)>,
}

impl Verdict {
    fn is_open(&self, faults: usize) -> bool {
        !self.is_accepted && self.backed_refusal(faults).is_none()
    }

    /// Any two ways of saying "later" agree.
    fn backed_refusal(&self, faults: usize) -> Option<&ApiError> {
        let kind = |refusal: &ApiError| (!refusal.retryable).then_some(refusal.code);
        let refusals = || self.refusals.iter().map(|(_, refusal)| refusal);
        refusals().rfind(|one| refusals().filter(|it| kind(it) == kind(one)).count() > faults)
    }

    fn later(&self) -> Option<&ApiError> {
        let mut refusals = self.refusals.iter().map(|(_, refusal)| refusal);
        refusals.rfind(|refusal| refusal.retryable)
    }
}

/// Asks the shard's validators in turn until each transfer is accepted, or truly refused.
pub async fn forward(shard: &Shard, transfers: &[Forwarded], attempt: Attempt) -> Answers {
    let started = Instant::now();
    let mut verdicts = vec![Verdict::default(); transfers.len()];
    let (mut tried, mut offers) = (Vec::from_iter(attempt.passed_over), FuturesUnordered::new());
    let (mut was_read, mut failure, mut recheck) = (false, None, None);
    let mut needs_another = true;
    loop {
        let untried = || (shard.writers.now().into_iter()).find(|it| !tried.contains(it));
        if needs_another
            && started.elapsed() < FAILOVERS_PER_REQUEST * shard.failover()
            && let Some(validator) = untried()
        {
            tried.push(validator);
            let open = (0..transfers.len()).filter(|it| verdicts[*it].is_open(shard.faults));
            offers.push(offer(shard, validator, transfers, open.collect(), attempt));
        }
        let may_hedge = offers.len() <= shard.faults;
        let offered = tokio::select! {
            biased;
            offered = offers.next() => offered,
            // A validator that stays ready and is slow to answer may be stalling on purpose.
            () = sleep(shard.failover()), if may_hedge => {
                needs_another = may_recheck(shard, &tried, &mut recheck).await;
                if needs_another && let Some(slow) = tried.last() {
                    shard.leave(*slow, "is slow to take transfers");
                }
                continue;
            }
        };
        let Some((validator, positions, answer)) = offered else {
            break;
        };
        needs_another = true;
        let results = match answer {
            Err(error) if is_failure(&error) => {
                shard.leave(validator, "has failed");
                failure = Some((validator, error));
                continue;
            }
            Err(HttpError(refusal)) => vec![Err(refusal); positions.len()],
            Ok(results) => {
                was_read = true;
                results
            }
        };
        let accepted = note(
            shard,
            validator,
            &mut verdicts,
            positions.into_iter().zip(results),
        );
        // Of f+1 validators that accept a transfer, one is honest.
        if !accepted.is_empty() && attempt.handovers < shard.faults {
            let accepted = accepted.into_iter().map(|it| transfers[it]).collect();
            shard
                .acceptances
                .keep(validator, attempt.handovers, accepted);
        }
        let mut open = verdicts.iter().filter(|it| it.is_open(shard.faults));
        if open.clone().next().is_none()
            || (open.all(|it| it.later().is_some())
                && !may_recheck(shard, &tried, &mut recheck).await)
        {
            break;
        }
    }
    let result = |(transfer, verdict): (&Forwarded, &Verdict)| {
        if verdict.is_accepted {
            Ok(transfer.id)
        } else {
            Err((verdict
                .backed_refusal(shard.faults)
                .or(verdict.later())
                .cloned())
            .unwrap_or_else(|| shard.out_of_reach(failure.as_ref()).0))
        }
    };
    Answers {
        results: transfers.iter().zip(&verdicts).map(result).collect(),
        was_read,
    }
}

/// Records a validator's results, and gives the positions that it accepted. The gateway moves away
/// from any validator that had refused one of them.
fn note(
    shard: &Shard,
    validator: usize,
    verdicts: &mut [Verdict],
    results: impl Iterator<Item = (usize, Result<(), ApiError>)>,
) -> Vec<usize> {
    let (mut accepted, mut overruled) = (Vec::new(), Vec::new());
    for (position, result) in results {
        let verdict = &mut verdicts[position];
        match result {
            Ok(()) => {
                verdict.is_accepted = true;
                accepted.push(position);
                overruled.extend(verdict.refusals.drain(..).map(|(refuser, _)| refuser));
            }
            Err(refusal) => verdict.refusals.push((validator, refusal)),
        }
    }
    overruled.sort_unstable();
    overruled.dedup();
    for refuser in overruled {
        shard.leave(refuser, "refuses what its peer takes");
    }
    accepted
}

/// Whether the peers of a busy validator may be asked. One request at a time does so, and holds
/// `recheck` meanwhile. The others wait for what it finds, and follow if it has moved the gateway.
async fn may_recheck<'a>(
    shard: &'a Shard,
    tried: &[usize],
    recheck: &mut Option<MutexGuard<'a, Option<Instant>>>,
) -> bool {
    let has_moved = || !tried.iter().any(|it| shard.writers.starts_with(*it));
    if recheck.is_some() {
        return true;
    }
    let last = timeout(shard.failover() / 2, shard.last_recheck.lock()).await;
    match last {
        _ if has_moved() => true,
        Ok(mut last) if last.is_none_or(|last| last.elapsed() >= RECHECK_INTERVAL) => {
            *last = Some(Instant::now());
            *recheck = Some(last);
            true
        }
        _ => false,
    }
}

/// Sends one validator the transfers at `positions`, and gives its result for each.
async fn offer(
    shard: &Shard,
    validator: usize,
    transfers: &[Forwarded],
    positions: Vec<usize>,
    attempt: Attempt,
) -> (usize, Vec<usize>, Answer<Vec<Result<(), ApiError>>>) {
    let asking = async {
        let submissions: Vec<_> = positions
            .iter()
            .map(|it| transfers[*it].submission)
            .collect();
        let body = match &submissions[..] {
            [only] if !attempt.is_array => serde_json::to_vec(only),
            all => serde_json::to_vec(all),
        };
        let body = body.map_err(HttpError::internal)?;
        let call = Call::post(attempt.request, "/v1/transfers", body.into())
            .answered_within(MAX_RESULT_BYTES * positions.len());
        let reply = shard.ask(validator, &call).await?;
        let results = if attempt.is_array {
            reply.json()?
        } else {
            vec![SubmitResult::Id(reply.json::<Accepted>()?.id)]
        };
        if results.len() != positions.len() {
            return Err(HttpError::unavailable(
                "it did not answer for every transfer",
            ));
        }
        let read = |result| match result {
            SubmitResult::Id(_) => Ok(()),
            // Only the code says whether to try again.
            SubmitResult::Error(error) => Err(ApiError::new(error.code, error.message)),
        };
        Ok(results.into_iter().map(read).collect())
    };
    let answer = asking.await;
    (validator, positions, answer)
}
