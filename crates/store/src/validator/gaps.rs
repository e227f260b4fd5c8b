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

    /// The lowest gap. None can be filled once blocks are pruned, as they are executed from genesis.
    pub fn to_backfill(&self) -> Option<RangeInclusive<Height>> {
        let (first, last) = self.skipped.first()?;
        (self.pruned_below <= Height(1)).then_some(*first..=*last)
    }

    pub fn prune_below(&mut self, oldest: Height) {
        self.pruned_below = oldest.max(self.oldest_block());
        self.skipped.clear();
    }

    pub fn skip(&mut self, first: Height, last: Height) {
        self.skipped.push((first, last));
    }

    /// Shortens the lowest gap.
    pub fn fill_through(&mut self, height: Height) {
        if let Some((first, _)) = self.skipped.first_mut() {
            *first = height.next();
        }
        self.skipped.retain(|(first, last)| first <= last);
    }
}
