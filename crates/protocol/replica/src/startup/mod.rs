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

mod abstention;

use std::collections::{BTreeMap, BTreeSet};

use proxima_consensus::{Engine, Message, Recipients, SafetyRecord, Votes};
use proxima_ledger::{
    Certificate, CertifiedHeader, Committee, Height, Millis, Signers, ValidatorIndex,
    VerifiedHeader,
};

use self::abstention::Abstentions;
use crate::{
    Fault, KeyHistory, Observation, PeerMessage, Sender, block_sync::announce, context::Context,
    fault::Cause, head::Head,
};

/// How far above the highest reported height a validator may have signed.
pub const HEIGHTS_IN_DOUBT: u64 = 2;

/// How long peers may take to start before their silence is named as a fault.
const PATIENCE_MS: u64 = 5_000;

/// The progress of a validator's check, at its start, that its store is not stale.
struct MemoryCheck {
    incarnation: u64,
    started_at: Millis,
    /// `None` if the store was empty.
    stored: Option<SafetyRecord>,
    answered: BTreeSet<ValidatorIndex>,
    /// `None` once a quorum has answered.
    probe_at: Option<Millis>,
    highest: Option<VerifiedHeader>,
    /// The height of the highest vote of its own that the store does not account for.
    forgotten: Option<Height>,
    /// The operator's word that the shard has no block yet. Any sign of one overrules it.
    is_shard_said_to_be_new: bool,
}

impl MemoryCheck {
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
        let needed = if self.may_have_forgotten() && !is_new {
            (size - quorum + committee.faults() + 1).min(size - 1)
        } else {
            quorum - 1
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

/// What a validator does about votes that it, or a peer, may have forgotten.
pub struct Startup {
    /// `None` once this validator knows that it may trust its store.
    check: Option<MemoryCheck>,
    pub abstentions: Abstentions,
    /// Each peer's last vote, unverified: shown to it if it restarts, in case it has forgotten.
    last_votes: BTreeMap<ValidatorIndex, Box<Votes>>,
}

impl Startup {
    /// `stored` is `None` if the store was empty, unless the key is known never to have signed.
    pub fn new(
        now: Millis,
        incarnation: u64,
        key_history: KeyHistory,
        rejoin_through: Option<Height>,
        stored: Option<SafetyRecord>,
    ) -> Self {
        let check = MemoryCheck {
            incarnation,
            started_at: now,
            stored,
            answered: BTreeSet::new(),
            probe_at: Some(now),
            highest: None,
            forgotten: None,
            is_shard_said_to_be_new: rejoin_through == Some(Height(0)),
        };
        Self {
            check: (key_history != KeyHistory::Newborn).then_some(check),
            abstentions: Abstentions::new(rejoin_through),
            last_votes: BTreeMap::new(),
        }
    }

    /// Whether this validator knows that it may trust its store.
    pub fn is_over(&self) -> bool {
        self.check.is_none()
    }

    pub fn next_deadline(&self) -> Option<Millis> {
        self.check.as_ref()?.probe_at
    }

    pub fn note_message(&mut self, from: ValidatorIndex, message: &Message) {
        if let Message::Votes(votes) = message
            && votes.signers == [from]
        {
            self.last_votes.insert(from, votes.clone());
        }
    }

    pub fn awaited_peers(&self, cx: &Context) -> Option<Fault> {
        let check = self.check.as_ref().filter(|check| {
            check.probe_at.is_some()
                && check.may_have_forgotten()
                && cx.now.since(check.started_at) >= PATIENCE_MS
        })?;
        Some(Fault(Cause::AwaitingPeers {
            silent: self.silent_peers(cx, check),
            needed: check.missing_answers(&cx.seat.committee),
            if_new: (!check.has_chain_moved() && !check.is_shard_said_to_be_new)
                .then_some((cx.seat.shard, cx.seat.index)),
        }))
    }

    fn silent_peers(&self, cx: &Context, check: &MemoryCheck) -> Vec<ValidatorIndex> {
        let peers = cx.seat.peers();
        peers
            .filter(|peer| !check.answered.contains(peer))
            .collect()
    }

    /// Until a quorum has answered, nothing is written: an empty store must still look empty if
    /// the process dies now.
    pub fn is_probing(&self) -> bool {
        self.check
            .as_ref()
            .is_some_and(|check| check.probe_at.is_some())
    }

    pub fn on_probe(
        &mut self,
        cx: &mut Context,
        head: &Head,
        from: ValidatorIndex,
        incarnation: u64,
    ) {
        let tip = head.certified_tip().map(Box::new);
        let your_vote = self.last_votes.get(&from).cloned();
        cx.send(
            Recipients::one(from),
            PeerMessage::Standing {
                incarnation,
                tip,
                your_vote,
            },
        );
    }

    /// Gives the height that the peer has proven.
    pub fn on_standing(
        &mut self,
        cx: &mut Context,
        from: ValidatorIndex,
        incarnation: u64,
        tip: Option<CertifiedHeader>,
        own_vote: Option<Votes>,
    ) -> Option<Height> {
        let (own, shard) = (cx.seat.index, cx.seat.shard);
        let check = self.check.as_mut().filter(|check| {
            check.incarnation == incarnation
                && check.probe_at.is_some()
                && !check.answered.contains(&from)
        })?;
        let tip = tip.filter(|tip| tip.header.shard == shard);
        let tip = match tip.map(|tip| cx.verifier.verify(tip)).transpose() {
            Ok(tip) => tip,
            Err(cause) => {
                cx.refuse(Sender::Peer(from), "final header", cause);
                return None;
            }
        };
        check.answered.insert(from);
        if let Some(Votes {
            statement,
            signature,
            ..
        }) = own_vote
        {
            let vote = Certificate {
                statement,
                signers: Signers::new(cx.seat.committee.size(), [own]),
                signature,
            };
            if vote.verify_signers(&cx.seat.chain, shard, 1).is_ok() {
                check.look_for_own_vote(own, &vote);
            }
        }
        let tip = tip?;
        let height = tip.height;
        check.look_for_own_vote(own, tip.certificate());
        if height > check.target() {
            check.highest = Some(tip);
        }
        Some(height)
    }

    /// To be called before a block is applied, so that the decision to abstain is stored first.
    pub fn check_memory_against(
        &mut self,
        cx: &mut Context,
        engine: &mut Engine,
        certificate: &Certificate,
    ) {
        if let Some(check) = &mut self.check {
            check.look_for_own_vote(cx.seat.index, certificate);
            if check.missing_answers(&cx.seat.committee) > 0 {
                check.probe_at.get_or_insert(cx.now);
            }
            self.abstain_if_in_doubt(cx, engine);
        }
    }

    /// Probes until enough peers have answered, and then waits to reach the highest of them.
    pub fn continue_check(&mut self, cx: &mut Context, engine: &mut Engine, retry_ms: u64) {
        let Some(check) = &mut self.check else {
            return;
        };
        if check.probe_at.is_some() {
            if check.missing_answers(&cx.seat.committee) > 0 {
                return self.probe_if_due(cx, retry_ms);
            }
            check.probe_at = None;
            self.abstain_if_in_doubt(cx, engine);
        }
        let highest = (self.check.as_ref()).and_then(|check| check.highest.as_ref());
        match highest.filter(|highest| highest.height >= engine.height()) {
            None => self.check = None,
            // Whoever showed this header may withhold its block, but those who voted for it have
            // it.
            Some(highest) if highest.height == engine.height() => {
                let message = Message::Certificate(highest.certificate().clone());
                engine.on_message(cx.now, cx.seat.index, message);
            }
            Some(_) => {}
        }
    }

    fn probe_if_due(&mut self, cx: &mut Context, retry_ms: u64) {
        let now = cx.now;
        let Some(check) = (self.check.as_ref()).filter(|each| each.probe_at <= Some(now)) else {
            return;
        };
        let (silent, incarnation) = (self.silent_peers(cx, check), check.incarnation);
        // The pause grows with the wait, so that probes and answers cannot fill a narrow link.
        let waited_ms = now.since(check.started_at);
        let pause_ms = (waited_ms / 8).min(PATIENCE_MS).max(retry_ms);
        if let Some(check) = &mut self.check {
            check.probe_at = Some(now.plus(pause_ms));
        }
        cx.send(Recipients::Some(silent), PeerMessage::Probe { incarnation });
    }

    fn abstain_if_in_doubt(&mut self, cx: &mut Context, engine: &mut Engine) {
        let Some(check) = &mut self.check else {
            return;
        };
        let (target, was_empty) = (check.target(), check.stored.is_none());
        let through = if check.may_have_forgotten() && check.has_chain_moved() {
            Height(target.0.saturating_add(HEIGHTS_IN_DOUBT))
                .max(check.forgotten.unwrap_or_default())
        } else {
            Height(0)
        };
        if was_empty || through > engine.record().abstain_through {
            // Even a record that says nothing marks the store as having been in use.
            check.stored.get_or_insert_default();
            engine.abstain_through(through);
            if through > Height(0) {
                cx.observe(Observation::Abstaining { through });
                announce(cx, engine, Recipients::All);
            }
        }
    }
}
