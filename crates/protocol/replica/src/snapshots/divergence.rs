//! Noticing that this validator's accounts or escrows are not its shard's, and healing from that.
//!
//! A header's running hash covers what blocks write, and not what a damaged store gives back. That
//! shows when a quorum certifies another snapshot than this validator made, or a final block does
//! not execute here. The validator then signs nothing, serves nothing and applies no block, until
//! state sync has brought it a certified snapshot of its own height or a later one.

use proxima_ledger::{Height, State};

use super::Snapshots;
use crate::{Fault, fault::Cause};

impl Snapshots {
    pub fn note_divergence(&mut self, height: Height) {
        self.diverged_at.get_or_insert(height);
    }

    pub fn has_diverged(&self) -> bool {
        self.diverged_at.is_some()
    }

    pub fn fault(&self) -> Option<Fault> {
        (self.diverged_at).map(|height| Fault(Cause::StateDiverged { height }))
    }

    /// Whether the state is about to be replaced, so that no block may be applied to it.
    pub fn is_state_frozen(&self) -> bool {
        self.has_diverged() || self.sync.is_installing()
    }

    /// The lowest height of a snapshot that would be of use in place of `state`.
    pub(super) fn least_useful_snapshot(&self, state: &State) -> Height {
        if self.has_diverged() {
            state.height()
        } else {
            state.height().next()
        }
    }
}
