//! Block sync: noticing that this validator or a peer is behind, and fetching final blocks, each
//! of which is executed. A request for them may be answered with a snapshot too.

use std::{collections::BTreeMap, ops::Bound, sync::Arc};

use proxima_consensus::{Message, Recipients};
use proxima_ledger::{
    BlockError, CertifiedBlock, Committee, FinalBlock, Height, Millis, ValidatorIndex,
    backed_off_ms,
};

use crate::{
    Action, PeerMessage, Replica, SYNC_PAGE_BLOCKS, Sender, allowances::PAGE_US,
    assembly::item_count,
};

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

    pub fn hear_peer(&mut self, now: Millis) {
        self.last_heard = now;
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
        self.ask_at
            .map_or(self.announce_at, |ask_at| ask_at.min(self.announce_at))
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

    pub fn take_early(&mut self) -> impl Iterator<Item = (ValidatorIndex, Message)> + use<> {
        let early = std::mem::take(&mut self.early).into_iter();
        early.flat_map(|(peer, messages)| messages.into_iter().map(move |message| (peer, message)))
    }
}

impl Replica {
    /// Whether its state is right, and recent enough to judge transfers by.
    pub fn is_caught_up(&self) -> bool {
        let nearly = Height(self.state.height().0.saturating_add(LAG_HEIGHTS - 1));
        self.startup.is_none()
            && self.diverged_at.is_none()
            && !self.block_sync.is_behind(&self.seat.committee, nearly)
    }

    /// Whether the shard may be going on without this validator, which would never know. Each
    /// peer's announcements come round to it once in N−1 turns, also on an idle network.
    pub fn is_cut_off(&self) -> bool {
        let committee = &self.seat.committee;
        let patience_ms = self
            .timing
            .announce_ms
            .saturating_mul(committee.size() as u64 + 1);
        committee.quorum() < committee.size()
            && self.now.since(self.block_sync.last_heard) > patience_ms
    }

    /// Sorts a consensus message by its height.
    pub(crate) fn on_consensus(&mut self, from: ValidatorIndex, message: Message) {
        let (height, current) = (message.height(), self.engine.height());
        if let Message::Votes(votes) = &message
            && votes.signers == [from]
        {
            self.last_votes.insert(from, votes.clone());
        }
        if height <= current {
            if height < current && !matches!(message, Message::Certificate(_)) {
                self.answer_stale(from, height);
            }
            return self.engine.on_message(self.now, from, message);
        }
        self.block_sync.note(from, Height(height.0 - 1));
        if height == current.next() {
            if let Message::Proposal(proposal) = &message
                && let Some(certificate) = proposal.parent_certificate.clone()
            {
                // The leader's signature does not cover it, and a relay passes it on unchecked.
                let is_own = from == proposal.header.proposer;
                let sender = if is_own { from } else { self.seat.index };
                self.engine
                    .on_message(self.now, sender, Message::Certificate(certificate));
            }
            let early = self.block_sync.early.entry(from).or_default();
            if early.len() < EARLY_MESSAGES_PER_PEER {
                early.push(message);
            }
        }
    }

    fn answer_stale(&mut self, to: ValidatorIndex, height: Height) {
        if height < self.state.height() {
            self.announce(Recipients::one(to));
        // The last votes of every height cross its certificate on the way, and need no answer.
        } else if self.now.since(self.finalized_at) >= self.fetch_retry_ms()
            && let Some(certificate) = self.certificate.clone()
        {
            self.send(
                Recipients::one(to),
                PeerMessage::Consensus(Message::Certificate(certificate)),
            );
        }
    }

    pub(crate) fn on_height(
        &mut self,
        from: ValidatorIndex,
        height: Height,
        abstain_through: Height,
    ) {
        let own = self.state.height();
        if height < own {
            self.announce(Recipients::one(from));
        } else if height > own {
            self.block_sync.note(from, height);
        }
        self.abstentions.note(from, abstain_through);
    }

    pub(crate) fn on_get_blocks(&mut self, to: ValidatorIndex, from: Height) {
        let last = self.last_block.clone().zip(self.certificate.clone());
        match last.filter(|(block, _)| block.header.height == from) {
            // It may not be durable yet, and so not in the store.
            Some((executed, _)) if !self.admit_request_for(to, &executed) => {}
            Some((executed, certificate)) => {
                let page = vec![
                    FinalBlock {
                        executed,
                        certificate,
                    }
                    .certified(),
                ];
                self.send(Recipients::one(to), PeerMessage::Blocks(page));
            }
            None => self.serve_stored_blocks(to, from),
        }
    }

    pub(crate) fn serve_stored_blocks(&mut self, to: ValidatorIndex, from: Height) {
        if from <= self.state.height()
            && (self.allowances).admit_bulk(self.now, Sender::Peer(to), PAGE_US)
            && self.snapshots.note_block_request(self.now, to, from)
        {
            self.actions.push(Action::ServeBlocks { to, from });
        }
    }

    pub(crate) fn on_blocks(&mut self, from: ValidatorIndex, blocks: Vec<CertifiedBlock>) {
        if self.is_state_frozen() {
            return;
        }
        let (before, sender) = (self.state.height(), Sender::Peer(from));
        let items = blocks.iter().map(|each| item_count(&each.block)).sum();
        for certified in blocks.into_iter().take(SYNC_PAGE_BLOCKS) {
            if certified.block.header.height != self.engine.height() {
                continue;
            }
            match self.check_certified(certified) {
                Ok(block) => self.finalize(block),
                Err(cause) => {
                    self.blame_for_final_block(sender, cause);
                    break;
                }
            }
        }
        if self.state.height() == before {
            return self.allowances.charge_waste(self.now, sender, items);
        }
        self.block_sync.owed.remove(&from);
        (self.block_sync.is_awaiting_blocks, self.block_sync.ask_at) = (false, None);
    }

    fn check_certified(&mut self, certified: CertifiedBlock) -> Result<FinalBlock, BlockError> {
        if certified.block.header.parent != self.state.tip_hash() {
            return Err(BlockError::Parent);
        }
        certified.certified_header().verify(&self.seat.chain)?;
        let CertifiedBlock { block, certificate } = certified;
        let executed = match self.candidates.get(&certificate.statement.block) {
            Some(held) => held.clone(),
            None => Arc::new(self.state.check_block(block, &mut self.verifier)?),
        };
        Ok(FinalBlock {
            executed,
            certificate,
        })
    }

    pub(crate) fn continue_catching_up(&mut self) {
        let (now, height) = (self.now, self.state.height());
        if self.block_sync.announce_at <= now {
            self.announce_in_turn();
        }
        let must_wait = self.is_probing() || self.is_syncing_state();
        let retry_ms = self.fetch_retry_ms();
        let block_sync = &mut self.block_sync;
        block_sync.claims.retain(|_, claim| *claim > height);
        let is_due = now.fires(&mut block_sync.ask_at);
        if is_due && std::mem::take(&mut block_sync.is_awaiting_blocks) {
            block_sync.claims.remove(&block_sync.last_asked);
        }
        let after_last = block_sync
            .claims
            .range((Bound::Excluded(block_sync.last_asked), Bound::Unbounded));
        let Some((&peer, &claim)) = after_last
            .chain(&block_sync.claims)
            .find(|(peer, _)| (block_sync.owed.get(peer)).is_none_or(|owed| owed.not_before <= now))
            .filter(|_| !must_wait)
        else {
            (block_sync.ask_at, block_sync.is_awaiting_blocks) = (None, false);
            return;
        };
        if block_sync.is_awaiting_blocks {
            return;
        }
        // One block behind is where every validator is for a moment, at every height.
        if !is_due && claim == height.next() {
            block_sync.ask_at.get_or_insert(now.plus(retry_ms));
            return;
        }
        (block_sync.last_asked, block_sync.is_awaiting_blocks) = (peer, true);
        let wait_ms = self.engine.resend_ms();
        block_sync.ask_at = Some(now.plus(wait_ms));
        let owed = block_sync.owed.entry(peer).or_default();
        if now.since(owed.not_before) > FORGET_OWED_MS {
            owed.requests = 0;
        }
        owed.not_before = now.plus(backed_off_ms(wait_ms, owed.requests));
        owed.requests = owed.requests.saturating_add(1);
        self.send(
            Recipients::one(peer),
            PeerMessage::GetBlocks {
                from: height.next(),
            },
        );
    }

    fn announce_in_turn(&mut self) {
        self.block_sync.announce_at = self.now.plus(self.timing.announce_ms.max(1));
        let peers = self.seat.committee.size() as u64 - 1;
        let Some(offset) = self.block_sync.announcements.checked_rem(peers) else {
            return;
        };
        self.block_sync.announcements += 1;
        let peer =
            ValidatorIndex(((u64::from(self.seat.index.0) + 1 + offset) % (peers + 1)) as u32);
        self.announce(if self.own_abstention().is_some() {
            Recipients::All
        } else {
            Recipients::one(peer)
        });
    }

    pub(crate) fn announce(&mut self, to: Recipients) {
        let (height, abstain_through) = (self.state.height(), self.engine.record().abstain_through);
        self.send(
            to,
            PeerMessage::Height {
                height,
                abstain_through,
            },
        );
    }
}
