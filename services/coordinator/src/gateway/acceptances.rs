//! The transfers that validators have just accepted, kept until their peers are seen to have them.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use proxima_api::{Submission, limits::MAX_TRANSFERS_PER_REQUEST};
use proxima_ledger::{ChainId, TransferId};

/// Over all shards, though each has room for one full array.
const MAX_KEPT_TRANSFERS: usize = 200_000;

/// A transfer with its id, which no validator is trusted to name.
#[derive(Clone, Copy)]
pub struct Forwarded {
    pub id: TransferId,
    pub submission: Submission,
}

impl Forwarded {
    pub fn new(submission: Submission, chain: ChainId) -> Self {
        let id = submission.signed.transfer.id(chain);
        Self { id, submission }
    }
}

/// What one validator accepted of one request.
pub struct Acceptance {
    pub number: u64,
    pub validator: usize,
    pub accepted: Instant,
    /// How many validators accepted these before, and were left for it.
    pub handovers: usize,
    pub transfers: Vec<Forwarded>,
}

#[derive(Default)]
struct Kept {
    /// Oldest first.
    acceptances: VecDeque<Arc<Acceptance>>,
    count: usize,
    issued: u64,
}

/// One shard's acceptances. When they are too many, the oldest are forgotten.
pub struct Acceptances {
    kept: Mutex<Kept>,
    max_transfers: usize,
}

impl Acceptances {
    pub fn one_of(shards: u16) -> Self {
        let share = MAX_KEPT_TRANSFERS / usize::from(shards.max(1));
        Self {
            kept: Mutex::default(),
            max_transfers: share.max(MAX_TRANSFERS_PER_REQUEST),
        }
    }

    pub fn keep(&self, validator: usize, handovers: usize, transfers: Vec<Forwarded>) {
        let mut kept = self.kept.lock();
        kept.issued += 1;
        let acceptance = Acceptance {
            number: kept.issued,
            validator,
            accepted: Instant::now(),
            handovers,
            transfers,
        };
        kept.count += acceptance.transfers.len();
        kept.acceptances.push_back(Arc::new(acceptance));
        while kept.count > self.max_transfers
            && let Some(oldest) = kept.acceptances.pop_front()
        {
            kept.count -= oldest.transfers.len();
        }
    }

    pub fn hold(&self, id: TransferId) -> bool {
        let kept = self.kept.lock();
        let mut transfers = kept
            .acceptances
            .iter()
            .flat_map(|acceptance| &acceptance.transfers);
        transfers.any(|transfer| transfer.id == id)
    }

    /// Oldest first.
    pub fn older_than(&self, age: Duration) -> Vec<Arc<Acceptance>> {
        let kept = self.kept.lock();
        let acceptances = kept.acceptances.iter();
        (acceptances
            .take_while(|it| it.accepted.elapsed() >= age)
            .cloned())
        .collect()
    }

    pub fn forget(&self, is_done: impl Fn(&Acceptance) -> bool) {
        let mut kept = self.kept.lock();
        kept.acceptances.retain(|acceptance| !is_done(acceptance));
        kept.count = kept.acceptances.iter().map(|it| it.transfers.len()).sum();
    }
}
