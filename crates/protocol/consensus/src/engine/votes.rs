//! Casting votes, and acting on others' votes and certificates.

use std::cmp::Ordering;

use proxima_ledger::{Certificate, Phase, ValidatorIndex, View};

use super::{Engine, prepared_in};
use crate::{Closeness, Misconduct, Output, Seat, Votes};

impl Engine {
    pub(super) fn on_votes(&mut self, sender: ValidatorIndex, votes: Votes) {
        if votes.statement.view == self.view()
            && let Some(certificate) =
                self.with_round(|round, step| round.on_votes(step, sender, votes))
        {
            self.on_verified(certificate);
        }
    }

    pub(super) fn on_certificate(&mut self, certificate: Certificate) -> Result<(), Misconduct> {
        let Seat { chain, shard, .. } = &self.seat;
        let statement = certificate.statement;
        let is_news = statement.view == self.view()
            && self
                .round
                .certificates()
                .all(|known| known.statement.phase != statement.phase);
        if is_news || certificate.claims_finality(chain, *shard) {
            certificate
                .verify_quorum_beside(self.round.own_vote.as_ref(), chain, *shard)
                .map_err(|_| Misconduct::BadCertificate)?;
            self.on_verified(certificate);
        }
        Ok(())
    }

    /// Acts on a quorum's certificate that is final, or of the current view.
    pub(super) fn on_verified(&mut self, certificate: Certificate) {
        let statement = certificate.statement;
        if statement.view == self.view()
            && self.round.block.is_some_and(|seen| seen != statement.block)
        {
            // Honest validators in that quorum saw the leader's signature on the other block.
            self.with_round(|round, step| step.accuse(round.leader, Misconduct::Equivocation));
        }
        if certificate.claims_finality(&self.seat.chain, self.seat.shard) {
            self.height.is_decided = true;
            self.time_decision(statement.view);
            let announce_to = self.round.dependants(&self.seat);
            self.outputs.push(Output::Decide {
                certificate,
                announce_to,
            });
        } else {
            self.with_round(|round, step| round.on_certificate(step, certificate));
            self.vote_if_able();
        }
        if !self.height.held.contains_key(&statement.block) {
            self.outputs.push(Output::Fetch(statement.block));
        }
    }

    /// A view that was left before its decision came has outlasted its timer.
    fn time_decision(&mut self, view: View) {
        let took_ms = match view.cmp(&self.view()) {
            Ordering::Less => Some(u64::MAX),
            Ordering::Equal => (self.height.view_started).map(|started| self.now.since(started)),
            Ordering::Greater => None,
        };
        if let Some(took_ms) = took_ms {
            let leader = self.height.leader_schedule.leader(view);
            self.timer.record(leader, view, took_ms);
        }
    }

    /// Casts every vote that the view's proposal and certificates call for, on blocks that are
    /// held.
    pub(super) fn vote_if_able(&mut self) {
        if self.height.is_decided {
            return;
        }
        if let (Some(proposal), Some(block)) = (&self.round.proposal, self.round.block)
            && self.height.held.contains_key(&block)
            && (self.safety).prepare(block, prepared_in(&proposal.justification))
        {
            self.persist(Some(block));
            self.cast_or_defer();
        }
        // The prepare vote goes before any that a certificate calls for.
        if self.round.certificates().next().is_some() {
            self.cast_deferred_vote();
        }
        let latest = self.round.certificates().next_back();
        if let Some(certificate) = latest
            && let block = certificate.statement.block
            && self.height.held.contains_key(&block)
            && let Some(votes) = self.safety.endorse(certificate)
        {
            self.persist(Some(block));
            self.cast(votes);
        }
    }

    /// For the prepare vote that has just been recorded.
    pub(super) fn cast_or_defer(&mut self) {
        (self.height.has_deferred_vote, self.height.resend_at) = (true, None);
        if !self.defers_votes {
            self.cast_deferred_vote();
        }
    }

    /// Signs and casts the vote that [`Engine::defer_votes`] has left, if there is one.
    pub fn cast_deferred_vote(&mut self) {
        if !self.may_sign() || !std::mem::take(&mut self.height.has_deferred_vote) {
            return;
        }
        let deferred = self.safety.standing_votes().next_back();
        if let Some(votes) = deferred {
            self.cast(votes);
        }
    }

    fn cast(&mut self, mut votes: Votes) {
        if self.seat.rule().uses_digests && votes.statement.phase == Phase::Prepare {
            votes.report = self
                .height
                .held
                .get(&votes.statement.block)
                .copied()
                .map_or(Closeness::None, Closeness::Digest);
        }
        // What was just sent needs no repeating for a while.
        self.height.resend_at = None;
        self.with_round(|round, step| round.cast(step, votes));
    }

    pub(super) fn resend_votes(&mut self) {
        // A leader answers any vote with its latest certificate, so one is enough. PBFT has no such
        // leader: each validator needs each phase's votes.
        let count = if self.seat.rule().is_all_to_all {
            usize::MAX
        } else {
            1
        };
        let standing: Vec<_> = self.safety.standing_votes().rev().take(count).collect();
        for votes in standing {
            self.with_round(|round, step| round.recast(step, votes));
        }
    }
}
