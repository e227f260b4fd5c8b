//! Block sync: noticing that this validator or a peer is behind, and asking for final blocks. A
//! request for them may be answered with a snapshot too. Once it has caught up, an archive goes on to
//! the blocks below its oldest.

mod backfill;
mod sources;

use std::{collections::BTreeMap, ops::Bound};

use proxima_consensus::{Engine, Message, Recipients};
use proxima_ledger::{Committee, FinalBlock, Height, Millis, ValidatorIndex, backed_off_ms};

pub use self::backfill::ArchiveGap;
use self::backfill::Backfill;
use crate::{PeerMessage, context::Context, head::Head};

/// The most messages for the next height that are kept from one peer.
const EARLY_MESSAGES_PER_PEER: usize = 4;
/// A validator that f+1 peers say is this many blocks behind stops admitting transfers.
const LAG_HEIGHTS: u64 = 4;

/// How long after it could have been asked again a peer's unanswered requests are forgotten.
const FORGET_OWED_MS: u64 = 10_000;

/// A peer that owes a page. Asking again too soon would queue another copy behind a slow one.
#[derive(Default)]
struct Owed {
    requests: u32,
    not_before: Millis,
}

/// The heights that peers claim, and this validator's requests for the blocks that it lacks.
#[derive(Default)]
pub struct BlockSync {
    pub backfill: Backfill,
    /// The final heights that peers claim above this validator's. A false one costs one request.
    claims: BTreeMap<ValidatorIndex, Height>,
    /// Peers are asked in turn, so that a liar cannot keep the turn.
    last_asked: ValidatorIndex,
    owed: BTreeMap<ValidatorIndex, Owed>,
    is_awaiting_blocks: bool,
    ask_at: Option<Millis>,
    announce_at: Millis,
    announcements: u64,
    last_heard: Millis,
    /// Messages that overtook the certificate of the height before them.
    early: BTreeMap<ValidatorIndex, Vec<Message>>,
}

impl BlockSync {
    pub fn new(now: Millis, announce_ms: u64) -> Self {
        Self {
            announce_at: now.plus(announce_ms),
            last_heard: now,
            ..Self::default()
        }
    }

    pub fn hear_peer(&mut self, now: Millis, peer: ValidatorIndex) {
        self.last_heard = now;
        self.backfill.hear(peer);
    }

    pub fn note(&mut self, peer: ValidatorIndex, height: Height) {
        let claim = self.claims.entry(peer).or_default();
        *claim = height.max(*claim);
    }

    /// Stops waiting for a peer that has pruned the blocks which it was asked for.
    pub fn pass_over(&mut self, peer: ValidatorIndex) {
        if self.is_awaiting_blocks && self.last_asked == peer {
            self.ask_at = Some(Millis(0));
        }
    }

    pub fn next_deadline(&self) -> Millis {
        let requests = self.ask_at.into_iter().chain(self.backfill.next_deadline());
        requests.fold(self.announce_at, Millis::min)
    }

    pub fn last_heard(&self) -> Millis {
        self.last_heard
    }

    /// Whether f+1 peers, and so an honest one, say that they are past `height`.
    pub fn is_behind(&self, committee: &Committee, height: Height) -> bool {
        self.claims
            .values()
            .filter(|claim| **claim > height)
            .count()
            > committee.faults()
    }

    /// Whether it is so far behind that it should judge no transfers.
    pub fn is_lagging(&self, committee: &Committee, height: Height) -> bool {
        self.is_behind(committee, Height(height.0.saturating_add(LAG_HEIGHTS - 1)))
    }

    pub fn take_early(&mut self) -> impl Iterator<Item = (ValidatorIndex, Message)> + use<> {
        let early = std::mem::take(&mut self.early).into_iter();
        early.flat_map(|(peer, messages)| messages.into_iter().map(move |message| (peer, message)))
    }

    /// Whether the shard may be going on without this validator, which would never know. Each
    /// peer's announcements come round to it once in N−1 turns, also on an idle network.
    pub fn is_cut_off(&self, cx: &Context) -> bool {
        let committee = &cx.seat.committee;
        let patience_ms = cx
            .timing
            .announce_ms
            .saturating_mul(committee.size() as u64 + 1);
        committee.quorum() < committee.size() && cx.now.since(self.last_heard) > patience_ms
    }

    /// Sorts a consensus message by its height.
    pub fn on_consensus(
        &mut self,
        cx: &mut Context,
        engine: &mut Engine,
        head: &Head,
        retry_ms: u64,
        from: ValidatorIndex,
        message: Message,
    ) {
        let (height, current) = (message.height(), engine.height());
        if height <= current {
            if height < current && !matches!(message, Message::Certificate(_)) {
                self.answer_stale(cx, engine, head, retry_ms, from, height);
            }
            return engine.on_message(cx.now, from, message);
        }
        self.note(from, Height(height.0 - 1));
        if height == current.next() {
            if let Message::Proposal(proposal) = &message
                && let Some(certificate) = proposal.parent_certificate.clone()
            {
                // The leader's signature does not cover it, and a relay passes it on unchecked.
                let is_own = from == proposal.header.proposer;
                let sender = if is_own { from } else { cx.seat.index };
                engine.on_message(cx.now, sender, Message::Certificate(certificate));
            }
            let early = self.early.entry(from).or_default();
            if early.len() < EARLY_MESSAGES_PER_PEER {
                early.push(message);
            }
        }
    }

    fn answer_stale(
        &mut self,
        cx: &mut Context,
        engine: &Engine,
        head: &Head,
        retry_ms: u64,
        to: ValidatorIndex,
        height: Height,
    ) {
        if height < head.state.height() {
            announce(cx, engine, Recipients::one(to));
        // The last votes of every height cross its certificate on the way, and need no answer.
        } else if cx.now.since(head.finalized_at) >= retry_ms
            && let Some(certificate) = head.certificate.clone()
        {
            cx.send(
                Recipients::one(to),
                PeerMessage::Consensus(Message::Certificate(certificate)),
            );
        }
    }

    pub fn on_height(
        &mut self,
        cx: &mut Context,
        engine: &Engine,
        head: &Head,
        from: ValidatorIndex,
        height: Height,
    ) {
        let own = head.state.height();
        if height < own {
            announce(cx, engine, Recipients::one(from));
        } else if height > own {
            self.note(from, height);
        }
    }

    /// Serves the last final block, which may not be durable yet, and so not in the store. Says
    /// whether that is the one which the peer asks for.
    pub fn serve_last_block(
        &self,
        cx: &mut Context,
        head: &Head,
        to: ValidatorIndex,
        from: Height,
    ) -> bool {
        let last = head.last_block.clone().zip(head.certificate.clone());
        let Some((executed, certificate)) = last.filter(|(block, _)| block.header.height == from)
        else {
            return false;
        };
        if cx.allowances.admit_request_for(cx.now, to, &executed) {
            let block = FinalBlock {
                executed,
                certificate,
            };
            cx.send(
                Recipients::one(to),
                PeerMessage::Blocks(vec![block.certified()]),
            );
        }
        true
    }

    /// To be called when a peer's page has moved the chain on.
    pub fn note_useful_page(&mut self, from: ValidatorIndex) {
        self.owed.remove(&from);
        (self.is_awaiting_blocks, self.ask_at) = (false, None);
    }

    /// Announces its height now and then, and asks for blocks unless it `must_wait`.
    pub fn continue_catching_up(
        &mut self,
        cx: &mut Context,
        engine: &Engine,
        head: &Head,
        must_wait: bool,
        retry_ms: u64,
    ) {
        let (now, height) = (cx.now, head.state.height());
        if self.announce_at <= now {
            self.announce_in_turn(cx, engine);
        }
        self.claims.retain(|_, claim| *claim > height);
        let is_lagging = self.is_lagging(&cx.seat.committee, height);
        self.backfill.advance(cx, must_wait || is_lagging);
        let is_due = now.fires(&mut self.ask_at);
        if is_due && std::mem::take(&mut self.is_awaiting_blocks) {
            self.claims.remove(&self.last_asked);
        }
        let after_last = self
            .claims
            .range((Bound::Excluded(self.last_asked), Bound::Unbounded));
        let Some((&peer, &claim)) = after_last
            .chain(&self.claims)
            .find(|(peer, _)| (self.owed.get(peer)).is_none_or(|owed| owed.not_before <= now))
            .filter(|_| !must_wait)
        else {
            (self.ask_at, self.is_awaiting_blocks) = (None, false);
            return;
        };
        if self.is_awaiting_blocks {
            return;
        }
        // One block behind is where every validator is for a moment, at every height.
        if !is_due && claim == height.next() {
            self.ask_at.get_or_insert(now.plus(retry_ms));
            return;
        }
        (self.last_asked, self.is_awaiting_blocks) = (peer, true);
        let wait_ms = engine.resend_ms();
        self.ask_at = Some(now.plus(wait_ms));
        let owed = self.owed.entry(peer).or_default();
        if now.since(owed.not_before) > FORGET_OWED_MS {
            owed.requests = 0;
        }
        owed.not_before = now.plus(backed_off_ms(wait_ms, owed.requests));
        owed.requests = owed.requests.saturating_add(1);
        cx.send(
            Recipients::one(peer),
            PeerMessage::GetBlocks {
                from: height.next(),
            },
        );
    }

    fn announce_in_turn(&mut self, cx: &mut Context, engine: &Engine) {
        self.announce_at = cx.now.plus(cx.timing.announce_ms.max(1));
        let peers = cx.seat.committee.size() as u64 - 1;
        let Some(offset) = self.announcements.checked_rem(peers) else {
            return;
        };
        self.announcements += 1;
        let peer = ValidatorIndex(((u64::from(cx.seat.index.0) + 1 + offset) % (peers + 1)) as u32);
        announce(
            cx,
            engine,
            if own_abstention(engine).is_some() {
                Recipients::All
            } else {
                Recipients::one(peer)
            },
        );
    }
}

/// Tells peers this validator's last final height, and how far it must sit out.
pub fn announce(cx: &mut Context, engine: &Engine, to: Recipients) {
    let message = PeerMessage::Height {
        height: Height(engine.height().0 - 1),
        abstain_through: engine.record().abstain_through,
    };
    cx.send(to, message);
}

/// The last height that this validator sits out, while it does.
pub fn own_abstention(engine: &Engine) -> Option<Height> {
    Some(engine.record().abstain_through).filter(|last| engine.height() <= *last)
}
