//! Getting hold of the blocks proposed at the current height.
//!
//! The cheap way comes first: rebuild the block from the mempool and the inbox, and be pushed the
//! few transfers that are missing. If that stalls, ask one peer after another for the whole block.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
    sync::Arc,
};

use proxima_consensus::{Choice, Engine, Justification, Proposal, Recipients};
use proxima_digest::{Digest, Guesser, Need, Supply};
use proxima_ledger::{
    Block, BlockError, BlockHash, Body, Chain, Committee, ExecutedBlock, Header,
    MAX_INBOUND_BATCHES, Millis, RecentDelays, SignedTransfer, ValidatorIndex, VerifiedTransfer,
    backed_off_ms,
};

use super::{Blocks, Facts};
use crate::{PeerMessage, Sender, allowances::supply_len, context::Context, pool::check_sender};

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

impl Blocks {
    /// Keeps a checked block of the current height, and lets the engine vote for it unless this
    /// validator objects. Validators may differ on that, so an objection never holds against a
    /// block that a certificate or the view change names: no other could be decided.
    pub fn hold(
        &mut self,
        cx: &mut Context,
        engine: &mut Engine,
        facts: Facts,
        block: Arc<ExecutedBlock>,
        first_guess: Digest,
    ) {
        let hash = block.hash;
        let is_vouched = self.candidates.vouched.contains(&hash);
        let objection = (!is_vouched).then(|| objection_to(facts, &block)).flatten();
        self.candidates.give_up(hash);
        self.candidates.held.insert(hash, block);
        match objection {
            None => engine.hold(cx.now, hash, first_guess),
            Some(cause) => {
                self.candidates.objected.insert(hash, first_guess);
                cx.observe_invalid("proposal", cause);
            }
        }
        self.push_to_waiting(cx, engine, facts);
    }

    fn overrule_objection(&mut self, cx: &Context, engine: &mut Engine, block: BlockHash) {
        self.candidates.vouch_for(block);
        if let Some(first_guess) = self.candidates.objected.remove(&block) {
            engine.hold(cx.now, block, first_guess);
        }
    }

    /// Starts to rebuild a proposed block that [`fits_a_block`].
    pub fn assemble(
        &mut self,
        cx: &mut Context,
        engine: &mut Engine,
        facts: Facts,
        block: BlockHash,
        proposal: Arc<Proposal>,
    ) {
        let header = &proposal.header;
        let is_forced = match &proposal.justification {
            Justification::FirstView => false,
            Justification::Timeouts(timeouts) => timeouts.choice(&cx.seat) != Choice::Any,
            Justification::Highest(certificate) => certificate.is_some(),
        };
        if is_forced {
            self.overrule_objection(cx, engine, block);
        }
        if self.candidates.get(&block).is_some() {
            return;
        }
        let guesser = Guesser::new(header.transfers, &proposal.bloom, facts.mempool.transfers());
        let need = guesser.need();
        // Answers to an earlier view's requests may still be on their way.
        let asked = (self.candidates.search(block)).map(|earlier| mem::take(&mut earlier.asked));
        self.candidates.note_proposal(cx.now);
        self.candidates.start(Search {
            rebuild: Some((proposal, guesser)),
            asked: asked.unwrap_or_default(),
            ..Search::new(block, cx.now.plus(self.fetch_retry_ms(cx, engine)))
        });
        if need.is_some() {
            self.ask(cx, engine, engine.upstream(), block, need);
        }
    }

    /// Seeks a block that a certificate or the view change names, unless it is held or sought.
    pub fn fetch_block(&mut self, cx: &Context, engine: &mut Engine, block: BlockHash) {
        self.overrule_objection(cx, engine, block);
        if self.candidates.get(&block).is_none() && self.candidates.search(block).is_none() {
            // Its proposal may be just behind, and is far cheaper than the whole block.
            let retry_at = cx.now.plus(cx.timing.grace_ms);
            self.candidates.start(Search::new(block, retry_at));
        }
    }

    /// How long to wait for a peer's answer before asking again, or elsewhere.
    pub fn fetch_retry_ms(&self, cx: &Context, engine: &Engine) -> u64 {
        let measured_ms = self.round_trips.delays.typical_ms().saturating_mul(2);
        // An answer can be late for reasons that say nothing of the network, such as a pause.
        (measured_ms.min(engine.resend_ms())).max(cx.timing.fetch_retry_ms.max(1))
    }

    /// Asks for what a guess needs, or else for the whole block.
    fn ask(
        &mut self,
        cx: &mut Context,
        engine: &Engine,
        peer: ValidatorIndex,
        block: BlockHash,
        need: Option<Need>,
    ) {
        let Some(search) = self.candidates.search(block) else {
            return;
        };
        let asked = search.asked.entry(peer).or_default();
        asked.needs += u32::from(need.is_some());
        asked.whole_block |= need.is_none();
        let height = engine.height();
        let message = match need {
            Some(need) => PeerMessage::Need { block, need },
            None => PeerMessage::GetBlock { height, block },
        };
        self.round_trips.asked.insert(peer, (block, cx.now));
        cx.send(Recipients::one(peer), message);
    }

    pub fn on_supply(
        &mut self,
        cx: &mut Context,
        engine: &Engine,
        from: ValidatorIndex,
        block: BlockHash,
        supply: Supply<SignedTransfer>,
    ) {
        self.round_trips.answered(cx.now, from, block);
        let sender = Sender::Peer(from);
        if !(self.candidates.search(block)).is_some_and(|search| search.takes_supply(from, &supply))
        {
            return (cx.allowances).charge_waste(cx.now, sender, supply_len(&supply));
        }
        let supply = match supply {
            Supply::Ids(ids) => Supply::Ids(ids),
            Supply::Members(transfers) => {
                match SignedTransfer::verify_on(&transfers, &cx.seat.chain) {
                    Ok(verified) => Supply::Members(verified),
                    Err(cause) => return cx.refuse(sender, "pushed transfer", cause),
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
            self.ask(cx, engine, from, block, need);
        }
    }

    /// Executes every proposal whose parts have all arrived.
    pub fn finish_rebuilds(&mut self, cx: &mut Context, engine: &mut Engine, facts: Facts) {
        let whole: Vec<_> = self
            .candidates
            .searches
            .iter()
            .filter_map(|search| self.execute_rebuilt(facts, search))
            .collect();
        for (block, first_guess, executed) in whole {
            match executed {
                Ok(executed) => self.hold(cx, engine, facts, Arc::new(executed), first_guess),
                // The parts are those that the header names, so no other copy would do better.
                Err(cause) => {
                    self.candidates.give_up(block);
                    cx.observe_invalid("proposal", cause);
                }
            }
        }
    }

    fn execute_rebuilt(
        &self,
        facts: Facts,
        search: &Search,
    ) -> Option<(BlockHash, Digest, Result<ExecutedBlock, BlockError>)> {
        let (proposal, guesser) = search.rebuild.as_ref()?;
        let inbound = proposal
            .header
            .inbound
            .iter()
            .map(|commitment| facts.lanes.inbox().find(commitment).cloned());
        let body = Body::rebuilt(guesser, inbound.collect::<Option<_>>()?)?;
        let executed = facts.head.state.check(&proposal.header, body);
        Some((search.block, guesser.first_digest(), executed))
    }

    pub fn retry_searches(&mut self, cx: &mut Context, engine: &Engine) {
        let (now, leader) = (cx.now, engine.leader());
        let is_due = |search: &&mut Search| search.retry_at <= now;
        if self.candidates.next_deadline().is_none_or(|due| now < due) {
            return;
        }
        let (retry_ms, resend_ms) = (self.fetch_retry_ms(cx, engine), engine.resend_ms());
        let size = cx.seat.committee.size() as u32;
        let mut requests = Vec::new();
        for search in self.candidates.searches.iter_mut().filter(is_due) {
            let need = (search.rebuild.as_ref())
                .filter(|_| search.attempts == 0)
                .and_then(|(_, guesser)| guesser.need());
            // The leader twice, since it may only be slow, and then each of the others in turn.
            let turn = u64::from(leader.0) + u64::from(search.attempts.saturating_sub(1));
            let peers =
                [turn, turn + 1].map(|turn| ValidatorIndex((turn % u64::from(size)) as u32));
            let peer = peers.into_iter().find(|peer| *peer != cx.seat.index);
            requests.extend(peer.map(|peer| (peer, search.block, need)));
            search.attempts = search.attempts.saturating_add(1);
            // Once every peer has been asked, the block may only be slow to arrive, and more copies
            // would hold up the link.
            let delay_ms = retry_ms.saturating_mul(u64::from(search.attempts) + 1);
            let rounds = search.attempts / size.max(2);
            search.retry_at = now.plus(backed_off_ms(delay_ms.min(resend_ms), rounds));
        }
        for (peer, block, need) in requests {
            self.ask(cx, engine, peer, block, need);
        }
    }

    /// Sends a peer a block that it asks for. Says whether this validator holds it.
    pub fn serve(
        &mut self,
        cx: &mut Context,
        facts: Facts,
        from: ValidatorIndex,
        block: BlockHash,
    ) -> bool {
        let Some(held) = self.recent_block(facts, &block) else {
            return false;
        };
        if cx.allowances.admit_request_for(cx.now, from, &held) {
            let message = PeerMessage::Block(held.to_block().into());
            cx.send(Recipients::one(from), message);
        }
        true
    }

    /// A candidate, or the last final block.
    pub fn recent_block(&self, facts: Facts, block: &BlockHash) -> Option<Arc<ExecutedBlock>> {
        self.candidates
            .get(block)
            .or(facts
                .head
                .last_block
                .as_ref()
                .filter(|last| last.hash == *block))
            .cloned()
    }

    /// Takes a block that was asked for. An error says why the block that is decided is not valid.
    pub fn on_block(
        &mut self,
        cx: &mut Context,
        engine: &mut Engine,
        facts: Facts,
        from: ValidatorIndex,
        block: Block,
    ) -> Result<(), BlockError> {
        let (hash, sender) = (block.header.hash(&cx.seat.chain), Sender::Peer(from));
        self.round_trips.answered(cx.now, from, hash);
        let was_asked =
            |search: &&mut Search| (search.asked.get(&from)).is_some_and(|asked| asked.whole_block);
        let Some(search) = self.candidates.search(hash).filter(was_asked) else {
            (cx.allowances).charge_waste(cx.now, sender, item_count(&block));
            return Ok(());
        };
        let first_guess = search
            .rebuild
            .as_ref()
            .map(|(_, guesser)| guesser.first_digest());
        match facts.head.state.check_block(block, &mut cx.verifier) {
            Ok(executed) => self.hold(
                cx,
                engine,
                facts,
                Arc::new(executed),
                first_guess.unwrap_or_default(),
            ),
            Err(cause) if self.decided_block() == Some(hash) => return Err(cause),
            // The sender may only have passed on a faulty leader's block, or this state be wrong.
            Err(cause) if cause.depends_on_state() => {
                self.candidates.give_up(hash);
                cx.observe_invalid("block", cause);
            }
            // The hash covers neither signatures nor certificates, so another copy may do better.
            Err(cause) => cx.refuse(sender, "block", cause),
        }
        Ok(())
    }
}

/// Why this validator does not vote for a block although it is valid. An honest leader's mempool
/// holds nothing of the kind, unless it is behind or has not heard that a lane is broken.
fn objection_to(facts: Facts, block: &ExecutedBlock) -> Option<String> {
    let of_sender = block.body.transfers().iter().find_map(|each| {
        let refusal = check_sender(&facts.head.state, each.transfer()).err()?;
        Some(format!("it has transfer {}: {refusal}", each.transfer_id()))
    });
    of_sender.or_else(|| facts.lanes.objection_to(block))
}

/// Whether a proposed header names no more than a block may hold.
pub fn fits_a_block(chain: &Chain, header: &Header) -> bool {
    header.transfers.count as usize <= chain.block_items()
        && header.inbound.len() <= MAX_INBOUND_BATCHES
}

pub fn item_count(block: &Block) -> usize {
    let inbound = block.inbound.iter().map(|batch| batch.items.len());
    block.transfers.len() + inbound.sum::<usize>()
}
