//! How long a leader with a quorum waits for the last votes, which would give the fast path.

/// Each sample closes this fraction of the gap to a longer one before it.
const DECAY: u64 = 4;

/// Giving up costs a second round of votes, which takes about as long as the first. So an adaptive
/// grace is as long as recent quorums took. Those need no faulty validator's vote, so f slow voters
/// cannot stretch it.
#[derive(Default)]
pub(crate) struct Grace {
    pub is_adaptive: bool,
    quorum_ms: u64,
}

impl Grace {
    /// The wait beyond the configured least, once a quorum has taken `took_ms` with `left_ms` of the view left.
    pub fn after_quorum(&mut self, took_ms: u64, left_ms: u64) -> u64 {
        self.quorum_ms =
            took_ms.max(self.quorum_ms - self.quorum_ms.saturating_sub(took_ms) / DECAY);
        // The second round must still fit into the view.
        let spare_ms = left_ms.saturating_sub(took_ms) / 2;
        if self.is_adaptive {
            self.quorum_ms.min(spare_ms)
        } else {
            0
        }
    }
}
