//! The safety rules. This is the only code that signs a proposal, a vote or a timeout.
//!
//! Invariant: at most one vote for each phase of a view, and none in a view that was left or timed
//! out of. It survives a crash because the engine asks for the record to be stored after each
//! change, and before anything signed here is sent.

use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_ledger::{BlockHash, Certificate, Height, Phase, Signature, Signer, Statement, View};

use crate::{Ballot, Closeness, Proposal, Seat, SignedTimeout, Timeout, TimeoutCertificate, Votes};

/// Everything that a validator has signed at one height, in enough detail to say it again.
#[derive(Clone, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct SafetyRecord {
    pub height: Height,
    pub view: View,
    pub timed_out: bool,
    /// The votes of `view`, oldest first.
    pub votes: Vec<Statement>,
    /// The last prepare vote, of any view.
    pub last_vote: Option<Ballot>,
    /// The highest prepare certificate voted on. Proxima and PBFT call it the lock.
    pub prepared: Option<Certificate>,
    /// HotStuff's lock: the highest pre-commit certificate voted on.
    pub pre_committed: Option<Ballot>,
    /// The timeouts that opened `view`, unless it was reached by joining others' timeouts.
    pub opened_by: Option<Arc<TimeoutCertificate>>,
    /// The last height at which this validator may have signed things that it has forgotten.
    pub abstain_through: Height,
}

impl SafetyRecord {
    /// Whether this validator could have cast such a vote before the record was written. If not,
    /// and the vote exists, then the record is older than the validator's last word.
    pub fn accounts_for(&self, vote: &Statement) -> bool {
        vote.height <= self.abstain_through
            || (vote.height, vote.view) < (self.height, self.view)
            || self.votes.contains(vote)
    }

    fn start_view(&mut self, view: View) {
        self.view = view;
        self.timed_out = false;
        self.votes.clear();
        self.opened_by = None;
    }
}

/// Decides whether this validator may sign something, and signs it.
pub(crate) struct SafetyRules {
    seat: Seat,
    signer: Arc<dyn Signer>,
    record: SafetyRecord,
    /// Set while the owner is not sure that the record is current and its state is right.
    muted: bool,
}

impl SafetyRules {
    pub(crate) fn new(seat: Seat, signer: Arc<dyn Signer>, record: SafetyRecord) -> Self {
        Self {
            seat,
            signer,
            record,
            muted: true,
        }
    }

    pub(crate) fn record(&self) -> &SafetyRecord {
        &self.record
    }

    pub(crate) fn set_muted(&mut self, is_muted: bool) {
        self.muted = is_muted;
    }

    pub(crate) fn abstain_through(&mut self, height: Height) {
        self.record.abstain_through = self.record.abstain_through.max(height);
    }

    pub(crate) fn stop_abstaining(&mut self) {
        self.record.abstain_through = Height(self.record.height.0.saturating_sub(1));
    }

    pub(crate) fn may_sign(&self) -> bool {
        !self.muted && self.record.height > self.record.abstain_through
    }

    /// Moves to `height`, keeping the record if it is of that very height.
    pub(crate) fn start_height(&mut self, height: Height) {
        if self.record.height > height {
            // The chain was rolled back further than the record.
            self.abstain_through(self.record.height);
        }
        if self.record.height != height {
            let abstain_through = self.record.abstain_through;
            self.record = SafetyRecord {
                height,
                abstain_through,
                ..SafetyRecord::default()
            };
        }
    }

    /// Enters the view that verified timeouts open, if it is a later one.
    pub(crate) fn enter(&mut self, opened_by: Arc<TimeoutCertificate>) -> bool {
        let view = opened_by.view.next();
        if view <= self.record.view {
            return false;
        }
        self.record.start_view(view);
        self.record.opened_by = Some(opened_by);
        true
    }

    pub(crate) fn may_vote(&self, phase: Phase) -> bool {
        self.may_sign()
            && !self.record.timed_out
            && self.record.votes.iter().all(|vote| vote.phase != phase)
    }

    /// Records a vote for the current view's proposal, whose choice the caller has verified, and says
    /// whether it did. [`SafetyRules::standing_votes`] signs it.
    /// `prepared_in` is the view of the prepare certificate that a HotStuff leader showed for it.
    pub(crate) fn prepare(&mut self, block: BlockHash, prepared_in: Option<View>) -> bool {
        let passes_lock = (self.record.pre_committed)
            .is_none_or(|lock| lock.block == block || prepared_in > Some(lock.view));
        if !passes_lock || !self.may_vote(Phase::Prepare) {
            return false;
        }
        self.record.last_vote = Some(Ballot {
            view: self.record.view,
            block,
        });
        self.record_vote(Phase::Prepare, block);
        true
    }

    /// Locks on a verified certificate of the current view, and votes in the phase that follows it.
    pub(crate) fn endorse(&mut self, certificate: &Certificate) -> Option<Votes> {
        let statement = certificate.statement;
        let phase = self.seat.rule().next_phase(statement.phase)?;
        let is_current =
            (statement.height, statement.view) == (self.record.height, self.record.view);
        if !is_current || !self.may_vote(phase) {
            return None;
        }
        if statement.phase == Phase::Prepare {
            self.record.prepared = Some(certificate.clone());
        } else {
            self.record.pre_committed = Some(statement.into());
        }
        let vote = self.record_vote(phase, statement.block);
        Some(self.sign(vote))
    }

    /// Leaves `view`, and every view before it, for good.
    pub(crate) fn time_out(&mut self, view: View) -> Option<Timeout> {
        if !self.may_sign() || (view, true) <= (self.record.view, self.record.timed_out) {
            return None;
        }
        if view > self.record.view {
            self.record.start_view(view);
        }
        self.record.timed_out = true;
        self.standing_timeout()
    }

    /// The current view's timeout again. Nothing that it names can change within the view.
    pub(crate) fn standing_timeout(&self) -> Option<Timeout> {
        let SafetyRecord {
            height,
            view,
            last_vote,
            ..
        } = self.record;
        (self.may_sign() && self.record.timed_out).then(|| {
            let lock_certificate = self.record.prepared.clone();
            let lock = lock_certificate.as_ref().map(|lock| lock.statement.into());
            let message = SignedTimeout::signed_bytes(&self.seat, height, view, last_vote, lock);
            let signature = self.signer.sign_identity(&message);
            let signed = SignedTimeout {
                signer: self.seat.index,
                last_vote,
                lock,
                signature,
            };
            Timeout {
                height,
                view,
                signed,
                lock_certificate,
            }
        })
    }

    /// The current view's votes again, oldest first.
    pub(crate) fn standing_votes(&self) -> impl DoubleEndedIterator<Item = Votes> + '_ {
        self.record
            .votes
            .iter()
            .filter(|_| self.may_sign())
            .map(|statement| self.sign(*statement))
    }

    /// Signs the block of this view's prepare vote as a proposal, so a leader makes only one.
    pub(crate) fn sign_proposal(&self) -> Option<Signature> {
        let SafetyRecord {
            height,
            view,
            last_vote,
            ..
        } = self.record;
        let vote = last_vote.filter(|vote| vote.view == view && self.may_sign())?;
        Some(self.signer.sign_identity(&Proposal::signed_bytes(
            &self.seat, height, view, vote.block,
        )))
    }

    fn record_vote(&mut self, phase: Phase, block: BlockHash) -> Statement {
        let statement = Statement {
            height: self.record.height,
            view: self.record.view,
            phase,
            block,
        };
        self.record.votes.push(statement);
        statement
    }

    fn sign(&self, statement: Statement) -> Votes {
        let signature = self
            .signer
            .sign_vote(&statement.message(self.seat.chain.id(), self.seat.shard));
        Votes {
            statement,
            signers: vec![self.seat.index],
            signature,
            report: Closeness::None,
        }
    }
}
