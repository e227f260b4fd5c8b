//! Making sure, at every start, that the store remembers all that this validator has signed.
//!
//! A validator asks a quorum for their last final header, and catches up to the highest, H, before
//! it signs. If its store is empty although the chain has moved, or it meets a vote of its own that
//! the store does not account for, it may have signed at any height up to H+2: a block can be final
//! before anyone but its leader knows. It sits those heights out, and its peers make empty blocks
//! to get it past them.

use std::collections::BTreeSet;

use proxima_consensus::{Message, Recipients, SafetyRecord, Votes};
use proxima_ledger::{
    Certificate, CertifiedHeader, Height, Millis, Signers, ValidatorIndex, VerifiedHeader,
};

use super::{Observation, PeerMessage, Replica};

/// How far above the highest reported height a validator may have signed.
pub const HEIGHTS_IN_DOUBT: u64 = 2;

pub struct Startup {
    incarnation: u64,
    /// `None` if the store was empty.
    stored: Option<SafetyRecord>,
    answered: BTreeSet<ValidatorIndex>,
    /// `None` once a quorum has answered.
    pub probe_at: Option<Millis>,
    highest: Option<VerifiedHeader>,
    /// The height of the highest vote of its own that the store does not account for.
    forgotten: Option<Height>,
}

impl Startup {
    pub fn new(now: Millis, incarnation: u64, stored: Option<SafetyRecord>) -> Self {
        Self {
            incarnation,
            stored,
            answered: BTreeSet::new(),
            probe_at: Some(now),
            highest: None,
            forgotten: None,
        }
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
    /// Until a quorum has answered, nothing is written: an empty store must still look empty if
    /// the process dies now.
    pub(super) fn is_probing(&self) -> bool {
        self.startup
            .as_ref()
            .is_some_and(|startup| startup.probe_at.is_some())
    }

    pub(super) fn on_probe(&mut self, from: ValidatorIndex, incarnation: u64) {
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

    pub(super) fn on_standing(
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
        let Ok(tip) = tip
            .filter(|tip| tip.header.shard == shard)
            .map(|tip| self.verifier.verify(tip))
            .transpose()
        else {
            return;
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
            self.catch_up.note(from, tip.height);
            if tip.height > startup.target() {
                startup.highest = Some(tip);
            }
        }
    }

    /// To be called before a block is applied, so that the decision to abstain is stored first.
    pub(super) fn check_memory_against(&mut self, certificate: &Certificate) {
        if let Some(startup) = &mut self.startup {
            startup.look_for_own_vote(self.seat.index, certificate);
            self.abstain_if_in_doubt();
        }
    }

    pub(super) fn continue_startup(&mut self) {
        let Some(startup) = &mut self.startup else {
            return;
        };
        if startup.probe_at.is_some() {
            if startup.answered.len() + 1 < self.seat.committee.quorum() {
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
                self.engine.unmute();
            }
            // Whoever showed this header may withhold its block, but those who voted for it have it.
            Some(highest) if highest.height == self.engine.height() && self.decision.is_none() => {
                let message = Message::Certificate(highest.certificate().clone());
                self.engine.on_message(self.now, self.seat.index, message);
            }
            Some(_) => {}
        }
    }

    fn probe_if_due(&mut self) {
        let now = self.now;
        let Some(startup) = self
            .startup
            .as_mut()
            .filter(|startup| startup.probe_at <= Some(now))
        else {
            return;
        };
        startup.probe_at = Some(now.plus(self.timing.fetch_retry_ms.max(1)));
        let silent = self
            .seat
            .peers()
            .filter(|peer| !startup.answered.contains(peer))
            .collect();
        let probe = PeerMessage::Probe {
            incarnation: startup.incarnation,
        };
        self.send(Recipients::Some(silent), probe);
    }

    fn abstain_if_in_doubt(&mut self) {
        let Some(startup) = &mut self.startup else {
            return;
        };
        let (target, was_empty) = (startup.target(), startup.stored.is_none());
        let through = if startup.forgotten.is_some() || (was_empty && target > Height(0)) {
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
            }
        }
    }
}
