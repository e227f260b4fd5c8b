//! A validator as a pure state machine: mempool, consensus, ledger and lanes.
//!
//! [`Replica::handle`] takes an event and gives the actions that a shell must perform. The service
//! and the simulator drive this very code.

mod abstention;
mod admission;
mod allowances;
mod assembly;
mod block_sync;
mod conduct;
mod cursors;
mod delivered;
mod divergence;
mod fault;
mod finality;
mod gate;
mod gathering;
mod gossip;
mod inbox;
mod interface;
mod lanes;
mod mempool;
mod message;
mod outbox;
mod pacing;
mod proposer;
mod snapshots;
mod startup;
mod stragglers;

use std::{collections::BTreeMap, fmt::Display, sync::Arc};

pub use allowances::Sender;
pub use conduct::{ApiLie, Conduct};
pub use fault::Fault;
pub use interface::{
    Action, Event, Finalized, Limits, Observation, OutboundLane, Refusal, ReplicaConfig,
    ReplicaStatus, Reputation, StartError, Submission, WriteNumber,
};
pub use message::{GOSSIP_TRANSFERS, PeerMessage, SYNC_PAGE_BLOCKS, SYNC_PAGE_BYTES};
pub use pacing::Pacing;
use proxima_consensus::{Engine, Misconduct, Notice, Output, SafetyRecord, Seat, Votes};
pub use proxima_consensus::{Recipients, Timing};
use proxima_delivery::Delivery;
use proxima_ledger::{
    Certificate, CertifiedHeader, ExecutedBlock, HeaderVerifier, Height, Millis, ShardId, Signer,
    State, TransferId, ValidatorIndex, codec,
    exchange::{CoordinatorId, ToCoordinator},
    journal::{Recovered, Write},
};
pub use snapshots::{
    SnapshotAction, SnapshotEvent, SnapshotJob, SnapshotMessage, SnapshotPolicy, SnapshotStatus,
};

use crate::{
    abstention::Abstentions,
    allowances::{Allowances, peer_message_cost_us},
    assembly::{Candidates, RoundTrips},
    block_sync::BlockSync,
    cursors::Cursors,
    finality::Decision,
    gate::{Gate, Held},
    gathering::Gathered,
    gossip::{Repeats, Unspread},
    inbox::Inbox,
    lanes::Coordinators,
    mempool::Mempool,
    outbox::Outbox,
    pacing::Strain,
    snapshots::Snapshots,
    startup::Startup,
    stragglers::Stragglers,
};

/// How often expired transfers and hints are looked for, while there are any to expire.
const SWEEP_MS: u64 = 5_000;

/// One validator's whole state.
pub struct Replica {
    seat: Seat,
    signer: Arc<dyn Signer>,
    /// With the present values of the waits that follow the load.
    timing: Timing,
    pacing: Pacing,
    strain: Strain,
    limits: Limits,
    delivery: Delivery,
    now: Millis,
    actions: Vec<Action>,

    state: State,
    /// The last final block's. `None` at height 0.
    certificate: Option<Certificate>,
    /// The last block finalized since this process started, for peers that are just behind.
    last_block: Option<Arc<ExecutedBlock>>,
    finalized_at: Millis,
    verifier: HeaderVerifier,

    engine: Engine,
    gate: Gate,
    candidates: Candidates,
    round_trips: RoundTrips,
    decision: Option<Decision>,
    stragglers: Stragglers,

    mempool: Mempool,
    unspread: Unspread,
    repeats: Repeats,
    gathered: Gathered,
    inbox: Inbox,
    outbox: Outbox,
    /// For each shard that sends batches back: until when they are relied on for proofs of delivery.
    free_proofs_until: BTreeMap<ShardId, Millis>,
    cursors: Cursors,
    coordinators: Coordinators,
    regossip_at: Option<Millis>,
    sweep_at: Option<Millis>,

    /// `None` once this validator knows that it may trust its store.
    startup: Option<Startup>,
    /// The height at which its state proved not to be a quorum's, until it has a quorum's again.
    diverged_at: Option<Height>,
    block_sync: BlockSync,
    snapshots: Snapshots,
    abstentions: Abstentions,
    allowances: Allowances,
    /// Each peer's last vote, unverified: shown to it if it restarts, in case it has forgotten.
    last_votes: BTreeMap<ValidatorIndex, Box<Votes>>,
    /// `None` in an honest validator.
    conduct: Option<Box<dyn Conduct>>,
}

impl Replica {
    /// Resumes from what a store held. The first event should be a [`Event::Tick`].
    pub fn new(
        config: ReplicaConfig,
        signer: Arc<dyn Signer>,
        recovered: Recovered,
        now: Millis,
    ) -> Result<Self, StartError> {
        let Recovered {
            state,
            certificate,
            safety,
            voted,
            outbox,
        } = recovered;
        let (chain, shard, index) = (state.chain().clone(), state.shard(), config.index);
        let seat = Seat::new(chain.clone(), shard, index)
            .ok_or(StartError::NoSuchValidator { shard, index })?;
        let stored: Option<SafetyRecord> = safety.as_deref().map(codec::decode).transpose()?;
        let outbox = Outbox::restore(outbox, &state).ok_or_else(|| {
            StartError::Damaged("a batch in its outbox is not in its header".into())
        })?;
        let record = stored.clone().unwrap_or_default();
        let mut replica = Self {
            engine: Engine::new(
                seat.clone(),
                signer.clone(),
                config.timing,
                record,
                state.tip(),
                now,
            ),
            round_trips: RoundTrips::new(&seat.committee),
            cursors: Cursors::after_restart(shard, chain.shards()),
            allowances: Allowances::new(chain.shard_count()),
            abstentions: Abstentions::default(),
            seat,
            signer,
            timing: config.timing,
            pacing: Pacing::FIXED,
            strain: Strain::default(),
            limits: config.limits,
            delivery: Delivery::default(),
            now,
            actions: Vec::new(),
            state,
            certificate,
            last_block: None,
            finalized_at: now,
            verifier: HeaderVerifier::new(chain),
            gate: Gate::default(),
            candidates: Candidates::default(),
            decision: None,
            stragglers: Stragglers::default(),
            mempool: Mempool::default(),
            unspread: Unspread::default(),
            repeats: Repeats::default(),
            gathered: Gathered::default(),
            inbox: Inbox::default(),
            outbox,
            free_proofs_until: BTreeMap::new(),
            coordinators: Coordinators::default(),
            regossip_at: None,
            sweep_at: None,
            startup: (!config.is_newborn).then(|| Startup::new(now, config.incarnation, stored)),
            diverged_at: None,
            block_sync: BlockSync::new(now, config.timing.announce_ms),
            snapshots: Snapshots::default(),
            last_votes: BTreeMap::new(),
            conduct: None,
        };
        replica.engine.defer_votes();
        for block in voted {
            let executed =
                (replica.state.check_block(block, &mut replica.verifier)).map_err(|cause| {
                    StartError::Damaged(format!("a block that it voted for is not valid: {cause}"))
                })?;
            let (hash, digest) = (executed.hash, executed.header.transfers.digest);
            replica.candidates.vouch_for(hash);
            replica.hold(Arc::new(executed), digest);
            replica.candidates.take_for_store(hash);
        }
        if config.is_newborn {
            replica.mark_first_start();
            replica.engine.set_muted(false);
        }
        Ok(replica)
    }

    pub fn handle(&mut self, now: Millis, mut event: Event) -> Vec<Action> {
        self.now = now;
        self.sign_deferred_vote();
        if let Some(conduct) = &mut self.conduct {
            event = conduct.intercept(event);
        }
        match event {
            Event::Peer { from, message }
                if from != self.seat.index && self.seat.committee.contains(from) =>
            {
                self.block_sync.hear_peer(now);
                self.on_peer(from, message);
            }
            Event::Gossip(transfers) => self.on_gossip(transfers),
            Event::Coordinator { from, message } => self.on_coordinator(from, message),
            Event::Durable(number) => {
                self.gate.mark_durable(number);
                self.strain.note_durable(now, number);
            }
            Event::Peer { .. } | Event::Tick => {}
        }
        self.settle()
    }

    /// Signs a vote whose record is being stored, which otherwise the next event does. A shell calls
    /// it once it has begun the writes, so that the processor and the disk work at the same time.
    pub fn sign_deferred_vote(&mut self) {
        self.engine.cast_deferred_vote();
    }

    /// When to send an [`Event::Tick`], if nothing else happens first.
    pub fn next_deadline(&self) -> Millis {
        let probe_at = self.startup.as_ref().and_then(|startup| startup.probe_at);
        [
            self.engine.next_deadline(),
            self.candidates.next_deadline(),
            self.spread_deadline(),
            self.gathered.next_deadline(),
            self.awaits_batch_until(),
            self.regossip_at,
            self.sweep_at,
            self.cursors.unready_until(),
            self.snapshots.next_deadline(),
            probe_at,
        ]
        .into_iter()
        .flatten()
        .fold(self.block_sync.next_deadline(), Millis::min)
    }

    /// The time of the latest event.
    pub fn now(&self) -> Millis {
        self.now
    }

    pub fn seat(&self) -> &Seat {
        &self.seat
    }

    /// The state after the last final block, which may not be durable yet.
    pub fn state(&self) -> &State {
        &self.state
    }

    pub fn is_pending(&self, id: &TransferId) -> bool {
        self.mempool.contains(id)
    }

    /// Whether it has caught up, votes, and hears from its shard.
    pub fn is_ready(&self) -> bool {
        self.is_caught_up()
            && self.engine.may_sign()
            && !self.is_cut_off()
            && self.cursors.unready_until().is_none()
    }

    /// It walks the escrows and the outbox, so it is for scrapes and not for every event.
    pub fn status(&self) -> ReplicaStatus {
        let tip = self.state.tip();
        ReplicaStatus {
            height: tip.height,
            hash: self.state.tip_hash(),
            view: self.engine.view(),
            leader: self.engine.leader(),
            is_ready: self.is_ready(),
            executable_transfers: self.mempool.executable(),
            waiting_transfers: self.mempool.waiting(),
            hints: self.inbox.hints.len(),
            inbox_batches: self.inbox.whole_count(),
            escrows: self.state.escrow_count(),
            escrowed_value: self.state.escrow_total(),
            outbound: self.outbox.lanes(tip),
            inbound: tip.applied.iter().collect(),
            reputation: self.stragglers.reputation(),
        }
    }

    fn on_peer(&mut self, from: ValidatorIndex, message: PeerMessage) {
        let sender = Sender::Peer(from);
        if !(self.allowances).admit_message(self.now, sender, peer_message_cost_us(&message))
            || (message.is_bulk() && self.allowances.is_muted(self.now, sender))
        {
            return;
        }
        match message {
            PeerMessage::Gossip(transfers) => self.on_unverified_gossip(from, transfers),
            PeerMessage::Probe { incarnation } => self.on_probe(from, incarnation),
            PeerMessage::Standing {
                incarnation,
                tip,
                your_vote,
            } => {
                self.on_standing(
                    from,
                    incarnation,
                    tip.map(|tip| *tip),
                    your_vote.map(|vote| *vote),
                );
            }
            PeerMessage::GetBlock { height, block } => self.on_get_block(from, height, block),
            PeerMessage::GetBlocks { from: height } => self.on_get_blocks(from, height),
            PeerMessage::Height {
                height,
                abstain_through,
            } => self.on_height(from, height, abstain_through),
            PeerMessage::Batch(batch) => {
                self.on_batch(sender, *batch, self.inbox.postmark(self.now))
            }
            _ if self.is_probing() => {}
            PeerMessage::Consensus(message) => self.on_consensus(from, message),
            PeerMessage::Need { block, need } => self.on_need(from, block, need),
            PeerMessage::Supply { block, supply } => self.on_supply(from, block, supply),
            PeerMessage::Block(block) => self.on_block(from, *block),
            PeerMessage::Blocks(blocks) => self.on_blocks(from, blocks),
        }
    }

    /// Does all that can be done without another event.
    fn settle(&mut self) -> Vec<Action> {
        self.spread_if_due();
        loop {
            self.continue_startup();
            self.rejoin_if_waived();
            self.finish_rebuilds();
            self.engine
                .set_has_work(self.has_work() || self.abstentions.need_block(self.engine.height()));
            if self.engine.is_between_blocks() && self.has_large_block() {
                self.engine.end_block_interval();
            }
            self.engine.tick(self.now);
            if self.release_gathered_if_due() {
                continue;
            }
            self.propose_if_wanted();
            if !self.drain_engine() && !self.finalize_if_decided() {
                break;
            }
        }
        self.retry_searches();
        self.tend_snapshots();
        self.continue_catching_up();
        self.end_readiness_delay_if_due();
        self.tend_pools();
        let actions = std::mem::take(&mut self.actions);
        self.as_conducted(actions)
    }

    /// Carries out what the engine asks, and says whether there was anything.
    fn drain_engine(&mut self) -> bool {
        let outputs = self.engine.take_outputs();
        let mut was_busy = !outputs.is_empty();
        for output in outputs {
            match output {
                Output::Persist { record, block } => {
                    let block = block.and_then(|block| self.candidates.take_for_store(block));
                    self.store(Write::Safety { record, block });
                }
                Output::Send { to, message } => self.gate.push(Held::Send(to, message)),
                Output::Loopback(message) => self.gate.push(Held::Loopback(message)),
                Output::Assemble(proposal) => self.assemble(proposal),
                Output::Fetch(block) => self.fetch_block(block),
                Output::Decide {
                    certificate,
                    announce_to,
                } => self.on_decide(certificate, announce_to),
                Output::Notice(Notice::Distance {
                    validator,
                    distance,
                }) => {
                    self.measure(validator, distance);
                }
                Output::Notice(Notice::Misconduct { culprit, what }) => self.accuse(culprit, what),
                Output::Notice(notice) => self.observe(Observation::Consensus(notice)),
            }
        }
        while let Some(held) = self.gate.pop() {
            was_busy = true;
            match held {
                Held::Send(to, message) => self.send(to, PeerMessage::Consensus(message)),
                Held::Loopback(message) => {
                    self.engine.on_message(self.now, self.seat.index, message)
                }
            }
        }
        was_busy
    }

    fn accuse(&mut self, culprit: ValidatorIndex, what: Misconduct) {
        // What cannot be laid at a peer's door is checked in this validator's own name.
        if culprit == self.seat.index {
            return;
        }
        // An equivocating leader's block may still be the one that is decided.
        if what != Misconduct::Equivocation {
            self.allowances.mute(self.now, Sender::Peer(culprit));
        }
        self.observe(Observation::Consensus(Notice::Misconduct { culprit, what }));
    }

    fn has_work(&self) -> bool {
        self.mempool.executable() > 0 || self.proposable_batches().next().is_some()
    }

    fn tend_pools(&mut self) {
        let now = self.now;
        if !self.has_work() {
            self.regossip_at = None;
        } else {
            // A validator that is behind holds work that the others finished long ago.
            if now.fires(&mut self.regossip_at) && self.is_caught_up() {
                self.gossip_work_again();
            }
            let delay_ms = (self.timing.block_interval_ms).saturating_add(self.engine.resend_ms());
            self.regossip_at.get_or_insert(now.plus(delay_ms.max(1)));
        }
        if now.fires(&mut self.sweep_at) {
            self.gossip_stranded_again(SWEEP_MS);
            self.inbox.hints.expire(now, self.limits.hint_expiry_ms);
            let expired = self.mempool.expire(now, self.limits.gap_expiry_ms);
            if expired > 0 {
                self.observe(Observation::Expired(expired));
            }
        }
        if self.mempool.waiting() > 0 || !self.inbox.hints.is_empty() {
            self.sweep_at.get_or_insert(now.plus(SWEEP_MS));
        }
    }

    fn certified_tip(&self) -> Option<CertifiedHeader> {
        let certificate = self.certificate.clone()?;
        Some(CertifiedHeader {
            header: self.state.tip().clone(),
            certificate,
        })
    }

    fn send(&mut self, to: Recipients, message: PeerMessage) {
        if !to.is_none() && self.seat.committee.size() > 1 {
            self.actions.push(Action::Send { to, message });
        }
    }

    fn tell(&mut self, to: CoordinatorId, message: ToCoordinator) {
        self.actions.push(Action::Tell { to, message });
    }

    fn store(&mut self, write: Write) {
        let number = self.gate.number_write(&write);
        if !write.can_wait() {
            self.strain.note_write(self.now, number);
        }
        self.actions.push(Action::Store { number, write });
    }

    fn observe(&mut self, observation: Observation) {
        self.actions.push(Action::Observe(observation));
    }

    fn observe_invalid(&mut self, what: &'static str, cause: impl Display) {
        self.observe(Observation::Invalid {
            what,
            cause: cause.to_string(),
        });
    }
}
