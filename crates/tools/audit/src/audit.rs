//! The steps of an audit, from its opening states to its report.

use std::{
    hash::{BuildHasher, RandomState},
    sync::Arc,
};

use futures_util::future::join_all;
use proxima_ledger::{Chain, Height, State, exchange::BatchId};
use tokio::{
    task::JoinSet,
    time::{Instant, sleep},
};

use crate::{
    AuditReport, Finding, FindingKind, NodeSource, Options, Start, coordinators, copies,
    replay::{Halt, Replay},
    unapplied,
    validators::{AuditedShard, RETRY_PAUSE},
};

/// How often a shard's replay goes on from a later snapshot, before it gives up keeping pace.
const MAX_SKIPS: u32 = 3;

/// An audit that has begun. Whatever goes wrong, a node out of reach too, is in its report.
pub struct Audit<S> {
    chain: Arc<Chain>,
    options: Options,
    shards: Vec<AuditedShard<S>>,
    coordinators: Vec<S>,
    replay: Replay,
    report: AuditReport,
    /// One task for each shard whose blocks are copied.
    copying: JoinSet<()>,
}

impl<S: NodeSource> Audit<S> {
    /// Audits a network, idle or under load, through its `validators` by shard and index. `chain`
    /// must not come from that network.
    pub async fn run(
        chain: Arc<Chain>,
        validators: &[Vec<S>],
        coordinators: &[S],
        options: Options,
        start: Start,
    ) -> AuditReport {
        let mut audit = Self::begin(&chain, validators, coordinators, options, start).await;
        let cause = match start {
            Start::Earliest => "no validator has them all",
            Start::Newest => "the audit began at the newest snapshot",
        };
        for shard in chain.shards() {
            let last = audit.replay.state(shard).height();
            audit.report.add_unreplayed(shard, Height(1)..=last, cause);
        }
        audit.conclude().await
    }

    /// Begins an audit of just what happens from now on. Where blocks can be pruned, it copies them
    /// in the background until it ends or is dropped.
    pub async fn before_load(
        chain: Arc<Chain>,
        validators: &[Vec<S>],
        coordinators: &[S],
        options: Options,
    ) -> Self {
        let mut audit = Self::begin(&chain, validators, coordinators, options, Start::Newest).await;
        audit.start_copying();
        audit.report.as_it_went = audit.is_copying();
        audit
    }

    /// Whether blocks are being copied. If not, they can wait until the load has ended.
    pub fn is_copying(&self) -> bool {
        !self.copying.is_empty()
    }

    /// Replays the blocks so far, which makes room for more copies.
    pub async fn between_runs(&mut self) {
        self.reopen().await;
        self.catch_up_past_pruning().await;
    }

    /// Ends an audit that began before a load.
    pub async fn after_load(mut self) -> AuditReport {
        self.copying.abort_all();
        self.reopen().await;
        self.conclude().await
    }

    async fn begin(
        chain: &Arc<Chain>,
        validators: &[Vec<S>],
        coordinators: &[S],
        options: Options,
        start: Start,
    ) -> Self {
        let audited = chain.shards().filter_map(|shard| {
            let nodes = validators.get(usize::from(shard.0)).cloned();
            AuditedShard::new(chain, shard, nodes.unwrap_or_default(), options.patience)
        });
        let mut shards: Vec<_> = audited.collect();
        join_all(shards.iter_mut().map(AuditedShard::open)).await;
        let mut states = Vec::new();
        for audited in &mut shards {
            let snapshot = audited.snapshot_state(start, Height(0)).await;
            states.extend(snapshot.or_else(|| State::genesis(chain.clone(), audited.shard())));
        }
        for (audited, state) in shards.iter_mut().zip(&states) {
            audited.check_opening_tips(state);
        }
        Self {
            chain: chain.clone(),
            options,
            shards,
            coordinators: coordinators.to_vec(),
            replay: Replay::new(states),
            report: AuditReport::new(chain),
            copying: JoinSet::new(),
        }
    }

    /// Copies the blocks after those that are replayed, in each shard that may prune them.
    fn start_copying(&mut self) {
        let room_bytes = copies::ROOM_BYTES / self.shards.len();
        for audited in self.shards.iter().filter(|it| it.may_prune) {
            (audited.copies).pass(self.replay.state(audited.shard()).height());
            let copies = audited.copies.clone();
            (self.copying).spawn(copies.gather(audited.nodes.clone(), room_bytes));
        }
    }

    /// Takes fresh claims, also from the validators that were out of reach before.
    async fn reopen(&mut self) {
        join_all(self.shards.iter_mut().map(AuditedShard::open)).await;
        for audited in &mut self.shards {
            audited.check_opening_tips(self.replay.state(audited.shard()));
        }
        self.replay.resume();
    }

    async fn conclude(mut self) -> AuditReport {
        self.align().await;
        if self.shards.iter().any(|audited| audited.is_pruned) {
            let message = "blocks are pruned faster than they can be read; keep more of them";
            self.report.add(FindingKind::Unreachable.because(message));
        }

        // Only a replay knows which accounts exist. Under load the answers are of later heights than
        // it has reached, so it goes on to those before they are compared. Their blocks must last till then.
        self.start_copying();
        let (salt, count) = (
            RandomState::new().hash_one(0),
            self.options.sampled_accounts,
        );
        let mut answers = Vec::new();
        for audited in &mut self.shards {
            let sample = self.replay.sample(audited.shard(), count, salt);
            answers.extend(audited.ask_balances(&sample).await);
        }
        self.copying.abort_all();
        self.catch_up().await;

        let Self {
            chain,
            options,
            mut shards,
            coordinators,
            replay,
            mut report,
            ..
        } = self;
        let batches = replay.in_flight.unapplied_batches();
        unapplied::check(batches, &mut shards, options.patience, &mut report).await;
        for audited in shards {
            let start = replay.start_of(audited.shard());
            audited.conclude(start, &mut report);
        }
        coordinators::check(
            &coordinators,
            options.patience,
            &chain,
            &replay,
            &mut report,
        )
        .await;
        replay.compare_balances(&answers, &mut report);
        replay.conclude(&mut report);
        report
    }

    /// Replays to the claimed heights, and on until the cut is consistent. A batch that was under way
    /// when the snapshots were made is by then applied, or still in its source's outbox.
    async fn align(&mut self) {
        let reached = self.replay.heights();
        let (mut doubts, mut since) = (Vec::new(), Instant::now());
        // The claims of the last round were made after the patience ran out, however long it took.
        let mut is_last_round = false;
        loop {
            self.catch_up_past_pruning().await;
            self.adopt_from_outboxes().await;
            let left = self.doubts(&reached);
            if left.is_empty() || (is_last_round && left == doubts) {
                left.into_iter().for_each(|doubt| self.report.add(doubt));
                return;
            }
            if left != doubts {
                (doubts, since) = (left, Instant::now());
            }
            sleep(RETRY_PAUSE).await;
            is_last_round = since.elapsed() >= self.options.patience;
            join_all(self.shards.iter_mut().map(AuditedShard::renew_claims)).await;
        }
    }

    /// What is wrong unless it passes soon. The shards are known to have `reached` these heights.
    fn doubts(&self, reached: &[Height]) -> Vec<Finding> {
        let mut doubts = Vec::new();
        for (audited, height) in self.shards.iter().zip(reached) {
            if audited.is_below(*height) {
                doubts.push(FindingKind::UnbackedClaim.because(format_args!(
                    "shard {} has gone back: its block {height} was final, and a quorum of its validators is below it",
                    audited.shard()
                )));
            }
        }
        if !self.replay.has_halted() {
            let unseen = self.replay.in_flight.unseen_batches();
            doubts.extend(unseen.into_iter().map(unapplied::stranded));
            for BatchId { lane, number } in self.replay.unemitted_batches() {
                doubts.push(FindingKind::BatchOrigin.because(format_args!(
                    "batch {number} of lane {lane} is applied, and its source has not emitted it"
                )));
            }
        }
        doubts
    }

    /// Fetches the batches from before the replay that it has not seen applied.
    async fn adopt_from_outboxes(&mut self) {
        let mut asked = Vec::new();
        loop {
            let mut unseen = self.replay.in_flight.unseen_batches();
            unseen.retain(|first| !asked.contains(first));
            if unseen.is_empty() || self.replay.has_halted() {
                return;
            }
            for first in unseen {
                let source = first.lane.source;
                let emitted_by = self.replay.state(source).height();
                let outbox = self.shards[usize::from(source.0)].outbox(first, emitted_by);
                for batch in outbox.await.batches {
                    self.replay.in_flight.adopt(&batch);
                }
                asked.push(first);
            }
        }
    }

    /// [`Audit::catch_up`], which goes on from a later snapshot where the next block is pruned.
    async fn catch_up_past_pruning(&mut self) {
        let mut skips = vec![0; self.shards.len()];
        loop {
            self.catch_up().await;
            let mut has_tried = false;
            for (audited, skips) in self.shards.iter_mut().zip(&mut skips) {
                if !audited.is_pruned || *skips == MAX_SKIPS {
                    continue;
                }
                // The earliest snapshot leaves the least out, but its blocks are the next to go.
                let start = if *skips == 0 {
                    Start::Earliest
                } else {
                    Start::Newest
                };
                (*skips, has_tried, audited.is_pruned) = (*skips + 1, true, false);
                let first = self.replay.state(audited.shard()).height().next();
                if let Some(state) = audited.snapshot_state(start, first).await {
                    let cause = "they were pruned before they could be read";
                    (self.report).add_unreplayed(state.shard(), first..=state.height(), cause);
                    audited.check_opening_tips(&state);
                    audited.copies.pass(state.height());
                    self.replay.skip_to(state);
                }
            }
            if !has_tried {
                return;
            }
            self.replay.resume();
        }
    }

    /// Replays every shard to the greatest height that its validators have claimed so far.
    async fn catch_up(&mut self) {
        for audited in &self.shards {
            (self.replay).aim_for(audited.shard(), audited.greatest_claim());
        }
        while let Some(need) = self.replay.advance(&mut self.report) {
            let audited = &mut self.shards[usize::from(need.shard.0)];
            let blocks = audited.fetch(need).await;
            if blocks.is_empty() && (audited.is_pruned || !audited.is_readable()) {
                self.replay.halt(need.shard, Halt::Starved);
            } else {
                self.replay.supply(need, blocks, &mut self.report);
            }
        }
    }
}
