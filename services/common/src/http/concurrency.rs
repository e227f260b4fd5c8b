//! A bound on how many requests do one kind of costly work at once.

use std::time::Duration;

use tokio::{
    sync::{Semaphore, SemaphorePermit},
    time::timeout,
};

use super::{Answer, HttpError};

/// How long a request waits for its turn by default.
const TURN_DEADLINE: Duration = Duration::from_secs(5);

/// A limit on concurrent requests of one kind. The others wait, first come first served, up to a
/// deadline.
pub struct ConcurrencyLimit {
    free: Semaphore,
    work: &'static str,
    deadline: Duration,
}

impl ConcurrencyLimit {
    /// `work` names it in a refusal, such as "reads of blocks".
    pub fn new(at_once: usize, work: &'static str) -> Self {
        let free = Semaphore::new(at_once);
        Self {
            free,
            work,
            deadline: TURN_DEADLINE,
        }
    }

    /// Sets how long a request waits for its turn.
    #[must_use]
    pub fn with_deadline(self, deadline: Duration) -> Self {
        Self { deadline, ..self }
    }

    /// The turn lasts until the result is dropped.
    pub async fn take(&self) -> Answer<SemaphorePermit<'_>> {
        let turn = timeout(self.deadline, self.free.acquire()).await;
        turn.ok().and_then(Result::ok).ok_or_else(|| {
            HttpError::unavailable(format_args!("too many {} are in progress", self.work))
        })
    }
}
