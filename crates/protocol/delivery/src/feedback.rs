//! What a source learns of its destination's hints.
//!
//! A request for a supply says how many of the batch's items the hints gave. For a method that uses
//! feedback, the coordinator says so even when it lacks nothing.

use std::collections::VecDeque;

use proxima_ledger::{BatchCommitment, BatchNumber};

const KEPT_SAMPLES: usize = 16;

/// One batch's size, and how many of its items had no hint.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub(crate) items: u32,
    pub(crate) conflicts: u32,
}

/// The conflicts of a lane's latest batches. A coordinator that lies about them makes offers too
/// small, which costs a round trip, or as large as their batches.
#[derive(Clone, Debug, Default)]
pub struct RecentConflicts {
    /// Oldest first.
    pub(crate) samples: VecDeque<Sample>,
    latest: BatchNumber,
}

impl RecentConflicts {
    /// Learns from the first word about each batch.
    pub fn note(&mut self, batch: &BatchCommitment, conflicts: u32) {
        if batch.number > self.latest {
            self.latest = batch.number;
            if self.samples.len() == KEPT_SAMPLES {
                self.samples.pop_front();
            }
            let items = batch.items.count;
            let conflicts = conflicts.min(items);
            self.samples.push_back(Sample { items, conflicts });
        }
    }
}
