//! Weighs a store against its budget of bytes.
//!
//! A database's size does not fall when rows are deleted, so it cannot say how much to prune. The
//! blocks' own sizes do, and the real size corrects them if it goes on growing near the budget.

use std::{cell::Cell, collections::BTreeMap};

use proxima_ledger::Height;
use proxima_store::{StoreError, ValidatorStore};
use tokio::sync::Mutex;

/// Shares of the budget, in percent: for blocks and state, and the real size that is too near. The
/// rest is space that waits to be used again, and the blocks that come between two prunings.
const CONTENT_PERCENT: u64 = 66;
const NEAR_PERCENT: u64 = 85;
/// Shares of what the blocks may take: where pruning stops, and where a backfill does.
const PRUNED_PERCENT: u64 = 94;
const BACKFILLED_PERCENT: u64 = 85;
/// The sizes of consecutive blocks are summed until they are this part of the budget.
const SPANS_PER_BUDGET: u64 = 1_024;

fn share(bytes: u64, percent: u64) -> u64 {
    bytes / 100 * percent
}

/// What is known of a store's size. It reads nothing itself.
#[derive(Default)]
struct Scale {
    budget_bytes: u64,
    /// The bytes of each span of blocks, by its first height.
    spans: BTreeMap<Height, u64>,
    state_bytes: u64,
    real_bytes: Option<u64>,
    /// What the blocks may take, if the real size has shown that their share is too much.
    corrected_bytes: Option<u64>,
}

impl Scale {
    /// Adds a block, to the span before it if that begins at `floor` or later and has room.
    fn add(&mut self, floor: Height, height: Height, bytes: u64) {
        match self.spans.range_mut(floor..height).next_back() {
            Some((_, span)) if *span < self.budget_bytes / SPANS_PER_BUDGET => *span += bytes,
            _ => drop(self.spans.insert(height, bytes)),
        }
    }

    fn bytes_from(&self, first: Height) -> u64 {
        self.spans.range(first..).map(|(_, bytes)| bytes).sum()
    }

    fn allowed_bytes(&self) -> u64 {
        let usual = share(self.budget_bytes, CONTENT_PERCENT).saturating_sub(self.state_bytes);
        // A long transaction can keep all space from being used again, and no pruning helps then.
        (self.corrected_bytes).map_or(usual, |corrected| corrected.clamp(usual / 2, usual))
    }

    fn note_real_size(&mut self, bytes: u64) {
        let before = self.real_bytes.replace(bytes).unwrap_or(bytes);
        let excess = bytes.saturating_sub(before.max(share(self.budget_bytes, NEAR_PERCENT)));
        if excess > 0 {
            let kept = self.allowed_bytes().min(self.bytes_from(Height(0)));
            self.corrected_bytes = Some(kept.saturating_sub(2 * excess));
        }
    }

    /// The oldest block to keep, if there are too many.
    fn keep_from(&self) -> Option<Height> {
        let (mut kept, allowed) = (self.bytes_from(Height(0)), self.allowed_bytes());
        if kept <= allowed {
            return None;
        }
        let mut keep_from = None;
        for (first, bytes) in &self.spans {
            keep_from = Some(*first);
            if kept <= share(allowed, PRUNED_PERCENT) {
                break;
            }
            kept -= bytes;
        }
        keep_from
    }
}

/// A store's budget, which pruning and backfill share.
pub struct Budget {
    bytes: u64,
    is_exceeded: Cell<bool>,
    /// With the oldest block and the latest, as they were when the scale was last brought up to date.
    weighed: Mutex<(Scale, Height, Height)>,
}

impl Budget {
    pub fn new(bytes: u64) -> Self {
        let scale = Scale {
            budget_bytes: bytes,
            ..Scale::default()
        };
        let weighed = Mutex::new((scale, Height(1), Height(0)));
        Self {
            bytes,
            is_exceeded: Cell::default(),
            weighed,
        }
    }

    /// Whether [`Budget::keep_from`] last found blocks that do not fit.
    pub fn is_exceeded(&self) -> bool {
        self.is_exceeded.get()
    }

    /// The oldest block that fits, if the store has older ones.
    pub async fn keep_from(
        &self,
        store: &ValidatorStore,
        real_bytes: u64,
    ) -> Result<Option<Height>, StoreError> {
        let judge = |scale: &mut Scale| {
            scale.note_real_size(real_bytes);
            let keep_from = scale.keep_from();
            self.is_exceeded.set(keep_from.is_some());
            keep_from
        };
        self.weigh(store, judge).await
    }

    /// Blocks below a gap do not count, since pruning takes those first.
    pub async fn has_room_for_older(&self, store: &ValidatorStore) -> Result<bool, StoreError> {
        let oldest = store.reader().oldest_block();
        // It pruned those blocks for its real size, before a restart made it forget that.
        if oldest == store.reader().pruned_below()
            && store.size_bytes().await? > share(self.bytes, NEAR_PERCENT)
        {
            return Ok(false);
        }
        let judge = |scale: &mut Scale| {
            scale.bytes_from(oldest) < share(scale.allowed_bytes(), BACKFILLED_PERCENT)
        };
        self.weigh(store, judge).await
    }

    /// It reads the sizes of only those blocks that have been added at either end.
    async fn weigh<T>(
        &self,
        store: &ValidatorStore,
        judge: impl FnOnce(&mut Scale) -> T,
    ) -> Result<T, StoreError> {
        let (reader, mut weighed) = (store.reader(), self.weighed.lock().await);
        let (scale, known_oldest, known_latest) = &mut *weighed;
        let (latest, oldest) = (reader.height(), reader.oldest_block());
        if oldest < *known_oldest {
            let backfilled = oldest..=Height(known_oldest.0 - 1).min(*known_latest);
            scale.spans.retain(|first, _| !backfilled.contains(first));
            let add = |height, bytes| scale.add(oldest, height, bytes);
            reader.weigh_blocks(backfilled, add).await?;
        }
        *known_oldest = oldest;
        let unweighed = known_latest.next()..=latest;
        let add = |height: Height, bytes| {
            // No span reaches across the oldest block, below which there may be a gap.
            let floor = if height >= oldest { oldest } else { Height(0) };
            scale.add(floor, height, bytes);
            *known_latest = height;
        };
        reader.weigh_blocks(unweighed, add).await?;
        // A span that is partly pruned stays, so that the sum is never too low.
        let pruned_below = reader.pruned_below();
        while scale
            .spans
            .keys()
            .nth(1)
            .is_some_and(|second| *second <= pruned_below)
        {
            scale.spans.pop_first();
        }
        // Snapshots and balances are written again and again, so they leave much space to be reused.
        scale.state_bytes = reader.state_bytes().await?.saturating_mul(2);
        Ok(judge(scale))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scale_of(blocks: u64) -> Scale {
        let mut scale = Scale {
            budget_bytes: 1_000_000,
            state_bytes: 60_000,
            ..Scale::default()
        };
        (1..=blocks).for_each(|height| scale.add(Height(1), Height(height), 1_000));
        scale
    }

    #[test]
    fn nothing_goes_until_the_blocks_and_the_state_pass_their_share() {
        assert_eq!(scale_of(600).keep_from(), None);
        assert_eq!(scale_of(601).keep_from(), Some(Height(38)));
    }

    #[test]
    fn a_real_size_that_grows_near_the_budget_costs_blocks_but_never_all() {
        let mut scale = scale_of(600);
        // A store that was larger before it had a budget stays so, and that is no reason to prune.
        for _ in 0..2 {
            scale.note_real_size(5_000_000);
        }
        assert_eq!(scale.keep_from(), None);
        scale.note_real_size(5_050_000);
        assert_eq!(scale.allowed_bytes(), 500_000);
        scale.note_real_size(9_000_000);
        assert_eq!(scale.allowed_bytes(), 300_000);
    }
}
