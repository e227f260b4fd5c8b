//! Which batches the coordinators have logged.

use std::collections::BTreeMap;

use proxima_ledger::{Lane, exchange::BatchId};

/// Each lane's numbers as unbroken runs, from first to last. Only a batch that nobody logs leaves a gap.
#[derive(Default)]
pub(super) struct LoggedBatches(BTreeMap<(Lane, u64), u64>);

impl LoggedBatches {
    /// Says whether the batch is new.
    pub fn insert(&mut self, batch: BatchId) -> bool {
        let (lane, number) = (batch.lane, batch.number.0);
        let first = match self.0.range((lane, 0)..=(lane, number)).next_back() {
            Some((_, last)) if *last >= number => return false,
            Some(((_, first), last)) if last + 1 == number => *first,
            _ => number,
        };
        let last = self.0.remove(&(lane, number + 1)).unwrap_or(number);
        self.0.insert((lane, first), last);
        true
    }

    pub fn retained(&self) -> usize {
        self.0.len()
    }
}

#[cfg(test)]
mod tests {
    use proxima_ledger::{BatchNumber, Mode, ShardId};

    use super::*;

    #[test]
    fn a_batch_is_new_once_in_any_order_and_runs_join() {
        let mut logged = LoggedBatches::default();
        for mode in [Mode::Receipt, Mode::Digest] {
            let (source, destination) = (ShardId(0), ShardId(1));
            let lane = Lane {
                source,
                destination,
                mode,
            };
            let numbers = [1, 3, 3, 6, 4, 2, 1, 2, 4].map(BatchNumber);
            assert_eq!(
                numbers.map(|number| logged.insert(BatchId { lane, number })),
                [true, true, false, true, true, true, false, false, false]
            );
        }
        assert_eq!(logged.retained(), 4);
    }
}
