//! A run over time, shard by shard.

use std::{collections::BTreeMap, time::Duration};

use proxima_ledger::ShardId;
use serde::Serialize;

/// Latencies are counted in buckets that are each a hundredth wider than the last.
const BUCKETS_PER_E_FOLD: f64 = 100.0;

/// Steps of time since the clock started. They widen as a run goes on: to one second after 20 s, and
/// past an hour as far as keeps their number bounded.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Timeline {
    pub step_ms: u64,
    /// In each step, by all shards.
    pub settled: Vec<u64>,
    #[serde(skip)]
    steps: Vec<BTreeMap<ShardId, Span>>,
}

/// What happened in some shards during some time.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    /// The credits, by their latency's bucket.
    latencies: BTreeMap<u16, u64>,
    /// The most that a sample of one shard found.
    pub mempool: Option<u64>,
    pub backlog: Option<u64>,
}

impl Span {
    pub fn joined<'a>(spans: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut all = Self::default();
        spans.into_iter().for_each(|span| all.absorb(span));
        all
    }

    pub fn settled(&self) -> u64 {
        self.latencies.values().sum()
    }

    pub fn latency_ms(&self, percentile: u64) -> Option<f64> {
        let (rank, mut seen) = ((self.settled() * percentile).div_ceil(100), 0);
        let (bucket, _) = self.latencies.iter().find(|(_, count)| {
            seen += **count;
            seen >= rank
        })?;
        Some((f64::from(*bucket) / BUCKETS_PER_E_FOLD).exp().round() / 1e3)
    }

    fn absorb(&mut self, other: &Self) {
        for (bucket, count) in &other.latencies {
            *self.latencies.entry(*bucket).or_default() += count;
        }
        self.mempool = self.mempool.max(other.mempool);
        self.backlog = self.backlog.max(other.backlog);
    }
}

impl Default for Timeline {
    fn default() -> Self {
        Self {
            step_ms: 50,
            settled: Vec::new(),
            steps: Vec::new(),
        }
    }
}

impl Timeline {
    pub(super) fn credit(&mut self, at: Duration, shard: ShardId, latency: Duration) {
        let step = self.step_at(at);
        let bucket = ((latency.as_micros() as f64).ln() * BUCKETS_PER_E_FOLD).round() as u16;
        let span = self.steps[step].entry(shard).or_default();
        *span.latencies.entry(bucket).or_default() += 1;
        self.settled[step] += 1;
    }

    pub(super) fn sample(&mut self, at: Duration, shard: ShardId, mempool: u64, backlog: u64) {
        let step = self.step_at(at);
        let span = self.steps[step].entry(shard).or_default();
        span.mempool = span.mempool.max(Some(mempool));
        span.backlog = span.backlog.max(Some(backlog));
    }

    /// Each step's start in seconds, and what each shard did in it.
    pub(crate) fn steps(&self) -> impl Iterator<Item = (f64, &BTreeMap<ShardId, Span>)> {
        let starts = (0..).map(|index: u64| (index * self.step_ms) as f64 / 1e3);
        starts.zip(&self.steps)
    }

    pub(super) fn of_shard(&self, shard: ShardId) -> Span {
        Span::joined(self.steps.iter().filter_map(|step| step.get(&shard)))
    }

    fn step_at(&mut self, at: Duration) -> usize {
        let at_ms = at.as_millis() as u64;
        loop {
            let (most_steps, merge) = match self.step_ms {
                50 => (30, 5),
                250 => (80, 4),
                _ => (3_600, 2),
            };
            if at_ms / self.step_ms < most_steps {
                break;
            }
            self.widen(merge);
        }
        let step = (at_ms / self.step_ms) as usize;
        let length = self.settled.len().max(step + 1);
        self.settled.resize(length, 0);
        self.steps.resize_with(length, BTreeMap::new);
        step
    }

    fn widen(&mut self, merge: usize) {
        let join = |steps: &[BTreeMap<ShardId, Span>]| {
            let mut joined = BTreeMap::<ShardId, Span>::new();
            for (shard, span) in steps.iter().flatten() {
                joined.entry(*shard).or_default().absorb(span);
            }
            joined
        };
        self.settled = Vec::from_iter(self.settled.chunks(merge).map(|it| it.iter().sum()));
        self.steps = self.steps.chunks(merge).map(join).collect();
        self.step_ms *= merge as u64;
    }
}
