//! Noticing that this validator's accounts or escrows are not its shard's, and healing from that.
//!
//! A header's running hash covers what blocks write, and not what a damaged store gives back. That
//! shows when a quorum certifies another snapshot than this validator made, or a final block does
//! not execute here. The validator then signs nothing, serves nothing and applies no block, until
//! state sync has brought it a certified snapshot of its own height or a later one.

use proxima_ledger::{BlockError, Height};

use crate::{Replica, Sender};

impl Replica {
    pub(crate) fn note_divergence(&mut self, height: Height) {
        self.diverged_at.get_or_insert(height);
        self.engine.set_muted(true);
    }

    /// To be called when a certified snapshot has become the state.
    pub(crate) fn end_divergence(&mut self) {
        if self.diverged_at.take().is_some() {
            self.engine.set_muted(self.startup.is_some());
        }
    }

    /// Decides whose fault it is that the next final block, as `sender` gave it, is not valid.
    pub(crate) fn blame_for_final_block(&mut self, sender: Sender, cause: BlockError) {
        if cause.depends_on_state() {
            self.note_divergence(self.state.height());
        } else {
            self.refuse(sender, "final block", cause);
        }
    }

    /// Whether the state is about to be replaced, so that no block may be applied to it.
    pub(crate) fn is_state_frozen(&self) -> bool {
        self.diverged_at.is_some() || self.snapshots.is_installing()
    }

    /// The lowest height of a snapshot that would be of use as the state.
    pub(crate) fn least_useful_snapshot(&self) -> Height {
        if self.diverged_at.is_some() {
            self.state.height()
        } else {
            self.state.height().next()
        }
    }
}
