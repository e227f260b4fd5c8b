//! Turns a run's credits and blocks into its throughput, latencies, stalls and time to recover.

use std::time::Duration;

use hdrhistogram::Histogram;
use proxima_ledger::{FastMap, ShardId};

use super::{Latency, ShardFigures, Tally, Timeline, throughput::Throughput, trend::Trend};
use crate::Plan;

/// A steady rate is at least this share of the whole run's, allowing for noise.
const LEAST_SHARE_OF_MEAN: f64 = 0.98;
/// After a fault, a transfer is late if it takes so many times the longest latency before it.
const LATE_FACTOR: f64 = 1.5;

/// A transfer's source and destination.
pub(super) type Route = (ShardId, ShardId);

#[derive(Clone, Copy, Debug, Default)]
struct Waiting {
    transfers: u64,
    /// The route's last credit, or when it last came to have any transfer waiting.
    since: Duration,
}

#[derive(Clone, Copy, Debug, Default)]
struct BlockSizes {
    blocks: u64,
    items: f64,
    squares: f64,
}

#[derive(Debug)]
pub(super) struct Figures {
    pub timeline: Timeline,
    latency_micros: Histogram<u64>,
    /// Latency against scheduled time.
    latency_trend: Trend,
    pub throughput: Throughput,
    acceptance_sum: Duration,
    routes: FastMap<Route, Waiting>,
    longest_stall: Duration,
    /// The time and latency of each credit that was slower than all after it, in whole milliseconds.
    slowest_since: Vec<(Duration, u128)>,
    /// The latest scheduled time among the credits, with that credit's latency.
    last_scheduled: (Duration, Duration),
    first_fault: Duration,
    slowest_before_faults: Option<Duration>,
    block_sizes: Vec<BlockSizes>,
}

impl Figures {
    pub fn new(plan: &Plan, shards: u16) -> Self {
        Self {
            timeline: Timeline::default(),
            latency_micros: Histogram::new(3).expect("three digits is a valid precision"),
            latency_trend: Trend::default(),
            throughput: Throughput::default(),
            acceptance_sum: Duration::ZERO,
            routes: FastMap::default(),
            longest_stall: Duration::ZERO,
            slowest_since: Vec::new(),
            last_scheduled: Default::default(),
            first_fault: Iterator::min(plan.faults.iter().map(|it| it.start)).unwrap_or_default(),
            slowest_before_faults: None,
            block_sizes: vec![BlockSizes::default(); shards.into()],
        }
    }

    pub fn open(&mut self, now: Duration, route: Route) {
        let waiting = self.routes.entry(route).or_default();
        if waiting.transfers == 0 {
            waiting.since = now;
        }
        waiting.transfers += 1;
    }

    /// `ended_at` is `None` for a transfer that is dropped unsent.
    pub fn close(&mut self, route: Route, ended_at: Option<Duration>) {
        let waiting = self.routes.entry(route).or_default();
        waiting.transfers = waiting.transfers.saturating_sub(1);
        if let Some(now) = ended_at {
            self.longest_stall = self.longest_stall.max(now.saturating_sub(waiting.since));
            waiting.since = waiting.since.max(now);
        }
    }

    pub fn credit(
        &mut self,
        now: Duration,
        shard: ShardId,
        scheduled: Duration,
        accepted: Duration,
    ) {
        let latency = now.saturating_sub(scheduled);
        (self.latency_micros.record(latency.as_micros() as u64))
            .expect("the histogram grows to hold any value");
        (self.latency_trend).add(scheduled.as_secs_f64(), latency.as_secs_f64());
        self.throughput.note_credit(now);
        self.acceptance_sum += accepted.saturating_sub(scheduled);
        self.timeline.credit(now, shard, latency);
        self.last_scheduled = self.last_scheduled.max((scheduled, latency));
        if now < self.first_fault {
            self.slowest_before_faults = self.slowest_before_faults.max(Some(latency));
        }
        let latency_ms = latency.as_millis();
        while self.slowest_since.pop_if(|it| it.1 <= latency_ms).is_some() {}
        self.slowest_since.push((now, latency_ms));
    }

    pub fn note_block(&mut self, shard: ShardId, items: u32) {
        if let Some(sizes) = self.block_sizes.get_mut(usize::from(shard.0)) {
            sizes.blocks += 1;
            sizes.items += f64::from(items);
            sizes.squares += f64::from(items).powi(2);
        }
    }

    /// Fills in a tally whose counts are final.
    pub fn finish(self, now: Duration, plan: &Plan, block_items: u32, tally: &mut Tally) {
        let offered = plan.rate.per_second().unwrap_or(f64::MAX);
        let credits = self.throughput.credits() as f64;
        tally.seconds = self.throughput.last_credit().as_secs_f64();
        if tally.seconds > 0.0 && !tally.counts.has_halted() {
            // Ramps can only lower a run's mean, so a slope far below that has caught only a ramp.
            let mean = credits / tally.seconds;
            let slope = self.throughput.steady_per_second(plan.rate);
            let steady = slope.filter(|slope| *slope >= LEAST_SHARE_OF_MEAN * mean.min(offered));
            let rate = steady.unwrap_or(mean);
            tally.settled_per_second = rate.min(offered);
            tally.includes_ramps = steady.is_none();
        }
        tally.latency_ms = Latency::of(&self.latency_micros);
        tally.remarks.latency_growth = self.latency_trend.slope().unwrap_or(0.0);
        tally.remarks.acceptance_ms =
            (credits > 0.0).then(|| milliseconds(self.acceptance_sum) / credits);
        let stalled = self.routes.values().filter(|it| it.transfers > 0);
        let stalls = stalled.map(|it| now.saturating_sub(it.since));
        tally.longest_stall_ms = milliseconds(stalls.fold(self.longest_stall, Duration::max));
        let recovery = self
            .recovery(now, plan)
            .filter(|_| !tally.counts.has_halted());
        tally.recovery_ms = recovery.map(milliseconds);
        let of_shard = |(shard, sizes): (ShardId, &BlockSizes)| {
            let whole = self.timeline.of_shard(shard);
            ShardFigures {
                shard,
                settled: whole.settled(),
                latency_p50_ms: whole.latency_ms(50),
                latency_p99_ms: whole.latency_ms(99),
                mempool_max: whole.mempool,
                backlog_max: whole.backlog,
                blocks: sizes.blocks,
                block_fullness: (sizes.items > 0.0)
                    .then(|| sizes.squares / sizes.items / f64::from(block_items)),
            }
        };
        tally.shards = Vec::from_iter((0..).map(ShardId).zip(&self.block_sizes).map(of_shard));
        tally.timeline = self.timeline;
    }

    fn recovery(&self, now: Duration, plan: &Plan) -> Option<Duration> {
        let changes = (plan.faults.iter()).flat_map(|it| [Some(it.start), it.end()]);
        let last_change = changes.flatten().filter(|at| *at <= now).max()?;
        // Faults that strike at once leave only the run's quicker transfers to tell what is normal.
        let quick = || 2 * Duration::from_micros(self.latency_micros.value_at_percentile(10.0));
        let late = (self.slowest_before_faults.unwrap_or_else(quick)).mul_f64(LATE_FACTOR);
        let last_late = (self.slowest_since.iter()).rfind(|it| it.1 > late.as_millis());
        let recovery = last_late.map_or(Duration::ZERO, |it| it.0.saturating_sub(last_change));
        (self.last_scheduled.1 <= late).then_some(recovery)
    }
}

fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1e3
}
