//! Credits that other shards say are on their way.
//!
//! A hint has no authority. It only saves sending an item that a certified batch turns out to hold.

use std::{collections::BTreeMap, hint::black_box};

use proxima_digest::{Id, Member};
use proxima_ledger::{DenseMap, Lane, LaneItem, Millis};

/// A moment in the order in which hints arrived.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct HintMark(u64);

pub(crate) struct Hint {
    pub(crate) item: LaneItem,
    pub(crate) arrived: Millis,
    mark: HintMark,
}

/// The hints that a destination validator holds, or a coordinator's copy of them, by lane.
#[derive(Default)]
pub struct Hints {
    by_lane: BTreeMap<Lane, DenseMap<Id, Hint>>,
    count: usize,
    latest: HintMark,
}

impl Hints {
    pub fn len(&self) -> usize {
        self.count
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Every hint held now is at or before this mark.
    pub fn mark(&self) -> HintMark {
        self.latest
    }

    /// Gives the number of hints that were dropped for lack of room.
    pub fn insert(&mut self, now: Millis, lane: Lane, item: LaneItem, capacity: usize) -> usize {
        if capacity == 0 {
            return 1;
        }
        let evicted = if self.count >= capacity {
            self.evict()
        } else {
            0
        };
        self.by_lane
            .entry(lane)
            .or_default()
            .entry(item.id())
            .or_insert_with(|| {
                self.count += 1;
                self.latest.0 += 1;
                Hint {
                    item,
                    arrived: now,
                    mark: self.latest,
                }
            });
        evicted
    }

    /// Drops the oldest quarter of the lane that has the most. So lanes share the room, and
    /// within one, made-up hints give way: true ones are used up within a block or two.
    fn evict(&mut self) -> usize {
        let largest = self.by_lane.values_mut().max_by_key(|hints| hints.len());
        let Some(hints) = largest.filter(|hints| !hints.is_empty()) else {
            return 0;
        };
        let mut marks: Vec<_> = hints.values().map(|hint| hint.mark).collect();
        let evicted = marks.len().div_ceil(4);
        let (_, newest_evicted, _) = marks.select_nth_unstable(evicted - 1);
        hints.retain(|_, hint| hint.mark > *newest_evicted);
        self.count -= evicted;
        evicted
    }

    /// In no particular order.
    pub(crate) fn of_lane(&self, lane: Lane) -> impl Iterator<Item = &Hint> {
        self.by_lane
            .get(&lane)
            .into_iter()
            .flat_map(DenseMap::values)
    }

    /// Drops the hints for a whole batch, and counts its items that had none by `needed_at`.
    pub fn settle(&mut self, lane: Lane, items: &[LaneItem], needed_at: HintMark) -> u32 {
        let hints = self.by_lane.entry(lane).or_default();
        // Cache misses overlap in a loop this short, where they would not in the next.
        for item in items {
            black_box(hints.get(&item.id()).map(|hint| hint.mark));
        }
        let mut lacked = 0;
        for item in items {
            let hint = hints.swap_remove(&item.id());
            self.count -= usize::from(hint.is_some());
            lacked += u32::from(hint.is_none_or(|hint| hint.mark > needed_at));
        }
        lacked
    }

    pub fn expire(&mut self, now: Millis, expiry_ms: u64) {
        for hints in self.by_lane.values_mut() {
            hints.retain(|_, hint| now.since(hint.arrived) < expiry_ms);
            // A table that a burst has grown gives its memory back.
            hints.shrink_to(2 * hints.len());
        }
        self.count = self.by_lane.values().map(DenseMap::len).sum();
    }
}
