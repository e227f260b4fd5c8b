//! Waits that follow the load.
//!
//! Every block costs each validator signatures and two commits, however little it holds. So blocks
//! should come often on a machine with time to spare, and seldom on a busy one. A validator tells
//! which it is on by how long its commits take, and how long it waits for a core. It asks no peer,
//! and distance adds nothing.

use std::{collections::VecDeque, time::Duration};

use proxima_ledger::{ExecutedBlock, Millis};

use crate::{Timing, WriteNumber};

/// Shorter intervals would multiply the blocks to store and audit, for a few milliseconds.
const MIN_INTERVAL_MS: u64 = 30;
const MAX_INTERVAL_MS: u64 = 500;
/// A coordinator checks a certificate for every block of every shard. This keeps them to 500 a second.
const MIN_INTERVAL_MS_PER_SHARD: u64 = 2;
/// The interval lasts so many commits, which leaves the store idle for most of the time.
const COMMITS_PER_INTERVAL: u64 = 6;
const GOSSIP_ROUNDS_PER_INTERVAL: u64 = 4;
/// Shards that share cores must leave each other their turns, or their blocks overlap and each takes many
/// times as long. So the interval lasts half a block's wait for a core for each shard, up to so many.
const MAX_SHARING_SHARDS: u16 = 8;
/// How far an interval is varied, either way.
const DITHER_PERCENT: u64 = 20;
/// A running mean moves by this fraction of its gap to each sample.
const SMOOTHING: u64 = 8;
/// More writes than this are never in flight while the store is up, and the rest go untimed.
const MAX_TIMED_WRITES: usize = 16;

/// Which of a validator's waits follow the load. The others are as its [`crate::Timing`] says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pacing {
    /// The block interval follows how busy the machine is, and ends once a large block can be made.
    pub adapts_interval: bool,
    /// Users' transfers gather for a share of the block interval.
    pub adapts_gossip: bool,
    /// The grace grows with the time that recent quorums took.
    pub adapts_grace: bool,
}

impl Pacing {
    pub const FIXED: Self = Self {
        adapts_interval: false,
        adapts_gossip: false,
        adapts_grace: false,
    };
    pub const ADAPTIVE: Self = Self {
        adapts_interval: true,
        adapts_gossip: true,
        adapts_grace: true,
    };
}

/// A running mean of the block interval that some measure asks for.
#[derive(Default)]
struct Wish {
    interval_us: u64,
}

impl Wish {
    fn add(&mut self, interval_us: u64) {
        // One stall, such as an outage of the store, must not slow many blocks after it.
        let interval_us = interval_us.min(2 * MAX_INTERVAL_MS * 1_000);
        self.interval_us = (self.interval_us * (SMOOTHING - 1) + interval_us) / SMOOTHING;
    }
}

/// How busy a validator's store and cores are.
#[derive(Default)]
pub struct MachineLoad {
    writes: VecDeque<(WriteNumber, Millis)>,
    of_store: Wish,
    /// When the shell last said how long it has waited for a core, and its total then.
    core_wait: Option<(Millis, Duration)>,
    of_cores: Wish,
}

impl MachineLoad {
    pub fn note_write(&mut self, now: Millis, number: WriteNumber) {
        if self.writes.len() < MAX_TIMED_WRITES {
            self.writes.push_back((number, now));
        }
    }

    pub fn note_durable(&mut self, now: Millis, through: WriteNumber) {
        while let Some((_, asked_at)) = self.writes.pop_front_if(|(number, _)| *number <= through) {
            (self.of_store).add(
                now.since(asked_at)
                    .saturating_mul(COMMITS_PER_INTERVAL * 1_000),
            );
        }
    }

    /// Takes the total wait at the end of a block.
    pub fn note_core_wait(&mut self, now: Millis, total: Duration, shards: u16) {
        let Some((then, total_then)) = self.core_wait.replace((now, total)) else {
            return;
        };
        let waited = total.saturating_sub(total_then);
        let waited_us = u64::from(u32::try_from(waited.as_micros()).unwrap_or(u32::MAX));
        // What adds up over an idle time says nothing of a block.
        let waited_us = waited_us * MAX_INTERVAL_MS / now.since(then).max(MAX_INTERVAL_MS);
        (self.of_cores).add(waited_us * u64::from(shards.clamp(2, MAX_SHARING_SHARDS)) / 2);
    }

    fn interval_ms(&self) -> u64 {
        let wished_us = self.of_store.interval_us.max(self.of_cores.interval_us);
        (wished_us / 1_000).clamp(MIN_INTERVAL_MS, MAX_INTERVAL_MS)
    }
}

/// Chooses the waits that follow the load.
pub struct Pacer {
    pub pacing: Pacing,
    pub load: MachineLoad,
}

impl Pacer {
    /// Sets the waits for the next height.
    pub fn pace(&self, timing: &mut Timing, shards: u16) {
        if self.pacing.adapts_interval {
            // Followers start their view timers after their own interval, which may be far shorter.
            let longest_ms = (timing.view_timeout_ms / 3).max(1);
            let shortest_ms = u64::from(shards) * MIN_INTERVAL_MS_PER_SHARD;
            timing.block_interval_ms = self.load.interval_ms().max(shortest_ms).min(longest_ms);
        }
        if self.pacing.adapts_gossip {
            timing.gossip_ms = timing.block_interval_ms / GOSSIP_ROUNDS_PER_INTERVAL;
        }
    }
}

/// The interval that follows a block. Shards that pay each other at equal intervals would lock in phase,
/// and a batch's wait for a block would then be whatever their start had made it. So a shard that has both
/// transfers and inbound batches varies each interval, by a lot that all its validators draw alike.
/// One that only receives shortens it, or a single late batch would make all that follow wait as long.
pub fn interval_after(block: Option<&ExecutedBlock>, interval_ms: u64) -> u64 {
    let Some(block) = block.filter(|it| !it.body.inbound().is_empty()) else {
        return interval_ms;
    };
    let reach_ms = interval_ms * DITHER_PERCENT / 100;
    let shortest_ms = interval_ms - reach_ms;
    if block.body.transfers().is_empty() {
        return shortest_ms;
    }
    shortest_ms + block.hash.lot() % (2 * reach_ms + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The interval after `count` more commits that take `took_ms` each.
    fn after_commits(load: &mut MachineLoad, count: u64, took_ms: u64) -> u64 {
        for _ in 0..count {
            load.note_write(Millis(0), WriteNumber(1));
            load.note_durable(Millis(took_ms), WriteNumber(1));
        }
        load.interval_ms()
    }

    /// The interval after many blocks, each `period_ms` after the last.
    fn after_core_waits(period_ms: u64, waited_ms: u64, shards: u16) -> u64 {
        let mut load = MachineLoad::default();
        for block in 0..100 {
            let total = Duration::from_millis(block * waited_ms);
            load.note_core_wait(Millis(block * period_ms), total, shards);
        }
        load.interval_ms()
    }

    #[test]
    fn the_interval_follows_commits_within_its_bounds() {
        let load = &mut MachineLoad::default();
        assert_eq!(after_commits(load, 100, 1), MIN_INTERVAL_MS);
        assert_eq!(after_commits(load, 100, 20), 119);
        assert_eq!(after_commits(load, 100, u64::MAX), MAX_INTERVAL_MS);
    }

    #[test]
    fn an_outage_of_the_store_is_forgotten_within_a_few_blocks() {
        let load = &mut MachineLoad::default();
        assert_eq!(after_commits(load, 1, 3_600_000), 125);
        assert_eq!(after_commits(load, 14, 1), MIN_INTERVAL_MS);
    }

    #[test]
    fn a_wait_for_a_core_counts_half_for_each_of_up_to_eight_shards_unless_the_shard_was_idle() {
        let intervals_ms = [2, 8, 64].map(|shards| after_core_waits(400, 40, shards));
        assert_eq!(intervals_ms, [39, 159, 159]);
        assert_eq!(after_core_waits(60_000, 200, 2), MIN_INTERVAL_MS);
    }
}
