//! When this coordinator first held each shard's latest headers.

use std::{collections::VecDeque, time::Instant};

use parking_lot::Mutex;
use proxima_ledger::{Height, ShardId};

/// Half a minute of the quickest blocks.
const KEPT_PER_SHARD: usize = 1_024;

/// The actor writes it and the gateway reads it. Each shard's heights ascend.
pub struct Sightings(Vec<Mutex<VecDeque<(Height, Instant)>>>);

impl Sightings {
    pub fn new(shards: u16) -> Self {
        Self((0..shards).map(|_| Mutex::default()).collect())
    }

    /// Takes a shard's highest proven height, whether or not that has changed.
    pub fn note(&self, shard: ShardId, height: Height, now: Instant) {
        let Some(mut seen) = self.0.get(usize::from(shard.0)).map(Mutex::lock) else {
            return;
        };
        // A shard that was restored from a backup makes these heights again.
        while seen.pop_back_if(|(last, _)| *last > height).is_some() {}
        if seen.back().is_none_or(|(last, _)| *last < height) {
            if seen.len() == KEPT_PER_SHARD {
                seen.pop_front();
            }
            seen.push_back((height, now));
        }
    }

    /// When the block was first known to be final. `None` if it is not yet, or was too long ago.
    pub fn first(&self, shard: ShardId, height: Height) -> Option<Instant> {
        let seen = self.0.get(usize::from(shard.0))?.lock();
        let position = seen.partition_point(|(each, _)| *each < height);
        let (found, at) = *seen.get(position)?;
        let may_be_forgotten = position == 0 && found > height && seen.len() == KEPT_PER_SHARD;
        (!may_be_forgotten).then_some(at)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_block_counts_from_the_first_header_at_or_above_it_until_that_is_forgotten() {
        let (sightings, start) = (Sightings::new(1), Instant::now());
        let note = |height, ms| {
            sightings.note(
                ShardId(0),
                Height(height),
                start + Duration::from_millis(ms),
            );
        };
        let first_ms = |height| {
            let at = sightings.first(ShardId(0), Height(height))?;
            Some((at - start).as_millis())
        };
        for (height, ms) in [(1, 10), (1, 20), (4, 30)] {
            note(height, ms);
        }
        assert_eq!(
            [1, 2, 4, 5].map(first_ms),
            [Some(10), Some(30), Some(30), None]
        );
        note(2, 40);
        assert_eq!([1, 2, 4].map(first_ms), [Some(10), Some(40), None]);
        (3..2_000).for_each(|height| note(height, 50));
        assert_eq!([2, 1_999].map(first_ms), [None, Some(50)]);
    }
}
