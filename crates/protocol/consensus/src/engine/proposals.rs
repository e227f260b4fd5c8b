//! Checking that a proposal is its leader's, and is one that the view change allows.

use std::sync::Arc;

use proxima_ledger::{Phase, ValidatorIndex, View, ViewChangeProof};

use super::Engine;
use crate::{Choice, Justification, Misconduct, Output, Proposal};

impl Engine {
    pub(super) fn on_proposal(
        &mut self,
        sender: ValidatorIndex,
        proposal: Arc<Proposal>,
    ) -> Result<(), Misconduct> {
        let view = proposal.view;
        let leader = self.height.leader_schedule.leader(view);
        let is_expected_sender =
            sender == leader || (view == self.view() && sender == self.upstream());
        if view < self.view() || !is_expected_sender {
            return Ok(());
        }
        let block = proposal.header.hash(&self.seat.chain);
        if view == self.view() && self.round.proposal.is_some() && self.round.block == Some(block) {
            if sender == leader && self.upstream() != leader {
                self.resend_votes();
            }
            return Ok(());
        }
        let message = Proposal::signed_bytes(&self.seat, self.height(), view, block);
        if !self
            .seat
            .is_signed_by(leader, &message, &proposal.signature)
        {
            return Err(Misconduct::ForgedProposal);
        }
        if view == self.view() && self.round.block.is_some_and(|first| first != block) {
            self.with_round(|_, step| step.accuse(leader, Misconduct::Equivocation));
            return Ok(());
        }
        let is_allowed = match self.verify_justification(&proposal)? {
            Choice::Any => proposal.header.proposer == leader,
            Choice::Block(chosen) => chosen == block,
        };
        if !is_allowed {
            return Err(Misconduct::WrongChoice);
        }
        if view > self.view() {
            let early = &mut self.height.early_proposal;
            if early.as_ref().is_none_or(|kept| view < kept.view) {
                *early = Some(proposal);
            }
            return Ok(());
        }
        self.with_round(|round, step| round.accept(step, sender, proposal.clone(), block));
        if !self.height.held.contains_key(&block) {
            self.outputs.push(Output::Assemble(block, proposal));
        }
        self.vote_if_able();
        Ok(())
    }

    /// Gives the choice that a proposal must meet. Timeouts that it carries open its view.
    fn verify_justification(&mut self, proposal: &Proposal) -> Result<Choice, Misconduct> {
        let previous = proposal.view.0.checked_sub(1).map(View);
        let expected = self.seat.rule().view_change;
        match (&proposal.justification, previous) {
            (Justification::FirstView, None) => Ok(Choice::Any),
            (Justification::Timeouts(timeouts), Some(previous))
                if expected == ViewChangeProof::Timeouts
                    && (timeouts.height, timeouts.view) == (self.height(), previous) =>
            {
                timeouts
                    .verify(&self.seat)
                    .map_err(Misconduct::BadTimeouts)?;
                self.enter(timeouts.clone());
                Ok(timeouts.choice(&self.seat))
            }
            (Justification::Highest(highest), Some(previous))
                if expected == ViewChangeProof::HighestCertificate =>
            {
                let is_sound = highest.as_ref().is_none_or(|certificate| {
                    let statement = certificate.statement;
                    (statement.height, statement.phase) == (self.height(), Phase::Prepare)
                        && statement.view <= previous
                        && certificate
                            .verify_quorum(&self.seat.chain, self.seat.shard)
                            .is_ok()
                });
                is_sound
                    .then(|| Choice::of_certificate(highest.as_ref()))
                    .ok_or(Misconduct::BadCertificate)
            }
            _ => Err(Misconduct::WrongChoice),
        }
    }
}
