//! The replica itself: it holds the parts, and lets each do what it can after every event.

mod conduct;
mod config;
mod finality;
mod routing;
mod status;

use std::sync::Arc;

use proxima_consensus::{Engine, Misconduct, Notice, Output, SafetyRecord, Seat};
use proxima_ledger::{
    Block, Height, Millis, Signer, ValidatorIndex, codec,
    journal::{Recovered, Write},
    snapshot::StoredSnapshots,
};

pub use self::{
    conduct::{ApiLie, Conduct},
    config::ReplicaConfig,
};
use crate::{
    Action, Event, KeyHistory, Observation, PeerMessage, Sender, StartError,
    block_sync::BlockSync,
    blocks::{self, Blocks, fits_a_block},
    context::Context,
    gate::Held,
    head::Head,
    lanes::{Lanes, Outbox},
    pool::{self, Pool},
    snapshots::{self, Snapshots},
    startup::Startup,
};

/// How often expired transfers and hints are looked for, while there are any to expire.
const SWEEP_MS: u64 = 5_000;

/// One validator's whole state.
pub struct Replica {
    cx: Context,
    head: Head,
    engine: Engine,
    pool: Pool,
    blocks: Blocks,
    lanes: Lanes,
    block_sync: BlockSync,
    snapshots: Snapshots,
    startup: Startup,
    sweep_at: Option<Millis>,
    /// `None` in an honest validator.
    conduct: Option<Box<dyn Conduct>>,
}

impl Replica {
    /// Resumes from what a store held. The first event should be a [`Event::Tick`].
    pub fn new(
        config: ReplicaConfig,
        signer: Arc<dyn Signer>,
        recovered: Recovered,
        stored_snapshots: StoredSnapshots,
        now: Millis,
    ) -> Result<Self, StartError> {
        let Recovered {
            state,
            certificate,
            safety,
            voted,
            outbox,
        } = recovered;
        let (shard, index, timing) = (state.shard(), config.index, config.timing);
        let seat = Seat::new(state.chain().clone(), shard, index)
            .ok_or(StartError::NoSuchValidator { shard, index })?;
        let stored: Option<SafetyRecord> = safety.as_deref().map(codec::decode).transpose()?;
        let outbox = Outbox::restore(outbox, &state).ok_or_else(|| {
            StartError::Damaged("a batch in its outbox is not in its header".into())
        })?;
        let is_first_start = stored.is_none() && config.key_history != KeyHistory::Unknown;
        let record = stored.clone().unwrap_or_default();
        let mut replica = Self {
            startup: Startup::new(
                now,
                config.incarnation,
                config.key_history,
                config.rejoin_through,
                stored.or(is_first_start.then(|| record.clone())),
            ),
            engine: Engine::new(
                seat.clone(),
                signer.clone(),
                timing,
                record,
                state.tip(),
                now,
            ),
            pool: Pool::default(),
            blocks: Blocks::new(&seat.committee),
            lanes: Lanes::new(&state, outbox, config.delivery),
            block_sync: BlockSync::new(now, timing.announce_ms),
            snapshots: Snapshots::default(),
            sweep_at: None,
            head: Head::new(state, certificate, now),
            cx: Context::new(seat, signer, timing, config.limits, config.pacing, now),
            conduct: config.conduct,
        };
        replica.engine.defer_votes();
        replica
            .engine
            .set_adaptive_grace(config.pacing.adapts_grace);
        replica.pace();
        if let Some(policy) = config.snapshots {
            let (snapshots, cx, facts) = replica.snapshots();
            snapshots.turn_on(cx, facts, policy, stored_snapshots);
        }
        replica.backfill_if_archive();
        for block in voted {
            replica.hold_voted(block)?;
        }
        if is_first_start {
            // Stored at once, so that the next start is an ordinary one even if this one ends early.
            replica.engine.abstain_through(Height(0));
            replica.lanes.mark_first_start();
        }
        replica.mute_while_unsure();
        Ok(replica)
    }

    fn hold_voted(&mut self, block: Block) -> Result<(), StartError> {
        let (blocks, cx, engine, facts) = self.blocks();
        match facts.head.state.check_block(block, &mut cx.verifier) {
            Ok(executed) => blocks.hold_stored(cx, engine, facts, executed),
            // It executed once, so the state was wrong then or is wrong now.
            Err(cause) if cause.depends_on_state() => {
                self.snapshots.note_divergence(self.head.state.height())
            }
            Err(cause) => {
                let cause = format!("a block that it voted for is not valid: {cause}");
                return Err(StartError::Damaged(cause));
            }
        }
        Ok(())
    }

    pub fn handle(&mut self, now: Millis, mut event: Event) -> Vec<Action> {
        self.cx.now = now;
        self.engine.cast_deferred_vote();
        if let Some(conduct) = &mut self.conduct {
            event = conduct.intercept(event);
        }
        self.route(event);
        self.settle()
    }

    /// When to send an [`Event::Tick`], if nothing else happens first.
    pub fn next_deadline(&self) -> Millis {
        let deadlines = [
            self.engine.next_deadline(),
            self.pool.next_deadline(),
            self.blocks
                .next_deadline(&self.cx, &self.engine, self.block_facts()),
            self.lanes.next_deadline(),
            self.snapshots.next_deadline(),
            self.startup.next_deadline(),
            self.sweep_at,
        ];
        (deadlines.into_iter().flatten()).fold(self.block_sync.next_deadline(), Millis::min)
    }

    /// Does all that can be done without another event.
    fn settle(&mut self) -> Vec<Action> {
        let (pool, cx, facts) = self.pool();
        pool.spread_if_due(cx, facts);
        loop {
            self.close_overtaken_lanes();
            self.continue_startup();
            self.tick_engine();
            self.propose_if_wanted();
            if !self.drain_engine() && !self.finalize_if_decided() {
                break;
            }
        }
        self.blocks.retry_searches(&mut self.cx, &self.engine);
        self.continue_syncing();
        self.lanes.end_readiness_delay_if_due(self.cx.now);
        self.tend_pools();
        if self.engine.has_deferred_vote() {
            self.cx.actions.push(Action::Wake);
        }
        let actions = std::mem::take(&mut self.cx.actions);
        let Some(mut conduct) = self.conduct.take() else {
            return actions;
        };
        let actions = conduct.rewrite(self, actions);
        self.conduct = Some(conduct);
        actions
    }

    fn close_overtaken_lanes(&mut self) {
        (self.pool.mempool).close_lanes(self.lanes.overtaken_lanes(), &self.head.state);
    }

    fn continue_startup(&mut self) {
        if !self.startup.is_over() {
            let retry_ms = self.fetch_retry_ms();
            (self.startup).continue_check(&mut self.cx, &mut self.engine, retry_ms);
            if self.startup.is_over() {
                self.lanes.delay_readiness(self.cx.now);
            }
        }
        self.mute_while_unsure();
        self.startup
            .rejoin_if_waived(&mut self.cx, &mut self.engine);
    }

    fn mute_while_unsure(&mut self) {
        (self.engine).set_muted(!self.startup.is_over() || self.snapshots.has_diverged());
    }

    fn tick_engine(&mut self) {
        let (blocks, cx, engine, facts) = self.blocks();
        blocks.finish_rebuilds(cx, engine, facts);
        if engine.is_between_blocks() && blocks.has_large_block(cx, facts) {
            engine.end_block_interval();
        }
        let has_work = self.pool.has_work(self.pool_facts())
            || self.startup.abstentions.need_block(self.engine.height());
        self.engine.set_has_work(has_work);
        self.engine.tick(self.cx.now);
    }

    fn propose_if_wanted(&mut self) {
        let (blocks, cx, engine, facts) = self.blocks();
        let Some(block) = blocks.block_to_propose(cx, engine, facts) else {
            return;
        };
        let (pool, cx, facts) = self.pool();
        pool.spread(cx, facts);
        let (blocks, cx, engine, facts) = self.blocks();
        blocks.propose(cx, engine, facts, block);
    }

    /// Carries out what the engine asks, and says whether there was anything.
    fn drain_engine(&mut self) -> bool {
        let outputs = self.engine.take_outputs();
        let mut was_busy = !outputs.is_empty();
        outputs
            .into_iter()
            .for_each(|output| self.on_output(output));
        while let Some(held) = self.cx.gate.pop() {
            was_busy = true;
            match held {
                Held::Send(to, message) => self.cx.send(to, PeerMessage::Consensus(message)),
                Held::Loopback(message) => {
                    (self.engine).on_message(self.cx.now, self.cx.seat.index, message);
                }
            }
        }
        was_busy
    }

    fn on_output(&mut self, output: Output) {
        let (blocks, cx, engine, _) = self.blocks();
        match output {
            Output::Persist { record, block } => {
                let block = block.and_then(|block| blocks.take_for_store(block));
                cx.store(Write::Safety { record, block });
            }
            Output::Send { to, message } => cx.gate.push(Held::Send(to, message)),
            Output::Loopback(message) => cx.gate.push(Held::Loopback(message)),
            Output::Assemble(_, proposal) if !fits_a_block(&cx.seat.chain, &proposal.header) => {
                cx.observe_invalid("proposal", "it is larger than a block may be");
            }
            Output::Assemble(block, proposal) => {
                let (blocks, cx, engine, facts) = self.blocks();
                blocks.assemble(cx, engine, facts, block, proposal);
            }
            Output::Fetch(block) => blocks.fetch_block(cx, engine, block),
            Output::Decide {
                certificate,
                announce_to,
            } => self.on_decide(certificate, announce_to),
            Output::Notice(Notice::Distance {
                validator,
                distance,
            }) => {
                blocks.measure(cx, validator, distance);
            }
            Output::Notice(Notice::Misconduct { culprit, what }) => self.accuse(culprit, what),
            Output::Notice(notice) => cx.observe(Observation::Consensus(notice)),
        }
    }

    fn accuse(&mut self, culprit: ValidatorIndex, what: Misconduct) {
        let cx = &mut self.cx;
        // What cannot be laid at a peer's door is checked in this validator's own name.
        if culprit == cx.seat.index {
            return;
        }
        // An equivocating leader's block may still be the one that is decided.
        if what != Misconduct::Equivocation {
            cx.allowances.mute(cx.now, Sender::Peer(culprit));
        }
        cx.observe(Observation::Consensus(Notice::Misconduct { culprit, what }));
    }

    fn continue_syncing(&mut self) {
        let (snapshots, cx, facts) = self.snapshots();
        snapshots.tend(cx, facts);
        if let Some(certificate) = snapshots.certificate_to_install() {
            self.check_memory_against(&certificate);
        }
        let (snapshots, cx, facts) = self.snapshots();
        snapshots.begin_next_write(cx, facts);
        let must_wait = facts.is_probing || snapshots.is_syncing_state(cx, facts);
        let retry_ms = self.fetch_retry_ms();
        (self.block_sync).continue_catching_up(
            &mut self.cx,
            &self.engine,
            &self.head,
            must_wait,
            retry_ms,
        );
    }

    fn backfill_if_archive(&mut self) {
        if self.snapshots.is_incomplete_archive() {
            self.block_sync.backfill.restart(&self.cx);
        }
    }

    fn tend_pools(&mut self) {
        let (now, is_caught_up) = (self.cx.now, self.is_caught_up());
        let has_seen_proposal = self.blocks.candidates().first_proposal_at().is_some();
        let must_sweep = now.fires(&mut self.sweep_at);
        let (pool, cx, facts) = self.pool();
        pool.regossip_if_due(cx, facts, is_caught_up, has_seen_proposal);
        if must_sweep {
            pool.gossip_stranded_again(cx, facts, SWEEP_MS);
            pool.expire(cx);
            self.lanes.expire_hints(&self.cx);
        }
        if self.pool.mempool.waiting() > 0 || !self.lanes.inbox().hints.is_empty() {
            self.sweep_at.get_or_insert(now.plus(SWEEP_MS));
        }
    }

    fn fetch_retry_ms(&self) -> u64 {
        self.blocks.fetch_retry_ms(&self.cx, &self.engine)
    }

    fn pool_facts(&self) -> pool::Facts<'_> {
        pool::Facts {
            head: &self.head,
            lanes: &self.lanes,
            engine: &self.engine,
        }
    }

    fn block_facts(&self) -> blocks::Facts<'_> {
        blocks::Facts {
            head: &self.head,
            mempool: &self.pool.mempool,
            lanes: &self.lanes,
        }
    }

    /// Each of these three lends a part with all that its methods take.
    fn pool(&mut self) -> (&mut Pool, &mut Context, pool::Facts<'_>) {
        let facts = pool::Facts {
            head: &self.head,
            lanes: &self.lanes,
            engine: &self.engine,
        };
        (&mut self.pool, &mut self.cx, facts)
    }

    fn blocks(&mut self) -> (&mut Blocks, &mut Context, &mut Engine, blocks::Facts<'_>) {
        let facts = blocks::Facts {
            head: &self.head,
            mempool: &self.pool.mempool,
            lanes: &self.lanes,
        };
        (&mut self.blocks, &mut self.cx, &mut self.engine, facts)
    }

    fn snapshots(&mut self) -> (&mut Snapshots, &mut Context, snapshots::Facts<'_>) {
        let facts = snapshots::Facts {
            is_caught_up: self.is_caught_up(),
            is_probing: self.startup.is_probing(),
            resend_ms: self.engine.resend_ms(),
            head: &self.head,
            outbox: self.lanes.outbox(),
        };
        (&mut self.snapshots, &mut self.cx, facts)
    }
}
