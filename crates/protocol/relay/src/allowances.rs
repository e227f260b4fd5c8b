//! What one validator may make a coordinator do, and send on.

use proxima_ledger::{Allowance, Millis, Rate, backed_off_ms};

/// For all but hints, in estimated microseconds: 2% of a core, and what each block earns.
const WORK: Rate = Rate {
    per_second: 20_000,
    burst: 400_000,
};
const MESSAGE_US: u64 = 40;
const ITEM_US: u64 = 2;
/// For each batch that the validator's shard emits or applies, and for each item of theirs.
const EARNED_PER_BATCH_US: u64 = 20 * MESSAGE_US;
const EARNED_PER_ITEM_US: u64 = 4 * ITEM_US;
/// For something invalid. It keeps a validator to under one wasted pairing a second.
const FINE_US: u64 = 30_000;

/// Hints cannot be checked, so a validator may send about as many as its shard goes on to debit.
/// The burst is twice what a pool of the default size admits before any block.
const HINTS: Rate = Rate {
    per_second: 200,
    burst: 40_000,
};
/// Hints are earned at 5 for every 4 digest credits.
const SPARE_HINT_EVERY: u64 = 4;
/// The first mute. Each later one of the same validator lasts twice as long.
const MUTE_MS: u64 = 10_000;

/// One validator's rate limits.
#[derive(Clone, Copy)]
pub struct Account {
    work: Allowance,
    hints: Allowance,
    muted_until: Millis,
    mutes: u32,
}

/// What a shard did between two of its headers.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub blocks: u64,
    pub batches: u64,
    pub items: u64,
    pub hinted_items: u64,
}

impl Account {
    pub fn new(now: Millis) -> Self {
        Self {
            work: Allowance::new(WORK, now),
            hints: Allowance::new(HINTS, now),
            muted_until: now,
            mutes: 0,
        }
    }

    /// Charges for a message with so many items, unless the validator is in debt.
    pub fn admit_message(&mut self, now: Millis, items: usize) -> bool {
        (self.work).try_charge(now, MESSAGE_US + items as u64 * ITEM_US)
    }

    pub fn admit_hints(&mut self, now: Millis, count: usize) -> bool {
        // Each hint paid for a share of its message, or an honest trickle would run up a debt.
        let is_admitted = self.muted_until <= now && self.hints.try_charge(now, count as u64);
        if is_admitted {
            self.work.credit(now, MESSAGE_US);
        }
        is_admitted
    }

    /// For what no honest validator sends. Its hints are then dropped for a time.
    pub fn mute(&mut self, now: Millis) {
        self.work.charge(now, FINE_US);
        if self.muted_until <= now {
            self.muted_until = now.plus(backed_off_ms(MUTE_MS, self.mutes));
            self.mutes = self.mutes.saturating_add(1);
        }
    }

    pub fn credit(&mut self, now: Millis, progress: Progress) {
        let Progress {
            blocks,
            batches,
            items,
            hinted_items,
        } = progress;
        let earned_us = (blocks + batches) * EARNED_PER_BATCH_US + items * EARNED_PER_ITEM_US;
        self.work.credit(now, earned_us);
        (self.hints).credit(now, hinted_items + hinted_items / SPARE_HINT_EVERY);
    }

    pub fn is_throttled(&self, now: Millis) -> bool {
        now < self.muted_until || !self.work.is_open(now) || !self.hints.is_open(now)
    }
}
