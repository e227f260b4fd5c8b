//! Follows every transfer of a run from its scheduled time to its end. It has no socket or clock:
//! each `now` is the time since the run's clock started.

mod brokers;
mod figures;
mod interface;
mod outbox;
mod records;
mod tally;
mod throughput;
mod timeline;
mod trend;

use std::{
    collections::{HashSet, VecDeque},
    time::Duration,
};

use proxima_client::api::{BlockOutcomes, limits::MAX_TRANSFERS_PER_REQUEST};
use proxima_ledger::{
    Address, DEFAULT_BLOCK_ITEMS, FastMap, ShardId, Status, TransferId, shard_of,
};

pub use interface::{Answer, Job, Request};
pub(crate) use interface::{Order, refusal};
pub use tally::{Counts, Latency, Remarks, ShardFigures, Tally};
pub use timeline::Timeline;

use crate::{Fault, Plan, Rate, workload::Workload};
pub(crate) use brokers::{Brokers, DryBroker};
use figures::{Figures, Route};
pub(crate) use interface::Onward;
use outbox::Outbox;
pub(crate) use records::{BlockRecord, Records, TransferRecord};
pub(crate) use timeline::Span;

/// How often a driver lets time pass.
pub(crate) const TICK: Duration = Duration::from_millis(5);
/// Larger requests verify no faster, and hold up the transfers behind them.
const MAX_BATCH: usize = 2_000;
/// Requests start at this size, until their answers show that the network takes more in good time.
const FIRST_BATCH: usize = 250;
/// The least time that an accepted transfer may stay unsettled before it is sent again.
const MIN_RESEND_AFTER: Duration = Duration::from_secs(3);
/// How long after a timed run's end a transfer that was due within it may still be sent.
const SENDING_GRACE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Unsent,
    /// Sent at least once. A request that broke may have been accepted all the same.
    Tried,
    Accepted,
}

#[derive(Clone, Copy, Debug)]
enum Leg {
    Only,
    First(Onward),
    Second,
}

#[derive(Debug)]
struct Open {
    job: Job,
    leg: Leg,
    sequence: u64,
    outbox: usize,
    route: Route,
    scheduled: Duration,
    /// When the network first said that it had accepted the transfer, or its first leg.
    accepted: Option<Duration>,
    stage: Stage,
}

impl Open {
    fn record(&self, status: &'static str, ended: Option<Duration>) -> TransferRecord {
        TransferRecord {
            id: self.job.id,
            from_shard: self.route.0,
            to_shard: self.route.1,
            amount: self.job.signed.transfer.amount,
            hint: self.job.hint,
            status,
            scheduled: self.scheduled,
            accepted: self.accepted,
            ended,
        }
    }

    /// Whether the workload's transfer can be dropped as if it had never been scheduled.
    fn is_unsent(&self) -> bool {
        self.stage == Stage::Unsent && !matches!(self.leg, Leg::Second)
    }
}

/// The state of one run.
#[derive(Debug)]
pub struct Tracker {
    plan: Plan,
    /// The transfers to schedule, unless that depends on the network's speed.
    count: Option<u64>,
    shards: u16,
    block_items: u32,
    /// Scheduled and not yet final. It never holds more than the plan's window.
    open: FastMap<TransferId, Open>,
    outboxes: Vec<Outbox>,
    /// When each transfer was last accepted, oldest first.
    awaited: VecDeque<(Duration, TransferId)>,
    /// A running mean of the time from scheduling to a final status.
    usual_wait: Duration,
    /// Senders with a nonce that was refused for good. Their later ones could never run.
    stuck_senders: HashSet<Address>,
    brokers: Option<Brokers>,
    scheduled: u64,
    /// Counts what has been put into the outboxes, second legs too.
    sequence: u64,
    sending_ended: bool,
    last_progress: Duration,
    last_tick: Duration,
    /// When a transfer last ended, and the latest acceptance among those that have.
    last_end: Duration,
    latest_ended_acceptance: Duration,
    figures: Figures,
    tally: Tally,
}

impl Tracker {
    pub fn new(plan: &Plan, shards: u16) -> Self {
        let outboxes = match plan.rate {
            Rate::Burst => vec![Outbox::new(
                MAX_TRANSFERS_PER_REQUEST,
                MAX_TRANSFERS_PER_REQUEST,
            )],
            _ => (0..shards)
                .map(|_| Outbox::new(FIRST_BATCH, MAX_BATCH))
                .collect(),
        };
        Self {
            plan: plan.clone(),
            count: plan.count(),
            shards,
            block_items: DEFAULT_BLOCK_ITEMS,
            open: FastMap::default(),
            outboxes,
            awaited: VecDeque::new(),
            usual_wait: Duration::ZERO,
            stuck_senders: HashSet::new(),
            brokers: None,
            scheduled: 0,
            sequence: 0,
            sending_ended: false,
            last_progress: Duration::ZERO,
            last_tick: Duration::ZERO,
            last_end: Duration::ZERO,
            latest_ended_acceptance: Duration::ZERO,
            figures: Figures::new(plan, shards),
            tally: Tally::default(),
        }
    }

    pub(crate) fn of(workload: &Workload, brokers: Brokers, block_items: u32) -> Self {
        Self {
            block_items,
            count: workload.count(),
            brokers: Some(brokers),
            ..Self::new(workload.plan(), workload.shards())
        }
    }

    /// Whether the next transfer is due and the window has room for it.
    pub fn wants_job(&self, now: Duration) -> bool {
        self.is_due(now) && self.open.len() < self.plan.window_on(self.shards)
    }

    /// Takes on the workload's next transfer.
    pub fn schedule(&mut self, now: Duration, job: Job) {
        self.schedule_order(now, Order { job, onward: None });
    }

    pub(crate) fn schedule_order(&mut self, now: Duration, Order { job, onward }: Order) {
        let scheduled = self.next_due(now);
        self.scheduled += 1;
        self.enqueue(
            now,
            job,
            onward.map_or(Leg::Only, Leg::First),
            (scheduled, None),
        );
    }

    fn enqueue(
        &mut self,
        now: Duration,
        job: Job,
        leg: Leg,
        (scheduled, accepted): (Duration, Option<Duration>),
    ) {
        let sequence = self.sequence;
        self.sequence += 1;
        let sender = job.signed.transfer.from;
        if self.stuck_senders.contains(&sender) {
            self.tally.counts.never_accepted += 1;
            return;
        }
        if self.open.is_empty() {
            self.last_progress = now;
        }
        let [source, destination] =
            [sender, job.signed.transfer.to].map(|it| shard_of(&it, self.shards));
        let (route, outbox) = (
            (source, destination),
            usize::from(source.0) % self.outboxes.len(),
        );
        self.figures.open(now, route);
        self.outboxes[outbox].insert(sequence, job.id);
        let open = Open {
            job,
            leg,
            sequence,
            outbox,
            route,
            scheduled,
            accepted,
            stage: Stage::Unsent,
        };
        self.open.insert(job.id, open);
    }

    /// Lets time pass, and gives the requests to start now.
    pub fn tick(&mut self, now: Duration) -> Vec<Request> {
        let end = self.plan.duration();
        if end.is_some_and(|end| now >= end + SENDING_GRACE) {
            self.end_sending();
        }
        let elapsed = now.saturating_sub(std::mem::replace(&mut self.last_tick, now));
        if self.is_due(now) && !self.wants_job(now) {
            self.tally.remarks.window_full_seconds += elapsed.as_secs_f64();
        }
        self.resend_overdue(now);
        let mut requests = Vec::new();
        for (outbox, waiting) in self.outboxes.iter_mut().enumerate() {
            let Some(ids) = waiting.take(now) else {
                continue;
            };
            let jobs = ids.iter().filter_map(|id| {
                let open = self.open.get_mut(id)?;
                match open.stage {
                    Stage::Accepted => self.tally.counts.resent += 1,
                    _ => open.stage = Stage::Tried,
                }
                Some(open.job)
            });
            let jobs = jobs.collect();
            requests.push(Request { outbox, jobs });
        }
        requests
    }

    /// Takes one answer for each transfer of `request`.
    pub fn answered(&mut self, now: Duration, request: &Request, answers: &[Answer]) {
        let (mut accepted, mut deferred, mut newly_stuck) = (0, 0, Vec::new());
        for (job, answer) in request.jobs.iter().zip(answers) {
            if let Answer::Later(code) | Answer::Never(code) = answer {
                *self.tally.counts.refusals.entry(code).or_default() += 1;
            }
            accepted += usize::from(*answer == Answer::Accepted);
            // Its outcome may have overtaken the answer.
            let Some(open) = self.open.get_mut(&job.id) else {
                continue;
            };
            match (answer, open.stage) {
                (Answer::Later(_), _) => {
                    self.outboxes[open.outbox].insert(open.sequence, job.id);
                    deferred += 1;
                }
                (_, Stage::Accepted) => self.awaited.push_back((now, job.id)),
                (Answer::Accepted, _) => {
                    open.stage = Stage::Accepted;
                    open.accepted.get_or_insert(now);
                    self.figures.throughput.note_acceptance(now);
                    self.awaited.push_back((now, job.id));
                    self.last_progress = now;
                }
                (Answer::Never(_), _) => newly_stuck.push(job.signed.transfer),
            }
        }
        self.outboxes[request.outbox].answered(now, accepted, deferred);
        if !newly_stuck.is_empty() {
            // In reverse, so that a sender's lowest refused nonce is the one kept.
            let gaps = newly_stuck.iter().rev().map(|it| (it.from, it.nonce));
            self.hold_back(&gaps.collect());
        }
    }

    pub(crate) fn observed_block(&mut self, now: Duration, shard: ShardId, block: &BlockOutcomes) {
        self.figures.note_block(shard, block.items);
        if self.plan.keeps_records {
            self.tally.records.add_block(BlockRecord {
                shard,
                height: block.height,
                seen: now,
                items: block.items,
                settled: block.settled.len(),
            });
        }
        let by_status = [
            (Status::Settled, &block.settled),
            (Status::Refunded, &block.refunded),
            (Status::Rejected, &block.rejected),
        ];
        for (status, ids) in by_status {
            ids.iter().for_each(|id| self.observed(now, *id, status));
        }
    }

    /// Notes the transfers in a shard's mempool, and its undelivered outbound items.
    pub(crate) fn sampled(&mut self, now: Duration, shard: ShardId, mempool: u64, backlog: u64) {
        self.figures.timeline.sample(now, shard, mempool, backlog);
    }

    /// Notes a status from a shard's outcomes, or from asking after one transfer.
    pub fn observed(&mut self, now: Duration, id: TransferId, mut status: Status) {
        if status == Status::InFlight {
            return self.known(id);
        }
        let Some(open) = self.close(now, id) else {
            self.tally.foreign_outcomes += 1;
            return;
        };
        if let (Status::Settled, Leg::First(onward), Some(brokers)) =
            (status, open.leg, &mut self.brokers)
        {
            match brokers.pass_on(&open.job.signed.transfer, onward) {
                Some(job) => {
                    return self.enqueue(now, job, Leg::Second, (open.scheduled, open.accepted));
                }
                None => status = Status::Rejected,
            }
        }
        self.count_submitted(&open, status.as_str(), Some(now));
        let counts = &mut self.tally.counts;
        let waited = now.saturating_sub(open.scheduled);
        self.usual_wait = (self.usual_wait * 63 + waited) / 64;
        match status {
            Status::Refunded => counts.refunded += 1,
            Status::Rejected => counts.rejected += 1,
            Status::Settled | Status::InFlight => {
                counts.settled += 1;
                self.tally.remarks.brokered += u64::from(matches!(open.leg, Leg::Second));
                // Its outcome may have overtaken the answer.
                let accepted = open.accepted.unwrap_or(open.scheduled);
                (self.figures).credit(now, open.route.1, open.scheduled, accepted);
            }
        }
    }

    /// Notes that a transfer has ended in a block that is pruned, so that nobody can say how.
    pub(crate) fn pruned(&mut self, now: Duration, id: TransferId) {
        if let Some(open) = self.close(now, id) {
            self.count_submitted(&open, "pruned", Some(now));
            self.tally.counts.pruned += 1;
        }
    }

    fn close(&mut self, now: Duration, id: TransferId) -> Option<Open> {
        let open = self.open.remove(&id)?;
        self.outboxes[open.outbox].remove(open.sequence);
        self.figures.close(open.route, Some(now));
        self.last_progress = self.last_progress.max(now);
        self.last_end = self.last_end.max(now);
        self.latest_ended_acceptance = self
            .latest_ended_acceptance
            .max(open.accepted.unwrap_or_default());
        Some(open)
    }

    fn count_submitted(&mut self, open: &Open, status: &'static str, ended: Option<Duration>) {
        let counts = &mut self.tally.counts;
        counts.submitted += 1;
        counts.cross_shard += u64::from(open.job.crosses);
        counts.hints_withheld += u64::from(!open.job.hint);
        if self.plan.keeps_records {
            self.tally.records.add_transfer(open.record(status, ended));
        }
    }

    /// Notes that the generator itself did not run for a time.
    pub(crate) fn excuse_pause(&mut self, pause: Duration) {
        self.tally.remarks.paused_seconds += pause.as_secs_f64();
        self.excuse(pause);
    }

    /// Notes a time without progress for which the network is not to blame.
    pub(crate) fn excuse(&mut self, time: Duration) {
        self.last_progress += time;
        for (accepted, _) in &mut self.awaited {
            *accepted += time;
        }
    }

    /// Sends nothing new. What has not ended when the run is finished is not taken for lost.
    pub(crate) fn interrupt(&mut self) {
        self.tally.remarks.interrupted = true;
        self.end_sending();
    }

    /// Notes that the network holds a transfer, whatever it answered when that was sent.
    pub fn known(&mut self, id: TransferId) {
        if let Some(open) = self.open.get_mut(&id) {
            open.stage = Stage::Accepted;
        }
    }

    /// Transfers that have reached a final status.
    pub fn finished(&self) -> u64 {
        self.tally.counts.submitted
    }

    pub fn is_complete(&self, now: Duration) -> bool {
        self.open.is_empty() && !self.has_more(now)
    }

    /// Whether transfers are waiting and none was accepted or ended for the plan's patience, which
    /// does not run out during a fault that is to end.
    pub fn is_stalled(&self, now: Duration) -> bool {
        let begun = self.plan.faults.iter().filter(|fault| fault.start <= now);
        let since = (begun.filter_map(Fault::end)).fold(self.last_progress, Duration::max);
        !self.open.is_empty() && now >= since + self.plan.patience
    }

    /// Stops waiting, and gives the transfers whose fate is in doubt.
    pub fn give_up(&mut self) -> Vec<TransferId> {
        self.tally.counts.gave_up = true;
        self.in_doubt()
    }

    /// `None` once the transfer has ended.
    pub(crate) fn job(&self, id: TransferId) -> Option<Job> {
        self.open.get(&id).map(|open| open.job)
    }

    /// The transfers that were sent and have not been seen to end, oldest first.
    pub(crate) fn in_doubt(&self) -> Vec<TransferId> {
        let sent = self.open.values().filter(|it| it.stage != Stage::Unsent);
        let mut sent: Vec<_> = sent.map(|open| (open.sequence, open.job.id)).collect();
        sent.sort_unstable();
        sent.into_iter().map(|(_, id)| id).collect()
    }

    pub fn finish(mut self) -> Tally {
        let mut unfinished = Vec::from_iter(std::mem::take(&mut self.open).into_values());
        unfinished.sort_unstable_by_key(|open| open.sequence);
        for open in unfinished {
            let Tally {
                counts, remarks, ..
            } = &mut self.tally;
            match (open.stage, open.leg) {
                _ if open.is_unsent() => counts.unsent += 1,
                _ if remarks.interrupted => remarks.unfinished += 1,
                (Stage::Tried, Leg::Only | Leg::First(_)) => counts.never_accepted += 1,
                _ => {
                    counts.lost += 1;
                    self.count_submitted(&open, "lost", None);
                }
            }
        }
        let (mut tally, now) = (self.tally, self.last_tick.max(self.last_end));
        tally.counts.unsent += self.count.map_or(0, |all| all - self.scheduled);
        tally.remarks.dry_brokers = self.brokers.map_or_else(Vec::new, Brokers::into_dry);
        (self.figures).finish(now, &self.plan, self.block_items, &mut tally);
        tally
    }

    fn end_sending(&mut self) {
        if !std::mem::replace(&mut self.sending_ended, true) {
            // These are the last nonces of their senders, so dropping them leaves no gap.
            self.tally.counts.unsent += self.discard(Open::is_unsent);
        }
    }

    fn has_more(&self, now: Duration) -> bool {
        !self.sending_ended
            && match self.count {
                Some(count) => self.scheduled < count,
                None => self.plan.duration().is_some_and(|end| now < end),
            }
    }

    fn is_due(&self, now: Duration) -> bool {
        self.has_more(now) && self.next_due(now) <= now
    }

    fn next_due(&self, now: Duration) -> Duration {
        match self.plan.rate {
            Rate::PerSecond(rate) => Duration::from_secs_f64(self.scheduled as f64 / rate),
            Rate::Max => now,
            Rate::Burst => Duration::ZERO,
        }
    }

    /// A validator may die with a transfer in its mempool. But a network that is merely slow must
    /// not be sent everything twice, so the wait follows the latency seen so far, and a transfer
    /// that no later one has overtaken is left alone for as long as others keep ending.
    fn resend_overdue(&mut self, now: Duration) {
        let wait = (3 * self.usual_wait).max(MIN_RESEND_AFTER);
        let wait = wait.min(self.plan.patience / 3);
        while let Some(&(accepted, id)) = self.awaited.front() {
            match self.open.get(&id) {
                Some(_) if now < accepted + wait => break,
                Some(_)
                    if self.latest_ended_acceptance <= accepted && now < self.last_end + wait =>
                {
                    break;
                }
                Some(open) => self.outboxes[open.outbox].insert(open.sequence, id),
                None => {}
            }
            self.awaited.pop_front();
        }
    }

    /// Stops sending what lies at or behind these nonces of these senders.
    fn hold_back(&mut self, gaps: &FastMap<Address, u64>) {
        self.stuck_senders.extend(gaps.keys());
        self.tally.counts.never_accepted += self.discard(|open| {
            let transfer = &open.job.signed.transfer;
            let gap = gaps.get(&transfer.from);
            open.stage != Stage::Accepted && gap.is_some_and(|gap| transfer.nonce >= *gap)
        });
    }

    fn discard(&mut self, unwanted: impl Fn(&Open) -> bool) -> u64 {
        let discarded = self.open.extract_if(|_, open| unwanted(open));
        discarded.fold(0, |count, (_, open)| {
            self.outboxes[open.outbox].remove(open.sequence);
            self.figures.close(open.route, None);
            count + 1
        })
    }
}
