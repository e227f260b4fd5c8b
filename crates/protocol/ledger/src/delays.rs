//! An estimate of recent network delay that f faulty validators cannot inflate.

use std::collections::BTreeMap;

use crate::ValidatorIndex;

/// Each new sample closes this fraction of the gap to every longer one, so that a validator which
/// is not measured again does not keep a slow spell alive.
const DECAY: u64 = 8;

/// The latest delay measured for each validator of a shard.
#[derive(Clone, Debug)]
pub struct RecentDelays {
    faults: usize,
    latest_ms: BTreeMap<ValidatorIndex, u64>,
    typical_ms: u64,
}

impl RecentDelays {
    pub fn new(faults: usize) -> Self {
        Self {
            faults,
            latest_ms: BTreeMap::new(),
            typical_ms: 0,
        }
    }

    pub fn record(&mut self, validator: ValidatorIndex, delay_ms: u64) {
        for earlier_ms in self.latest_ms.values_mut() {
            *earlier_ms -= earlier_ms.saturating_sub(delay_ms) / DECAY;
        }
        self.latest_ms.insert(validator, delay_ms);
        let mut longest_first: Vec<_> = self.latest_ms.values().copied().collect();
        longest_first.sort_unstable_by(|left, right| right.cmp(left));
        self.typical_ms = longest_first.get(self.faults).copied().unwrap_or(0);
    }

    /// The (f+1)-th longest, so an honest validator took at least as long. 0 until there are f+1.
    pub fn typical_ms(&self) -> u64 {
        self.typical_ms
    }
}

/// `wait_ms`, doubled for each of `rounds` tries that were not answered, up to 64 times.
pub fn backed_off_ms(wait_ms: u64, rounds: u32) -> u64 {
    wait_ms.max(1).saturating_mul(1 << rounds.min(6))
}
