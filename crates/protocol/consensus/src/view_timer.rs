//! How long a view lasts. It starts from what recent heights took, and grows without bound, so that
//! any finite delay ends in progress.

use proxima_ledger::{Committee, RecentDelays, ValidatorIndex, View};

use crate::Timing;

/// A height's first view is this many times as long as recent heights took.
const HEADROOM: u64 = 3;
/// However long a view is, its messages are sent no more than this many times in it.
const RESENDS_PER_VIEW: u64 = 10;

pub(crate) struct ViewTimer {
    timing: Timing,
    faults: u64,
    /// From the start of a view to its decision, by leader.
    decisions: RecentDelays,
}

impl ViewTimer {
    pub(crate) fn new(timing: Timing, committee: &Committee) -> Self {
        Self {
            timing,
            faults: committee.faults() as u64,
            decisions: RecentDelays::new(committee.faults()),
        }
    }

    /// Time past the view's end is not counted: it says that a link was down, not how slow it is.
    pub(crate) fn record(&mut self, leader: ValidatorIndex, view: View, took_ms: u64) {
        self.decisions
            .record(leader, took_ms.min(self.length_ms(view)));
    }

    /// Each view doubles up to the configured maximum. Past it, only f+1 failed views do, since one
    /// of them had an honest leader.
    pub(crate) fn length_ms(&self, view: View) -> u64 {
        let learnt_ms = self.decisions.typical_ms().saturating_mul(HEADROOM);
        let first_ms = self.timing.view_timeout_ms.max(learnt_ms).max(1);
        let plateau_ms = self.timing.max_view_timeout_ms.max(first_ms);
        let doubled = |length_ms: u64, times: u64| length_ms.saturating_mul(1 << times.min(32));
        let views_to_plateau = (0..32)
            .take_while(|views| doubled(first_ms, *views) < plateau_ms)
            .count() as u64;
        match view.0.checked_sub(views_to_plateau) {
            None => doubled(first_ms, view.0),
            Some(beyond) => doubled(plateau_ms, beyond / (self.faults + 1)),
        }
    }

    /// How long to wait before sending a view's messages again.
    pub(crate) fn resend_ms(&self, view: View) -> u64 {
        let typical_ms = self.decisions.typical_ms();
        (self.timing.resend_ms.max(1))
            .max(typical_ms.saturating_add(typical_ms / 2))
            .max(self.length_ms(view) / RESENDS_PER_VIEW)
    }
}
