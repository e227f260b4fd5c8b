//! Puts one question to a shard: to a few validators first, and to more if those do not settle it.

use std::vec;

use futures_util::{FutureExt, StreamExt, future::LocalBoxFuture, stream::FuturesUnordered};
use proxima_api::{ApiError, ErrorCode};
use proxima_ledger::Height;
use proxima_service::http::{Answer, HttpError};
use tokio::time::{Instant, sleep_until};

use super::shard::{Shard, is_failure};
use crate::upstream::{Call, Reply};

/// All are asked once this part of the failover time has passed, so a slow validator costs little.
const HEDGES_PER_FAILOVER: u32 = 8;

/// One read that is being sent to a shard's validators, which yields their answers as they come.
pub struct FanOut<'a> {
    shard: &'a Shard,
    call: &'a Call,
    asked_first: Vec<usize>,
    unasked: vec::IntoIter<usize>,
    asking: FuturesUnordered<LocalBoxFuture<'a, (usize, Answer<Reply>)>>,
    hedge_at: Instant,
    answers: usize,
    refusals: Vec<(usize, ApiError)>,
    /// Those that may have pruned the answer, each with its oldest block.
    pruners: Vec<(usize, Height)>,
    failure: Option<(usize, HttpError)>,
}

impl<'a> FanOut<'a> {
    pub fn new(shard: &'a Shard, call: &'a Call, first: usize) -> Self {
        Self::in_order(shard, call, first, shard.readers.now())
    }

    pub fn in_order(shard: &'a Shard, call: &'a Call, first: usize, order: Vec<usize>) -> Self {
        let mut fan_out = Self {
            shard,
            call,
            asked_first: order.iter().copied().take(first).collect(),
            unasked: order.into_iter(),
            asking: FuturesUnordered::new(),
            hedge_at: Instant::now() + shard.failover() / HEDGES_PER_FAILOVER,
            answers: 0,
            refusals: Vec::new(),
            pruners: Vec::new(),
            failure: None,
        };
        fan_out.ask_more(first);
        fan_out
    }

    /// The next validator to answer, with no reply if it blames the request or has pruned the answer. It ends when all have
    /// answered or failed, or when a quorum has answered and the rest are late.
    pub async fn next(&mut self) -> Option<(usize, Option<Reply>)> {
        loop {
            if self.asking.is_empty() {
                self.ask_more(self.answers.max(1));
            }
            let has_unasked = self.unasked.len() > 0;
            let may_end = self.answers >= self.shard.quorum;
            let (validator, answer) = tokio::select! {
                biased;
                answer = self.asking.next() => answer?,
                () = sleep_until(self.hedge_at), if has_unasked || may_end => {
                    if may_end {
                        return None;
                    }
                    self.ask_more(usize::MAX);
                    continue;
                }
            };
            let reply = match answer {
                Ok(reply) => {
                    let oldest_block = reply.pruned_before();
                    self.pruners.extend(oldest_block.map(|it| (validator, it)));
                    oldest_block.is_none().then_some(reply)
                }
                Err(error) if is_failure(&error) => {
                    self.shard.readers.put_last(validator);
                    self.failure = Some((validator, error));
                    self.ask_more(1);
                    continue;
                }
                Err(HttpError(refusal)) => {
                    self.refusals.push((validator, refusal));
                    None
                }
            };
            self.answers += 1;
            return Some((validator, reply));
        }
    }

    /// Those that have no record of it: they have answered 404, or may have pruned it.
    pub fn deniers(&self) -> Vec<usize> {
        let pruners = self.pruners.iter().map(|(validator, _)| *validator);
        self.sure_deniers().chain(pruners).collect()
    }

    /// Those that have answered 404, and so say that it never happened.
    pub fn sure_deniers(&self) -> impl Iterator<Item = usize> {
        let refusals = self.refusals.iter();
        let denials = refusals.filter(|(_, refusal)| refusal.code == ErrorCode::NotFound);
        denials.map(|(validator, _)| *validator)
    }

    /// The oldest block of those that may have pruned the answer, unless an honest one has denied it.
    pub fn pruned_before(&self) -> Option<Height> {
        let oldest_blocks = self.pruners.iter().map(|(_, oldest_block)| *oldest_block);
        (oldest_blocks.min()).filter(|_| self.sure_deniers().count() <= self.shard.faults)
    }

    /// These were right. Any other that was asked first was wrong, behind or slow, and goes last.
    pub fn side_with(&self, validators: &[usize]) {
        for other in (self.asked_first.iter()).filter(|it| !validators.contains(it)) {
            self.shard.readers.put_last(*other);
        }
    }

    /// A refusal that more than f validators have given.
    pub fn backed_refusal(&self) -> Option<HttpError> {
        let refusals = || self.refusals.iter().map(|(_, refusal)| refusal);
        let count = |code| refusals().filter(|other| other.code == code).count();
        let backed = refusals().rfind(|refusal| count(refusal.code) > self.shard.faults);
        backed.cloned().map(HttpError)
    }

    /// The answer to give when too few agree.
    pub fn out_of_reach(&self) -> HttpError {
        self.shard.out_of_reach(self.failure.as_ref())
    }

    fn ask_more(&mut self, count: usize) {
        let (shard, call) = (self.shard, self.call);
        for validator in self.unasked.by_ref().take(count) {
            let asking = async move { (validator, shard.ask(validator, call).await) };
            self.asking.push(asking.boxed_local());
        }
    }
}
