//! Getting hold of the blocks proposed at the current height.
//!
//! The cheap way comes first: rebuild the block from the pool and the inbox, and be pushed the few
//! transfers that are missing. If that stalls, ask one peer after another for the whole block.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use proxima_consensus::{Proposal, Recipients};
use proxima_digest::{Digest, Guesser, Supply};
use proxima_ledger::{
    Block, BlockError, BlockHash, Body, ExecutedBlock, Height, MAX_INBOUND_BATCHES, Millis,
    SignedTransfer, ValidatorIndex, VerifiedTransfer,
};

use super::{Action, PeerMessage, Replica};

/// The most blocks sought at once. Each view adds two at most, and the oldest gives way.
const MAX_SEARCHES: usize = 8;

struct Search {
    block: BlockHash,
    /// Absent when only the hash is known.
    rebuild: Option<(Arc<Proposal>, Guesser<VerifiedTransfer>)>,
    attempts: u32,
    retry_at: Millis,
}

/// The blocks of the current height: held whole and checked, or being sought.
#[derive(Default)]
pub struct Candidates {
    held: BTreeMap<BlockHash, Arc<ExecutedBlock>>,
    stored: BTreeSet<BlockHash>,
    searches: Vec<Search>,
    first_proposal_at: Option<Millis>,
}

impl Candidates {
    pub fn get(&self, block: &BlockHash) -> Option<&Arc<ExecutedBlock>> {
        self.held.get(block)
    }

    /// The block, unless an earlier write has carried it already.
    pub fn take_for_store(&mut self, block: BlockHash) -> Option<Arc<ExecutedBlock>> {
        self.held
            .get(&block)
            .filter(|_| self.stored.insert(block))
            .cloned()
    }

    pub fn note_proposal(&mut self, now: Millis) {
        self.first_proposal_at.get_or_insert(now);
    }

    pub fn first_proposal_at(&self) -> Option<Millis> {
        self.first_proposal_at
    }

    pub fn next_deadline(&self) -> Option<Millis> {
        self.searches.iter().map(|search| search.retry_at).min()
    }

    fn search(&mut self, block: BlockHash) -> Option<&mut Search> {
        self.searches
            .iter_mut()
            .find(|search| search.block == block)
    }

    fn start(&mut self, search: Search) {
        self.give_up(search.block);
        if self.searches.len() == MAX_SEARCHES {
            self.searches.remove(0);
        }
        self.searches.push(search);
    }

    fn give_up(&mut self, block: BlockHash) {
        self.searches.retain(|search| search.block != block);
    }
}

impl Replica {
    /// Keeps a checked block of the current height, and lets the engine vote for it.
    pub(super) fn hold(&mut self, block: Arc<ExecutedBlock>, first_guess: Digest) {
        let hash = block.hash;
        self.candidates.give_up(hash);
        self.candidates.held.insert(hash, block);
        self.engine.hold(self.now, hash, first_guess);
        self.push_to_waiting();
    }

    pub(super) fn assemble(&mut self, proposal: Arc<Proposal>) {
        let header = &proposal.header;
        if header.transfers.count as usize > self.seat.chain.block_items()
            || header.inbound.len() > MAX_INBOUND_BATCHES
        {
            return self.observe_invalid("proposal", "it is larger than a block may be");
        }
        let block = header.hash();
        let guesser = Guesser::new(header.transfers, &proposal.bloom, self.pool.transfers());
        if let Some(need) = guesser.need() {
            self.send(
                Recipients::one(self.engine.upstream()),
                PeerMessage::Need { block, need },
            );
        }
        let retry_at = self.now.plus(self.timing.fetch_retry_ms);
        self.candidates.note_proposal(self.now);
        self.candidates.start(Search {
            block,
            rebuild: Some((proposal, guesser)),
            attempts: 0,
            retry_at,
        });
    }

    /// Seeks a block that is known by its hash alone, unless it is held or sought already.
    pub(super) fn fetch_block(&mut self, block: BlockHash) {
        if self.candidates.get(&block).is_none() && self.candidates.search(block).is_none() {
            // Its proposal may be just behind, and is far cheaper than the whole block.
            let retry_at = self.now.plus(self.timing.grace_ms);
            self.candidates.start(Search {
                block,
                rebuild: None,
                attempts: 0,
                retry_at,
            });
        }
    }

    pub(super) fn on_supply(
        &mut self,
        from: ValidatorIndex,
        block: BlockHash,
        supply: Supply<SignedTransfer>,
    ) {
        let is_wanted = |search: &mut Search| {
            search
                .rebuild
                .as_ref()
                .is_some_and(|(_, guesser)| !guesser.is_complete())
        };
        if !self.candidates.search(block).is_some_and(is_wanted) {
            return;
        }
        let supply = match supply {
            Supply::Members(transfers) => {
                Supply::Members(self.verified(&transfers, self.seat.chain.block_items()))
            }
            Supply::Ids(ids) => Supply::Ids(ids),
        };
        let Some(Search {
            rebuild: Some((_, guesser)),
            ..
        }) = self.candidates.search(block)
        else {
            return;
        };
        let before = guesser.need();
        guesser.receive(supply);
        // An answer that changed nothing is not asked for again at once, or a liar could keep
        // this going as fast as the link allows.
        if let Some(need) = guesser.need().filter(|need| Some(need) != before.as_ref()) {
            self.send(Recipients::one(from), PeerMessage::Need { block, need });
        }
    }

    /// Executes every proposal whose parts have all arrived.
    pub(super) fn finish_rebuilds(&mut self) {
        let whole: Vec<_> = self
            .candidates
            .searches
            .iter()
            .filter_map(|search| self.execute_rebuilt(search))
            .collect();
        for (block, first_guess, executed) in whole {
            match executed {
                Ok(executed) => self.hold(Arc::new(executed), first_guess),
                // The parts are those that the header names, so no other copy would do better.
                Err(cause) => {
                    self.candidates.give_up(block);
                    self.observe_invalid("proposal", cause);
                }
            }
        }
    }

    fn execute_rebuilt(
        &self,
        search: &Search,
    ) -> Option<(BlockHash, Digest, Result<ExecutedBlock, BlockError>)> {
        let (proposal, guesser) = search.rebuild.as_ref()?;
        let inbound = proposal
            .header
            .inbound
            .iter()
            .map(|commitment| self.inbox.find(commitment).cloned());
        let body = Body::rebuilt(guesser, inbound.collect::<Option<_>>()?)?;
        let executed = self.state.check(&proposal.header, body);
        Some((search.block, guesser.first_digest(), executed))
    }

    pub(super) fn retry_searches(&mut self) {
        let (now, leader) = (self.now, self.engine.leader());
        let mut requests = Vec::new();
        for search in self
            .candidates
            .searches
            .iter_mut()
            .filter(|search| search.retry_at <= now)
        {
            let block = search.block;
            let need = search
                .rebuild
                .as_ref()
                .and_then(|(_, guesser)| guesser.need());
            let message = match need.filter(|_| search.attempts == 0) {
                Some(need) => PeerMessage::Need { block, need },
                None => PeerMessage::GetBlock {
                    height: self.engine.height(),
                    block,
                },
            };
            // The leader twice, since it may only be slow, and then each of the others in turn.
            let size = self.seat.committee.size() as u64;
            let turn = u64::from(leader.0) + u64::from(search.attempts.saturating_sub(1));
            let peer = [turn, turn + 1].map(|turn| ValidatorIndex((turn % size) as u32));
            requests.extend(
                peer.into_iter()
                    .find(|peer| *peer != self.seat.index)
                    .map(|peer| (peer, message)),
            );
            search.attempts = search.attempts.saturating_add(1);
            let delay_ms = self
                .timing
                .fetch_retry_ms
                .saturating_mul(u64::from(search.attempts) + 1);
            search.retry_at = now.plus(delay_ms.min(self.timing.resend_ms).max(1));
        }
        for (peer, message) in requests {
            self.send(Recipients::one(peer), message);
        }
    }

    pub(super) fn on_get_block(&mut self, from: ValidatorIndex, height: Height, block: BlockHash) {
        if let Some(held) = self.recent_block(&block) {
            self.send(
                Recipients::one(from),
                PeerMessage::Block(held.to_block().into()),
            );
        } else if height <= self.state.height() {
            self.actions.push(Action::ServeBlocks {
                to: from,
                from: height,
            });
        }
    }

    /// A candidate, or the last final block.
    pub(super) fn recent_block(&self, block: &BlockHash) -> Option<Arc<ExecutedBlock>> {
        self.candidates
            .get(block)
            .or(self.last_block.as_ref().filter(|last| last.hash == *block))
            .cloned()
    }

    pub(super) fn on_block(&mut self, block: Block) {
        let Some(search) = self.candidates.search(block.header.hash()) else {
            return;
        };
        let first_guess = search
            .rebuild
            .as_ref()
            .map(|(_, guesser)| guesser.first_digest());
        match self.state.check_block(block, &mut self.verifier) {
            Ok(executed) => self.hold(Arc::new(executed), first_guess.unwrap_or_default()),
            // The hash covers neither signatures nor certificates, so this copy may be at fault.
            Err(cause) => self.observe_invalid("block", cause),
        }
    }
}
