//! Asking a source shard for something, one validator after another, until one answers.

use std::collections::BTreeMap;

use proxima_ledger::{Millis, ShardId, ValidatorIndex, backed_off_ms};

use crate::Relay;

/// The pause between tries doubles after this many.
pub const TRIES_PER_BACKOFF: u32 = 2;

/// A request that is open: for a batch or its offer, or for a supply.
pub struct Request {
    /// The tries that have timed out.
    pub attempts: u32,
    /// The validator that was asked last.
    pub asked: ValidatorIndex,
    pub retry_at: Millis,
    /// When each validator that has not answered was last asked. Only they are listened to.
    pub asked_at: BTreeMap<ValidatorIndex, Millis>,
}

impl Request {
    /// Moves on to the next try. A late answer to an earlier one still counts.
    pub fn renew(&mut self, next: Request) {
        let earlier = std::mem::replace(self, next);
        for (validator, asked_at) in earlier.asked_at {
            self.asked_at.entry(validator).or_insert(asked_at);
        }
    }
}

impl Relay {
    /// A try that is being made now.
    pub(crate) fn request(&self, source: ShardId, asked: ValidatorIndex, attempts: u32) -> Request {
        // Once every validator has been asked, the answer may only be slow to arrive.
        let rounds = attempts / self.view(source).size.max(TRIES_PER_BACKOFF);
        Request {
            attempts,
            asked,
            retry_at: self.now.plus(backed_off_ms(self.retry_ms(source), rounds)),
            asked_at: BTreeMap::from([(asked, self.now)]),
        }
    }

    /// Blames the validator that let a request time out. Gives whom to ask next, and that attempt.
    pub(crate) fn next_try(&mut self, source: ShardId, late: &Request) -> (ValidatorIndex, u32) {
        self.view_mut(source).suspect(late.asked);
        // If the feed has moved since, the new one has not been asked yet.
        let has_moved = late.attempts == 0 && late.asked != self.view(source).feed;
        let attempts = late.attempts.saturating_add(u32::from(!has_moved));
        (self.view(source).in_turn(attempts), attempts)
    }

    /// How long a validator of this shard has to answer, before the next try.
    pub(crate) fn retry_ms(&self, shard: ShardId) -> u64 {
        let measured_ms = self.view(shard).delays.typical_ms().saturating_mul(2);
        self.timing.retry_ms.max(measured_ms)
    }

    /// One outage must not stretch the timers at once, so a sample can double them at most.
    pub(crate) fn record_delay(&mut self, shard: ShardId, from: ValidatorIndex, delay_ms: u64) {
        let delay_ms = delay_ms.min(self.retry_ms(shard));
        self.view_mut(shard).delays.record(from, delay_ms);
    }
}
