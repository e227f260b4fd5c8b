//! Making sure, at every start, that the store remembers all that this validator has signed.
//!
//! A validator asks a quorum for their last final header, and catches up to the highest, H, before
//! it signs. If its store is empty although the chain has moved, or it meets a vote of its own that
//! the store does not account for, it may have signed at any height up to H+2: a block can be final
//! before anyone but its leader knows. It sits those heights out, and its peers make empty blocks
//! to get it past them.
//!
//! A validator that has lost its memory is no witness to H, so it needs more answers: enough that
//! an honest signer of every final block is among them. Only the shell can know that an empty store
//! is a first start, and no loss.

use std::collections::BTreeSet;

use proxima_consensus::{Message, Recipients, SafetyRecord, Votes};
use proxima_ledger::{
    Certificate, CertifiedHeader, Committee, Height, Millis, Signers, ValidatorIndex,
    VerifiedHeader,
};

use crate::{Fault, Observation, PeerMessage, Replica, Sender, cursors::Cursors, fault::Cause};

/// How far above the highest reported height a validator may have signed.
pub const HEIGHTS_IN_DOUBT: u64 = 2;

/// How long peers may take to start before their silence is named as a fault.
const PATIENCE_MS: u64 = 5_000;

/// The progress of a validator's check, at its start, that its store is not stale.
pub struct Startup {
    incarnation: u64,
    started_at: Millis,
    /// `None` if the store was empty.
    stored: Option<SafetyRecord>,
    answered: BTreeSet<ValidatorIndex>,
    /// `None` once a quorum has answered.
    pub probe_at: Option<Millis>,
    highest: Option<VerifiedHeader>,
    /// The height of the highest vote of its own that the store does not account for.
    forgotten: Option<Height>,
    /// The operator's word that the shard has no block yet. Any sign of one overrules it.
    pub is_shard_said_to_be_new: bool,
}

impl Startup {
    pub fn new(now: Millis, incarnation: u64, stored: Option<SafetyRecord>) -> Self {
        Self {
            incarnation,
            started_at: now,
            stored,
            answered: BTreeSet::new(),
            probe_at: Some(now),
            highest: None,
            forgotten: None,
            is_shard_said_to_be_new: false,
        }
    }

    fn may_have_forgotten(&self) -> bool {
        self.forgotten.is_some() || self.stored.is_none()
    }

    fn has_chain_moved(&self) -> bool {
        self.target() > Height(0) || self.forgotten.is_some()
    }

    /// A final block has q−1 signers among the N−1 peers, and f+1 of them must have answered.
    fn missing_answers(&self, committee: &Committee) -> usize {
        let (size, quorum) = (committee.size(), committee.quorum());
        let is_new = self.is_shard_said_to_be_new && !self.has_chain_moved();
        let needed = match self.may_have_forgotten() && !is_new {
            true => (size - quorum + committee.faults() + 1).min(size - 1),
            false => quorum - 1,
        };
        needed.saturating_sub(self.answered.len())
    }

    fn target(&self) -> Height {
        self.highest
            .as_ref()
            .map_or(Height(0), |header| header.height)
    }

    /// `certificate` has verified.
    fn look_for_own_vote(&mut self, own: ValidatorIndex, certificate: &Certificate) {
        let statement = certificate.statement;
        let is_accounted_for = self
            .stored
            .as_ref()
            .is_some_and(|record| record.accounts_for(&statement));
        if certificate.signers.contains(own) && !is_accounted_for {
            self.forgotten = self.forgotten.max(Some(statement.height));
        }
    }
}

impl Replica {
    /// Says that this validator's key has never signed, so that its empty store is no loss. It must
    /// be called before the first event, and for one start of a key alone.
    pub fn mark_first_start(&mut self) {
        if let Some(startup) = &mut self.startup {
            if startup.stored.is_some() {
                return;
            }
            startup.stored = Some(SafetyRecord::default());
        }
        // Stored at once, so that the next start is an ordinary one even if this one ends early.
        self.engine.abstain_through(Height(0));
        self.cursors = Cursors::default();
    }

    pub(crate) fn awaited_peers(&self) -> Option<Fault> {
        let startup = self.startup.as_ref().filter(|startup| {
            startup.probe_at.is_some()
                && startup.may_have_forgotten()
                && self.now.since(startup.started_at) >= PATIENCE_MS
        })?;
        Some(Fault(Cause::AwaitingPeers {
            silent: self.silent_peers(startup),
            needed: startup.missing_answers(&self.seat.committee),
            if_new: (!startup.has_chain_moved() && !startup.is_shard_said_to_be_new)
                .then_some((self.seat.shard, self.seat.index)),
        }))
    }

    fn silent_peers(&self, startup: &Startup) -> Vec<ValidatorIndex> {
        let peers = self.seat.peers();
        peers
            .filter(|peer| !startup.answered.contains(peer))
            .collect()
    }

    /// Until a quorum has answered, nothing is written: an empty store must still look empty if
    /// the process dies now.
    pub(crate) fn is_probing(&self) -> bool {
        self.startup
            .as_ref()
            .is_some_and(|startup| startup.probe_at.is_some())
    }

    pub(crate) fn on_probe(&mut self, from: ValidatorIndex, incarnation: u64) {
        let tip = self.certified_tip().map(Box::new);
        let your_vote = self.last_votes.get(&from).cloned();
        self.send(
            Recipients::one(from),
            PeerMessage::Standing {
                incarnation,
                tip,
                your_vote,
            },
        );
    }

    pub(crate) fn on_standing(
        &mut self,
        from: ValidatorIndex,
        incarnation: u64,
        tip: Option<CertifiedHeader>,
        own_vote: Option<Votes>,
    ) {
        let (own, shard, chain) = (self.seat.index, self.seat.shard, &self.seat.chain);
        let Some(startup) = self.startup.as_mut().filter(|startup| {
            startup.incarnation == incarnation
                && startup.probe_at.is_some()
                && !startup.answered.contains(&from)
        }) else {
            return;
        };
        let tip = tip.filter(|tip| tip.header.shard == shard);
        let tip = match tip.map(|tip| self.verifier.verify(tip)).transpose() {
            Ok(tip) => tip,
            Err(cause) => return self.refuse(Sender::Peer(from), "final header", cause),
        };
        startup.answered.insert(from);
        if let Some(Votes {
            statement,
            signature,
            ..
        }) = own_vote
        {
            let vote = Certificate {
                statement,
                signers: Signers::new(self.seat.committee.size(), [own]),
                signature,
            };
            if vote.verify_signers(chain, shard, 1).is_ok() {
                startup.look_for_own_vote(own, &vote);
            }
        }
        if let Some(tip) = tip {
            startup.look_for_own_vote(own, tip.certificate());
            self.block_sync.note(from, tip.height);
            if tip.height > startup.target() {
                startup.highest = Some(tip);
            }
        }
    }

    /// To be called before a block is applied, so that the decision to abstain is stored first.
    pub(crate) fn check_memory_against(&mut self, certificate: &Certificate) {
        if let Some(startup) = &mut self.startup {
            startup.look_for_own_vote(self.seat.index, certificate);
            if startup.missing_answers(&self.seat.committee) > 0 {
                startup.probe_at.get_or_insert(self.now);
            }
            self.abstain_if_in_doubt();
        }
    }

    pub(crate) fn continue_startup(&mut self) {
        let Some(startup) = &mut self.startup else {
            return;
        };
        if startup.probe_at.is_some() {
            if startup.missing_answers(&self.seat.committee) > 0 {
                return self.probe_if_due();
            }
            startup.probe_at = None;
            self.abstain_if_in_doubt();
        }
        let highest = self
            .startup
            .as_ref()
            .and_then(|startup| startup.highest.as_ref());
        match highest.filter(|highest| highest.height > self.state.height()) {
            None => {
                self.startup = None;
                self.engine.set_muted(self.diverged_at.is_some());
                self.cursors.delay_readiness(self.now);
            }
            // Whoever showed this header may withhold its block, but those who voted for it have
            // it.
            Some(highest) if highest.height == self.engine.height() && self.decision.is_none() => {
                let message = Message::Certificate(highest.certificate().clone());
                self.engine.on_message(self.now, self.seat.index, message);
            }
            Some(_) => {}
        }
    }

    fn probe_if_due(&mut self) {
        let now = self.now;
        let Some(startup) = (self.startup.as_ref()).filter(|each| each.probe_at <= Some(now))
        else {
            return;
        };
        let (silent, incarnation) = (self.silent_peers(startup), startup.incarnation);
        // The pause grows with the wait, so that probes and answers cannot fill a narrow link.
        let waited_ms = now.since(startup.started_at);
        let pause_ms = (waited_ms / 8).min(PATIENCE_MS).max(self.fetch_retry_ms());
        if let Some(startup) = &mut self.startup {
            startup.probe_at = Some(now.plus(pause_ms));
        }
        self.send(Recipients::Some(silent), PeerMessage::Probe { incarnation });
    }

    fn abstain_if_in_doubt(&mut self) {
        let Some(startup) = &mut self.startup else {
            return;
        };
        let (target, was_empty) = (startup.target(), startup.stored.is_none());
        let through = if startup.may_have_forgotten() && startup.has_chain_moved() {
            Height(target.0.saturating_add(HEIGHTS_IN_DOUBT))
                .max(startup.forgotten.unwrap_or_default())
        } else {
            Height(0)
        };
        if was_empty || through > self.engine.record().abstain_through {
            // Even a record that says nothing marks the store as having been in use.
            startup.stored.get_or_insert_default();
            self.engine.abstain_through(through);
            self.drain_engine();
            if through > Height(0) {
                self.observe(Observation::Abstaining { through });
                self.announce(Recipients::All);
            }
        }
    }
}
