//! Whether a run's timing was the network's doing.

use super::{Requirement, Run};
use crate::plan::LEAST_SECONDS;

/// How much longer than its schedule a run may take, besides the latency of an idle network.
const SCHEDULE_SLACK: f64 = 1.25;
/// A run whose latency grows faster than this fell behind.
const MAX_LATENCY_GROWTH: f64 = 0.1;
/// A rate that is a few hundredths above what the network can do gives this.
const MAX_SUSTAINED_GROWTH: f64 = 0.03;
/// One whose latency falls faster than this stood still at first, and then settled its backlog.
const MIN_LATENCY_GROWTH: f64 = -0.5;
/// At this share of its cores, nodes on one machine wait for each other's turns on them.
const BUSY_MACHINE: f64 = 0.75;
/// A shorter pause of the generator is a hiccup that any busy machine has.
const NOTABLE_PAUSE_SECONDS: f64 = 1.0;

impl Run {
    pub(super) fn is_long_enough(&self) -> bool {
        // A schedule that is just long enough ends a little early, with its last transfer.
        self.tally.seconds >= 0.95 * LEAST_SECONDS
    }

    /// Whether the schedule, not the network, set the pace. The last transfer's credit trails the
    /// schedule even on an idle network; in an overloaded one the backlog makes it trail much more.
    pub(super) fn kept_up(&self) -> bool {
        let Some(rate) = self.offered_per_second else {
            return false;
        };
        let counts = &self.tally.counts;
        // A fault's backlog is no sign that the rate is too high, if the network then catches up.
        if !self.faults.is_empty() {
            return counts.unsent == 0 && self.tally.recovery_ms.is_some();
        }
        let schedule_seconds = counts.submitted as f64 / rate;
        let mut unloaded_seconds = self.percentile_ms(10) / 1e3;
        // When a few late blocks settle everything, even the quickest transfers waited in the backlog.
        if schedule_seconds < LEAST_SECONDS {
            unloaded_seconds = unloaded_seconds.min(schedule_seconds / 2.0);
        }
        // A long link has every transfer resent until its latency is known. A stall has only some.
        let has_stalled = counts.resent > counts.submitted / 100
            && self.percentile_ms(99) > 2.0 * self.percentile_ms(10);
        let is_steady = schedule_seconds < LEAST_SECONDS
            || (MIN_LATENCY_GROWTH..=MAX_LATENCY_GROWTH)
                .contains(&self.tally.remarks.latency_growth);
        (counts.unsent == 0 || self.tally.remarks.interrupted)
            && self.tally.seconds <= schedule_seconds * SCHEDULE_SLACK + unloaded_seconds
            && !has_stalled
            && is_steady
    }

    pub(super) fn fell_behind(&self) -> bool {
        self.offered_per_second.is_some() && self.is_long_enough() && !self.kept_up()
    }

    pub(super) fn was_machine_bound(&self) -> bool {
        self.machine_busy.is_some_and(|busy| busy >= BUSY_MACHINE)
    }

    pub(super) fn was_paused(&self) -> bool {
        self.tally.remarks.paused_seconds >= NOTABLE_PAUSE_SECONDS
    }

    /// Whether the network could go on at this run's rate.
    pub(crate) fn is_sustained(&self, requirements: &[Requirement]) -> bool {
        let mut steering = requirements
            .iter()
            .filter(|it| it.is_easier_at_lower_rates());
        self.failure().is_none()
            && !self.tally.remarks.interrupted
            && self.kept_up()
            && self.tally.remarks.latency_growth <= MAX_SUSTAINED_GROWTH
            && steering.all(|requirement| requirement.is_met_by(self))
    }

    pub(super) fn percentile_ms(&self, percent: usize) -> f64 {
        let percentiles = &self.tally.latency_ms.percentiles;
        percentiles.get(percent).copied().unwrap_or(0.0)
    }
}
