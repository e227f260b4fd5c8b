//! Getting hold of the blocks proposed at the current height.
//!
//! The cheap way comes first: rebuild the block from the mempool and the inbox, and be pushed the
//! few transfers that are missing. If that stalls, ask one peer after another for the whole block.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
    sync::Arc,
};

use proxima_consensus::{Choice, Justification, Proposal, Recipients};
use proxima_digest::{Digest, Guesser, Need, Supply};
use proxima_ledger::{
    Block, BlockError, BlockHash, Body, Committee, ExecutedBlock, Height, MAX_INBOUND_BATCHES,
    Millis, RecentDelays, SignedTransfer, ValidatorIndex, VerifiedTransfer, backed_off_ms,
    exchange::BatchId,
};

use crate::{
    PeerMessage, Replica, Sender,
    allowances::{ITEM_US, supply_len},
};

/// The most blocks sought at once. Each view adds two at most, and the oldest gives way.
const MAX_SEARCHES: usize = 8;

/// The honest answers that complete any guess.
const SUPPLIES_TO_COMPLETE: u32 = 3;

/// How long peers take to answer a request for a block or its parts.
pub struct RoundTrips {
    /// The latest request to each peer.
    asked: BTreeMap<ValidatorIndex, (BlockHash, Millis)>,
    delays: RecentDelays,
}

impl RoundTrips {
    pub fn new(committee: &Committee) -> Self {
        Self {
            asked: BTreeMap::new(),
            delays: RecentDelays::new(committee.faults()),
        }
    }

    /// An answer to an earlier request for the block measures too little, and the next one mends
    /// it.
    fn answered(&mut self, now: Millis, peer: ValidatorIndex, block: BlockHash) {
        if let Some((_, asked_at)) = self.asked.get(&peer).filter(|(asked, _)| *asked == block) {
            self.delays.record(peer, now.since(*asked_at));
        }
    }
}

/// What one peer was asked for in a search. Nothing else of its is worth a signature check.
#[derive(Default)]
struct Asked {
    needs: u32,
    supplies: u32,
    supplied_transfers: usize,
    whole_block: bool,
}

struct Search {
    block: BlockHash,
    /// Absent when only the hash is known.
    rebuild: Option<(Arc<Proposal>, Guesser<VerifiedTransfer>)>,
    attempts: u32,
    retry_at: Millis,
    asked: BTreeMap<ValidatorIndex, Asked>,
}

impl Search {
    fn new(block: BlockHash, retry_at: Millis) -> Self {
        Self {
            block,
            rebuild: None,
            attempts: 0,
            retry_at,
            asked: BTreeMap::new(),
        }
    }

    /// Whether a supply answers a request, and is no more than an honest peer could have to send.
    fn takes_supply(&mut self, from: ValidatorIndex, supply: &Supply<SignedTransfer>) -> bool {
        let (Some((_, guesser)), Some(asked)) = (&self.rebuild, self.asked.get_mut(&from)) else {
            return false;
        };
        if guesser.is_complete() || asked.supplies == asked.needs {
            return false;
        }
        asked.supplies += 1;
        if let Supply::Members(transfers) = supply {
            asked.supplied_transfers += transfers.len();
        }
        // The first request may have been sent twice.
        let count = guesser.commitment().count as usize;
        supply_len(supply) <= count && asked.supplied_transfers <= 2 * count
    }
}

/// The blocks of the current height: held whole and checked, or being sought.
#[derive(Default)]
pub struct Candidates {
    held: BTreeMap<BlockHash, Arc<ExecutedBlock>>,
    stored: BTreeSet<BlockHash>,
    /// Those that an honest validator has voted for, or that this one proposes.
    vouched: BTreeSet<BlockHash>,
    /// Those that are held and get no vote unless they are vouched for, each with its first guess.
    objected: BTreeMap<BlockHash, Digest>,
    searches: Vec<Search>,
    first_proposal_at: Option<Millis>,
    /// Whether this validator's proposal is to wait for no batch.
    pub is_hurried: bool,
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

    pub fn vouch_for(&mut self, block: BlockHash) {
        self.vouched.insert(block);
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

    /// The inbound batches of the proposals that are being rebuilt.
    pub fn proposed_batches(&self) -> impl Iterator<Item = BatchId> {
        let rebuilds = self.searches.iter().filter_map(|it| it.rebuild.as_ref());
        rebuilds.flat_map(|(proposal, _)| proposal.header.inbound.iter().map(|batch| batch.id()))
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
    /// Keeps a checked block of the current height, and lets the engine vote for it unless this
    /// validator objects. Validators may differ on that, so an objection never holds against a
    /// block that a certificate or the view change names: no other could be decided.
    pub(crate) fn hold(&mut self, block: Arc<ExecutedBlock>, first_guess: Digest) {
        let hash = block.hash;
        let is_vouched = self.candidates.vouched.contains(&hash);
        let objection = (!is_vouched).then(|| self.objection_to(&block)).flatten();
        self.candidates.give_up(hash);
        self.candidates.held.insert(hash, block);
        match objection {
            None => self.engine.hold(self.now, hash, first_guess),
            Some(cause) => {
                self.candidates.objected.insert(hash, first_guess);
                self.observe_invalid("proposal", cause);
            }
        }
        self.push_to_waiting();
    }

    fn overrule_objection(&mut self, block: BlockHash) {
        self.candidates.vouch_for(block);
        if let Some(first_guess) = self.candidates.objected.remove(&block) {
            self.engine.hold(self.now, block, first_guess);
        }
    }

    pub(crate) fn assemble(&mut self, proposal: Arc<Proposal>) {
        let header = &proposal.header;
        if header.transfers.count as usize > self.seat.chain.block_items()
            || header.inbound.len() > MAX_INBOUND_BATCHES
        {
            return self.observe_invalid("proposal", "it is larger than a block may be");
        }
        self.unspread.note_proposal();
        self.send_hints();
        let block = header.hash();
        let is_forced = match &proposal.justification {
            Justification::FirstView => false,
            Justification::Timeouts(timeouts) => timeouts.choice(&self.seat) != Choice::Any,
            Justification::Highest(certificate) => certificate.is_some(),
        };
        if is_forced {
            self.overrule_objection(block);
        }
        if self.candidates.get(&block).is_some() {
            return;
        }
        let guesser = Guesser::new(header.transfers, &proposal.bloom, self.mempool.transfers());
        let need = guesser.need();
        // Answers to an earlier view's requests may still be on their way.
        let asked = (self.candidates.search(block)).map(|earlier| mem::take(&mut earlier.asked));
        self.candidates.note_proposal(self.now);
        self.candidates.start(Search {
            rebuild: Some((proposal, guesser)),
            asked: asked.unwrap_or_default(),
            ..Search::new(block, self.now.plus(self.fetch_retry_ms()))
        });
        if need.is_some() {
            self.ask(self.engine.upstream(), block, need);
        }
    }

    /// Seeks a block that a certificate or the view change names, unless it is held or sought.
    pub(crate) fn fetch_block(&mut self, block: BlockHash) {
        self.overrule_objection(block);
        if self.candidates.get(&block).is_none() && self.candidates.search(block).is_none() {
            // Its proposal may be just behind, and is far cheaper than the whole block.
            let retry_at = self.now.plus(self.timing.grace_ms);
            self.candidates.start(Search::new(block, retry_at));
        }
    }

    /// How long to wait for a peer's answer before asking again, or elsewhere.
    pub(crate) fn fetch_retry_ms(&self) -> u64 {
        let measured_ms = self.round_trips.delays.typical_ms().saturating_mul(2);
        // An answer can be late for reasons that say nothing of the network, such as a pause.
        (measured_ms.min(self.engine.resend_ms())).max(self.timing.fetch_retry_ms.max(1))
    }

    /// Asks for what a guess needs, or else for the whole block.
    fn ask(&mut self, peer: ValidatorIndex, block: BlockHash, need: Option<Need>) {
        let Some(search) = self.candidates.search(block) else {
            return;
        };
        let asked = search.asked.entry(peer).or_default();
        asked.needs += u32::from(need.is_some());
        asked.whole_block |= need.is_none();
        let height = self.engine.height();
        let message = match need {
            Some(need) => PeerMessage::Need { block, need },
            None => PeerMessage::GetBlock { height, block },
        };
        self.round_trips.asked.insert(peer, (block, self.now));
        self.send(Recipients::one(peer), message);
    }

    pub(crate) fn on_supply(
        &mut self,
        from: ValidatorIndex,
        block: BlockHash,
        supply: Supply<SignedTransfer>,
    ) {
        self.round_trips.answered(self.now, from, block);
        let sender = Sender::Peer(from);
        if !(self.candidates.search(block)).is_some_and(|search| search.takes_supply(from, &supply))
        {
            return (self.allowances).charge_waste(self.now, sender, supply_len(&supply));
        }
        let supply = match supply {
            Supply::Ids(ids) => Supply::Ids(ids),
            Supply::Members(transfers) => {
                match SignedTransfer::verify_together(&transfers, self.seat.chain.id()) {
                    Ok(verified) => Supply::Members(verified),
                    Err(cause) => return self.refuse(sender, "pushed transfer", cause),
                }
            }
        };
        let Some(Search {
            rebuild: Some((_, guesser)),
            asked,
            ..
        }) = self.candidates.search(block)
        else {
            return;
        };
        let before = guesser.need();
        guesser.receive(supply);
        // A liar could otherwise keep this going as fast as the link allows.
        let need = guesser.need().filter(|need| Some(need) != before.as_ref());
        let supplies = asked.get(&from).map_or(0, |asked| asked.supplies);
        if need.is_some() && supplies <= SUPPLIES_TO_COMPLETE {
            self.ask(from, block, need);
        }
    }

    /// Executes every proposal whose parts have all arrived.
    pub(crate) fn finish_rebuilds(&mut self) {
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

    pub(crate) fn retry_searches(&mut self) {
        let (now, leader) = (self.now, self.engine.leader());
        let is_due = |search: &&mut Search| search.retry_at <= now;
        if self.candidates.next_deadline().is_none_or(|due| now < due) {
            return;
        }
        let (retry_ms, resend_ms) = (self.fetch_retry_ms(), self.engine.resend_ms());
        let size = self.seat.committee.size() as u32;
        let mut requests = Vec::new();
        for search in self.candidates.searches.iter_mut().filter(is_due) {
            let need = (search.rebuild.as_ref())
                .filter(|_| search.attempts == 0)
                .and_then(|(_, guesser)| guesser.need());
            // The leader twice, since it may only be slow, and then each of the others in turn.
            let turn = u64::from(leader.0) + u64::from(search.attempts.saturating_sub(1));
            let peers =
                [turn, turn + 1].map(|turn| ValidatorIndex((turn % u64::from(size)) as u32));
            let peer = peers.into_iter().find(|peer| *peer != self.seat.index);
            requests.extend(peer.map(|peer| (peer, search.block, need)));
            search.attempts = search.attempts.saturating_add(1);
            // Once every peer has been asked, the block may only be slow to arrive, and more copies
            // would hold up the link.
            let delay_ms = retry_ms.saturating_mul(u64::from(search.attempts) + 1);
            let rounds = search.attempts / size.max(2);
            search.retry_at = now.plus(backed_off_ms(delay_ms.min(resend_ms), rounds));
        }
        for (peer, block, need) in requests {
            self.ask(peer, block, need);
        }
    }

    pub(crate) fn on_get_block(&mut self, from: ValidatorIndex, height: Height, block: BlockHash) {
        let Some(held) = self.recent_block(&block) else {
            return self.serve_stored_blocks(from, height);
        };
        if self.admit_request_for(from, &held) {
            let message = PeerMessage::Block(held.to_block().into());
            self.send(Recipients::one(from), message);
        }
    }

    /// Charges a peer for being sent a whole block, if it can pay.
    pub(crate) fn admit_request_for(
        &mut self,
        peer: ValidatorIndex,
        block: &ExecutedBlock,
    ) -> bool {
        let cost_us = block.body.item_count() as u64 * ITEM_US;
        (self.allowances).admit_bulk(self.now, Sender::Peer(peer), cost_us)
    }

    /// A candidate, or the last final block.
    pub(crate) fn recent_block(&self, block: &BlockHash) -> Option<Arc<ExecutedBlock>> {
        self.candidates
            .get(block)
            .or(self.last_block.as_ref().filter(|last| last.hash == *block))
            .cloned()
    }

    pub(crate) fn on_block(&mut self, from: ValidatorIndex, block: Block) {
        let (hash, sender) = (block.header.hash(), Sender::Peer(from));
        self.round_trips.answered(self.now, from, hash);
        let was_asked =
            |search: &&mut Search| (search.asked.get(&from)).is_some_and(|asked| asked.whole_block);
        let Some(search) = self.candidates.search(hash).filter(was_asked) else {
            return (self.allowances).charge_waste(self.now, sender, item_count(&block));
        };
        let first_guess = search
            .rebuild
            .as_ref()
            .map(|(_, guesser)| guesser.first_digest());
        match self.state.check_block(block, &mut self.verifier) {
            Ok(executed) => self.hold(Arc::new(executed), first_guess.unwrap_or_default()),
            Err(cause) if self.decision.as_ref().is_some_and(|it| it.block() == hash) => {
                self.blame_for_final_block(sender, cause);
            }
            // The sender may only have passed on a faulty leader's block, or this state be wrong.
            Err(cause) if cause.depends_on_state() => {
                self.candidates.give_up(hash);
                self.observe_invalid("block", cause);
            }
            // The hash covers neither signatures nor certificates, so another copy may do better.
            Err(cause) => self.refuse(sender, "block", cause),
        }
    }
}

pub fn item_count(block: &Block) -> usize {
    let inbound = block.inbound.iter().map(|batch| batch.items.len());
    block.transfers.len() + inbound.sum::<usize>()
}
