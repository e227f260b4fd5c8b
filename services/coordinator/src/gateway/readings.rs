//! Turns what a shard's validators say of themselves into figures that f liars cannot set.

use std::{collections::BTreeMap, time::Instant};

use proxima_api::{Traffic, ValidatorStatus};
use proxima_ledger::{Lane, Mode};

/// One validator's counts and gauges at one moment.
pub struct Reading {
    taken: Instant,
    settled: BTreeMap<Mode, u64>,
    sent_items: BTreeMap<Lane, u64>,
    backlog_items: BTreeMap<Lane, u64>,
}

impl Reading {
    pub fn of(status: &ValidatorStatus, taken: Instant) -> Option<Self> {
        let Traffic { settled, sent } = status.traffic.as_ref()?;
        let outbound = status.outbound.iter();
        Some(Self {
            taken,
            settled: settled.clone(),
            sent_items: sent.iter().map(|it| (it.lane, it.items)).collect(),
            backlog_items: outbound.map(|it| (it.lane, it.backlog_items)).collect(),
        })
    }
}

/// Two surveys of a shard, each by validator. `None` is a validator that gave no answer.
pub struct Readings<'a> {
    pub earlier: &'a [Option<Reading>],
    pub later: &'a [Option<Reading>],
    pub faults: usize,
}

impl Readings<'_> {
    pub fn settled_per_second(&self, mode: Mode) -> Option<f64> {
        self.rate(|reading| reading.settled.get(&mode))
    }

    pub fn items_per_second(&self, lane: Lane) -> Option<f64> {
        self.rate(|reading| reading.sent_items.get(&lane))
    }

    pub fn backlog_items(&self, lane: Lane) -> Option<u64> {
        let backlogs = (self.later.iter().flatten())
            .map(|reading| reading.backlog_items.get(&lane).copied().unwrap_or(0));
        self.median(backlogs.collect(), u64::cmp)
    }

    /// A validator whose count fell has restarted, and is left out.
    fn rate(&self, count: impl Fn(&Reading) -> Option<&u64>) -> Option<f64> {
        let count = |reading| count(reading).copied().unwrap_or(0);
        let rates = self.earlier.iter().zip(self.later).filter_map(|pair| {
            let (earlier, later) = (pair.0.as_ref()?, pair.1.as_ref()?);
            let rise = count(later).checked_sub(count(earlier))?;
            let seconds = later.taken.duration_since(earlier.taken).as_secs_f64();
            (seconds > 0.0).then(|| rise as f64 / seconds)
        });
        self.median(rates.collect(), f64::total_cmp)
    }

    /// Of more than 2f values, the middle one lies between two honest ones.
    fn median<T: Copy>(
        &self,
        mut values: Vec<T>,
        order: impl Fn(&T, &T) -> std::cmp::Ordering,
    ) -> Option<T> {
        values.sort_by(order);
        (values.len() > 2 * self.faults).then(|| values[values.len() / 2])
    }
}
