//! Adds up the votes for one statement: aggregate first, verify once.

use std::collections::BTreeSet;

use proxima_digest::Summary;
use proxima_ledger::{Certificate, OwnVote, Signers, Statement, ValidatorIndex};

use crate::{Closeness, Seat, Votes};

/// The votes for one statement, as shares of an aggregate signature.
///
/// Invariant: no validator is in two shares, so any of them can be added together.
pub(crate) struct Tally {
    statement: Statement,
    /// Makes the checks cheaper, if it is for the statement.
    pub own_vote: Option<OwnVote>,
    /// Sums that have verified, oldest first.
    verified: Vec<Votes>,
    /// Shares that have not been checked, each with its sender.
    unchecked: Vec<(ValidatorIndex, Votes)>,
    signers: BTreeSet<ValidatorIndex>,
    /// Senders of shares that failed. They get no second try, which bounds the pairings.
    barred: BTreeSet<ValidatorIndex>,
    /// The barred senders that have not been reported yet.
    culprits: Vec<ValidatorIndex>,
}

impl Tally {
    pub(crate) fn new(statement: Statement) -> Self {
        Self {
            statement,
            own_vote: None,
            verified: Vec::new(),
            unchecked: Vec::new(),
            signers: BTreeSet::new(),
            barred: BTreeSet::new(),
            culprits: Vec::new(),
        }
    }

    /// The validators in all shares. It may fall at the next [`Tally::verify`].
    pub(crate) fn count(&self) -> usize {
        self.signers.len()
    }

    pub(crate) fn contains(&self, validator: ValidatorIndex) -> bool {
        self.signers.contains(&validator)
    }

    pub(crate) fn has_seen_bad_shares(&self) -> bool {
        !self.barred.is_empty()
    }

    pub(crate) fn take_culprits(&mut self) -> Vec<ValidatorIndex> {
        std::mem::take(&mut self.culprits)
    }

    /// Takes a share whose signers are distinct members, unless some of them are counted already.
    pub(crate) fn add(&mut self, seat: &Seat, sender: ValidatorIndex, votes: Votes) -> bool {
        if self.barred.contains(&sender) {
            return false;
        }
        if self.overlaps(&votes) {
            // A relay must not be able to shut a real vote out by claiming to hold it.
            if !self
                .unchecked
                .iter()
                .any(|(_, held)| held.signature == votes.signature && held.signers == votes.signers)
            {
                self.verify(seat);
            }
            if self.overlaps(&votes) || self.barred.contains(&sender) {
                return false;
            }
        }
        self.signers.extend(&votes.signers);
        self.unchecked.push((sender, votes));
        true
    }

    /// Checks all new shares with one pairing. If that fails, finds and drops the bad ones.
    pub(crate) fn verify(&mut self, seat: &Seat) {
        let shares = std::mem::take(&mut self.unchecked);
        let total = sum(seat, shares.iter().map(|(_, votes)| votes));
        if let Some(total) = total.filter(|total| self.verifies(seat, total)) {
            self.verified.push(total);
            return;
        }
        for (sender, votes) in shares {
            if self.verifies(seat, &votes) {
                self.verified.push(votes);
                continue;
            }
            for signer in &votes.signers {
                self.signers.remove(signer);
            }
            if self.barred.insert(sender) {
                self.culprits.push(sender);
            }
        }
    }

    /// The sum of the verified shares from the `skipped`-th on, and how many there are in all.
    pub(crate) fn verified_since(&self, seat: &Seat, skipped: usize) -> (Option<Votes>, usize) {
        (
            sum(seat, self.verified.iter().skip(skipped)),
            self.verified.len(),
        )
    }

    /// A certificate of every good share, if they are at least `needed`.
    pub(crate) fn certify(&mut self, seat: &Seat, needed: usize) -> Option<Certificate> {
        if self.count() < needed {
            return None;
        }
        self.verify(seat);
        let total =
            sum(seat, self.verified.iter()).filter(|total| total.signers.len() >= needed)?;
        Some(Certificate {
            statement: self.statement,
            signers: Signers::new(seat.committee.size(), total.signers),
            signature: total.signature,
        })
    }

    fn overlaps(&self, votes: &Votes) -> bool {
        votes
            .signers
            .iter()
            .any(|signer| self.signers.contains(signer))
    }

    fn verifies(&self, seat: &Seat, votes: &Votes) -> bool {
        let (statement, signature) = (&votes.statement, &votes.signature);
        let (own, signers) = (self.own_vote.as_ref(), || votes.signers.iter().copied());
        let verdict = (seat.committee).verify_beside(own, statement, &mut signers(), signature);
        verdict.unwrap_or_else(|| {
            let message = statement.message(seat.chain.id(), seat.shard);
            (seat.committee.scheme()).verify_votes(&mut signers(), &message, signature)
        })
    }
}

fn sum<'a>(seat: &Seat, shares: impl Iterator<Item = &'a Votes>) -> Option<Votes> {
    let shares: Vec<_> = shares.collect();
    if let [only] = shares[..] {
        return Some(only.clone());
    }
    let statement = shares.first()?.statement;
    let signatures: Vec<_> = shares.iter().map(|share| share.signature).collect();
    let mut signers: Vec<_> = shares
        .iter()
        .flat_map(|share| share.signers.iter().copied())
        .collect();
    signers.sort_unstable();
    let summaries = shares.iter().filter_map(|share| match share.report {
        Closeness::Summary(summary) => Some(summary),
        Closeness::None | Closeness::Digest(_) => None,
    });
    // A summary that would overflow is a lie, and is left out.
    let summary = summaries.reduce(|total: Summary, next| total.merge(&next).unwrap_or(total));
    Some(Votes {
        statement,
        signers,
        signature: seat.committee.scheme().aggregate(&signatures)?,
        report: summary.map_or(Closeness::None, Closeness::Summary),
    })
}
