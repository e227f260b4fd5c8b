//! Which of the blocks below its latest a store does not have.

use std::ops::RangeInclusive;

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_ledger::Height;

/// Invariant: the ranges in `skipped` ascend, and lie above what is pruned.
#[derive(Clone, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct Gaps {
    pruned_below: Height,
    /// The first and last block that each state sync passed over, less what has been backfilled.
    skipped: Vec<(Height, Height)>,
}

impl Gaps {
    /// Every block from this one on is there.
    pub fn oldest_block(&self) -> Height {
        let after_skipped = self.skipped.last().map(|(_, last)| last.next());
        (after_skipped.unwrap_or(self.pruned_below)).max(Height(1))
    }

    pub fn pruned_below(&self) -> Height {
        self.pruned_below
    }

    pub fn lacks(&self, height: Height) -> bool {
        let is_within = |(first, last): &(Height, Height)| (*first..=*last).contains(&height);
        height < self.pruned_below || self.skipped.iter().any(is_within)
    }

    /// The last block before the first gap that comes after `height`.
    pub fn end_of_run(&self, height: Height) -> Height {
        let next_gap = self.skipped.iter().find(|(first, _)| *first > height);
        next_gap.map_or(Height(u64::MAX), |(first, _)| Height(first.0 - 1))
    }

    /// The gap that ends just below the oldest block.
    pub fn newest(&self) -> Option<RangeInclusive<Height>> {
        let first = self.skipped.last().map_or(Height(1), |(first, _)| *first);
        Some(first..=Height(self.oldest_block().0 - 1)).filter(|gap| !gap.is_empty())
    }

    pub fn prune_below(&mut self, oldest: Height) {
        self.pruned_below = oldest.max(self.oldest_block());
        self.skipped.clear();
    }

    pub fn skip(&mut self, first: Height, last: Height) {
        self.skipped.push((first, last));
    }

    /// Shortens the newest gap.
    pub fn fill_down_to(&mut self, height: Height) {
        match self.skipped.last_mut() {
            Some((_, last)) => *last = Height(height.0 - 1),
            None => self.pruned_below = height,
        }
        self.skipped.retain(|(first, last)| first <= last);
    }
}
