//! Timeouts, and the rule that tells a new leader what to propose.
//!
//! A block may be final although no honest validator knows it. The rule makes sure that every later
//! view proposes that block again:
//!
//! - Final by commit votes in view v: a quorum locked it, so any quorum of timeouts has an honest
//!   lock on it from v or later. No other block can have a later lock or rank.
//! - Final by the fast path in view v: every honest validator voted for it, so q−f of any quorum of
//!   timeouts name it from v or later. Any lock on another block is older than v.

use std::collections::{BTreeMap, BTreeSet};

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::sabotage::{Flaw, breaks};
use proxima_ledger::{
    BlockHash, Certificate, CertificateError, Height, Phase, Signature, Statement, ValidatorIndex,
    View,
};

use crate::Seat;

/// A block in a view.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, BorshSerialize, BorshDeserialize)]
pub struct Ballot {
    pub view: View,
    pub block: BlockHash,
}

impl From<Statement> for Ballot {
    fn from(statement: Statement) -> Self {
        Self {
            view: statement.view,
            block: statement.block,
        }
    }
}

/// Why timeouts cannot be counted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ViewChangeError {
    #[error(
        "there are {found} distinct signers among {listed} timeouts, where exactly {quorum} are needed"
    )]
    Count {
        found: usize,
        listed: usize,
        quorum: usize,
    },
    #[error("the signature of validator {0} does not verify")]
    Signature(ValidatorIndex),
    #[error("validator {0} names a later view than the one that timed out")]
    LaterView(ValidatorIndex),
    #[error("the highest lock has no prepare certificate of its own")]
    UnprovenLock,
    #[error("the highest lock's certificate is not valid: {0}")]
    LockCertificate(#[from] CertificateError),
}

/// One validator's word that it has left a view for good, and what it had voted for by then.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct SignedTimeout {
    pub signer: ValidatorIndex,
    /// The signer's last prepare vote at this height.
    pub last_vote: Option<Ballot>,
    /// The highest prepare certificate on which it voted.
    pub lock: Option<Ballot>,
    pub signature: Signature,
}

impl SignedTimeout {
    pub fn signed_bytes(
        seat: &Seat,
        height: Height,
        view: View,
        last_vote: Option<Ballot>,
        lock: Option<Ballot>,
    ) -> Vec<u8> {
        seat.context(height, view)
            .message("proxima/timeout", &(last_vote, lock))
    }

    fn verify(&self, seat: &Seat, height: Height, view: View) -> Result<(), ViewChangeError> {
        if [self.last_vote, self.lock]
            .iter()
            .flatten()
            .any(|ballot| ballot.view > view)
        {
            return Err(ViewChangeError::LaterView(self.signer));
        }
        let message = Self::signed_bytes(seat, height, view, self.last_vote, self.lock);
        seat.is_signed_by(self.signer, &message, &self.signature)
            .then_some(())
            .ok_or(ViewChangeError::Signature(self.signer))
    }
}

/// A timeout as it is broadcast.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Timeout {
    pub height: Height,
    pub view: View,
    pub signed: SignedTimeout,
    pub lock_certificate: Option<Certificate>,
}

impl Timeout {
    /// `proven` is a certificate that has verified already, which saves a pairing if it is this
    /// one.
    pub fn verify(&self, seat: &Seat, proven: Option<&Certificate>) -> Result<(), ViewChangeError> {
        self.signed.verify(seat, self.height, self.view)?;
        verify_lock(
            seat,
            self.height,
            &[self.signed],
            self.lock_certificate.as_ref(),
            proven,
        )
    }
}

/// Checks that `certificate` proves the highest lock among `timeouts`.
fn verify_lock(
    seat: &Seat,
    height: Height,
    timeouts: &[SignedTimeout],
    certificate: Option<&Certificate>,
    proven: Option<&Certificate>,
) -> Result<(), ViewChangeError> {
    let locks = || timeouts.iter().filter_map(|timeout| timeout.lock);
    let (highest, certificate) = match (locks().map(|lock| lock.view).max(), certificate) {
        (None, None) => return Ok(()),
        (Some(highest), Some(certificate)) => (highest, certificate),
        _ => return Err(ViewChangeError::UnprovenLock),
    };
    let statement = certificate.statement;
    if (statement.height, statement.view, statement.phase) != (height, highest, Phase::Prepare)
        || !locks().any(|lock| lock == Ballot::from(statement))
    {
        return Err(ViewChangeError::UnprovenLock);
    }
    if proven != Some(certificate) {
        certificate.verify_quorum(&seat.chain, seat.shard)?;
    }
    Ok(())
}

/// What a leader must propose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Choice {
    /// A new block of its own.
    Any,
    /// This block, unchanged.
    Block(BlockHash),
}

impl Choice {
    pub(crate) fn of_certificate(certificate: Option<&Certificate>) -> Self {
        certificate.map_or(Choice::Any, |certificate| {
            Choice::Block(certificate.statement.block)
        })
    }
}

/// Exactly a quorum of timeouts for one view. It opens the next.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct TimeoutCertificate {
    pub height: Height,
    pub view: View,
    pub timeouts: Vec<SignedTimeout>,
    /// The certificate of the highest lock among them.
    pub lock_certificate: Option<Certificate>,
}

impl TimeoutCertificate {
    /// From verified timeouts for this view.
    pub fn new<'a>(
        height: Height,
        view: View,
        timeouts: impl Iterator<Item = &'a Timeout>,
    ) -> Self {
        let timeouts: Vec<_> = timeouts.collect();
        let locks = timeouts
            .iter()
            .filter_map(|timeout| timeout.lock_certificate.as_ref());
        Self {
            height,
            view,
            lock_certificate: locks.max_by_key(|lock| lock.statement.view).cloned(),
            timeouts: timeouts.iter().map(|timeout| timeout.signed).collect(),
        }
    }

    pub fn verify(&self, seat: &Seat) -> Result<(), ViewChangeError> {
        let signers: BTreeSet<_> = self.timeouts.iter().map(|timeout| timeout.signer).collect();
        let (found, listed, quorum) = (signers.len(), self.timeouts.len(), seat.committee.quorum());
        // With more than a quorum, two blocks could each have a rank.
        if found != quorum || listed != quorum {
            return Err(ViewChangeError::Count {
                found,
                listed,
                quorum,
            });
        }
        for timeout in &self.timeouts {
            timeout.verify(seat, self.height, self.view)?;
        }
        verify_lock(
            seat,
            self.height,
            &self.timeouts,
            self.lock_certificate.as_ref(),
            None,
        )
    }

    /// What the next view's leader must propose.
    pub fn choice(&self, seat: &Seat) -> Choice {
        let lock = self
            .lock_certificate
            .as_ref()
            .map(|lock| Ballot::from(lock.statement));
        // Without a fast path, nothing is final that a quorum has not locked.
        let ranked = self
            .ranked(seat)
            .filter(|_| seat.rule().has_fast_path && !breaks(Flaw::IgnoreLastVotes));
        match (ranked, lock) {
            (_, Some(lock)) if breaks(Flaw::LocksAlwaysWin) => Choice::Block(lock.block),
            (Some(ranked), _) if breaks(Flaw::VotesAlwaysWin) => Choice::Block(ranked.block),
            (Some(ranked), Some(lock)) if ranked.view > lock.view => Choice::Block(ranked.block),
            (_, Some(lock)) => Choice::Block(lock.block),
            (Some(ranked), None) => Choice::Block(ranked.block),
            (None, None) => Choice::Any,
        }
    }

    /// The block that q−f timeouts name as their last vote, with the (q−f)-th highest of their
    /// views as its rank. Since q−f is more than half of q, there is at most one.
    fn ranked(&self, seat: &Seat) -> Option<Ballot> {
        let needed = seat.committee.quorum() - seat.committee.faults();
        let mut views_by_block = BTreeMap::<BlockHash, Vec<View>>::new();
        for vote in self.timeouts.iter().filter_map(|timeout| timeout.last_vote) {
            views_by_block
                .entry(vote.block)
                .or_default()
                .push(vote.view);
        }
        views_by_block.into_iter().find_map(|(block, mut views)| {
            views.sort_unstable_by(|left, right| right.cmp(left));
            views.get(needed - 1).map(|&view| Ballot { view, block })
        })
    }
}
