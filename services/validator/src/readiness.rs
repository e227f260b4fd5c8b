//! Whether a validator can serve reads, vote and admit transfers.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use proxima_api::ErrorCode;
use proxima_replica::Replica;
use proxima_service::http::{Answer, HttpError};
use proxima_store::ValidatorStore;

use crate::faults::Faults;

/// The state of the replica and the store, which the API reads without waiting for the actor.
#[derive(Debug)]
pub struct Readiness {
    pub faults: Faults,
    store: ValidatorStore,
    is_replica_current: AtomicBool,
    is_replica_ready: AtomicBool,
    is_pool_full: AtomicBool,
    is_store_failing: AtomicBool,
    is_backfilling: AtomicBool,
}

impl Readiness {
    pub fn new(store: ValidatorStore) -> Self {
        Self {
            faults: Faults::default(),
            store,
            is_replica_current: false.into(),
            is_replica_ready: false.into(),
            is_pool_full: false.into(),
            is_store_failing: false.into(),
            is_backfilling: false.into(),
        }
    }

    pub fn note_replica(&self, replica: &Replica) {
        // First, so that whoever finds the validator ready finds its faults too.
        self.faults.update(&replica.faults(), self.store.shortage());
        self.faults.update_gap(replica.archive_gap().as_ref());
        self.is_backfilling.store(replica.is_backfilling(), SeqCst);
        self.is_replica_current.store(is_current(replica), SeqCst);
        self.is_replica_ready.store(replica.is_ready(), SeqCst);
        self.is_pool_full.store(!replica.has_room(), SeqCst);
    }

    pub fn note_commit(&self, has_failed: bool) {
        self.is_store_failing.store(has_failed, SeqCst);
    }

    /// Whether its state may be shown as its shard's. One that sits heights out still knows it.
    pub fn check_ready(&self) -> Answer<()> {
        self.check(&self.is_replica_current)
    }

    /// Whether it also votes.
    pub fn check_voting(&self) -> Answer<()> {
        self.check(&self.is_replica_ready)
    }

    /// Whether it also has all the history that it should keep and can get, so that an operator may
    /// go on to another validator.
    pub fn check_complete(&self) -> Answer<()> {
        self.check_voting()?;
        if !self.is_backfilling.load(SeqCst) {
            return Ok(());
        }
        let fault = self.faults.message_about_gap();
        let cause = fault
            .as_deref()
            .unwrap_or("this validator may lack old blocks");
        Err(HttpError::new(ErrorCode::Syncing, cause))
    }

    /// Whether a submission is worth parsing and verifying.
    pub fn check_admitting(&self) -> Answer<()> {
        self.check_voting()?;
        if self.is_pool_full.load(SeqCst) {
            Err(HttpError::new(ErrorCode::PoolFull, "the pool is full"))
        } else {
            Ok(())
        }
    }

    fn check(&self, condition: &AtomicBool) -> Answer<()> {
        if self.is_store_failing.load(SeqCst) {
            return Err(self.unavailable("this validator cannot write to its database"));
        }
        if condition.load(SeqCst) {
            return Ok(());
        }
        let fault = self.faults.message_about(None);
        let cause =
            (fault.as_deref()).unwrap_or("this validator is waiting for its peers, or catching up");
        Err(HttpError::new(ErrorCode::Syncing, cause))
    }

    /// For a symptom that a full disk could be the cause of.
    pub fn unavailable(&self, symptom: &str) -> HttpError {
        match self.store.shortage() {
            Some(shortage) => HttpError::unavailable(shortage.explain(symptom)),
            None => HttpError::unavailable(symptom),
        }
    }
}

/// Whether the replica has its shard's latest state, and would hear of a later one.
pub fn is_current(replica: &Replica) -> bool {
    replica.is_caught_up() && !replica.is_cut_off()
}
