//! How one set of runs stands to another on one measure.
//!
//! Several rounds differ if their intervals do not overlap. Single runs differ only by more than
//! chance could give. Either way, a measure counts only if the runs were fit to show it.

use std::cmp::Ordering;

use crate::report::{
    Run,
    quantities::{BYTES, LATE_BYTES, MEDIAN, Quantity, SUSTAINED, THROUGHPUT},
    run::Rounds,
};

/// The least ratio that counts as a difference between single runs in time or speed, and in bytes.
const TIMING_RATIO: f64 = 1.25;
pub(in crate::report) const BYTES_RATIO: f64 = 1.05;
/// The same where intervals decide. Simulated rounds can agree so well that any ratio would count.
const INTERVAL_RATIO: f64 = 1.02;
/// Two ticks of the driver. Single runs' latencies differ only if they lie this far apart.
const LATENCY_FLOOR_MS: f64 = 10.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::report) enum Measure {
    Throughput,
    Latency,
    LateBytes,
    AllBytes,
}

/// The subject's figure against the rival's.
#[derive(Clone, Copy)]
pub(in crate::report) struct Standing {
    /// `None` if the figures are far apart, and spread too widely for single runs to tell.
    pub order: Option<Ordering>,
    pub ratio: f64,
}

/// The conditions that decide what some runs are fit to be compared on.
#[derive(Clone, Copy)]
pub(in crate::report) struct Comparability {
    pub is_long_enough: bool,
    pub was_paused: bool,
    pub is_rate_limited: bool,
    pub was_machine_bound: bool,
    pub searched_rates: bool,
    pub has_exact_bytes: bool,
}

impl Comparability {
    pub fn of<'a>(all: impl IntoIterator<Item = &'a Rounds<'a>>) -> Self {
        let runs: Vec<_> = all.into_iter().flat_map(|it| it.runs.clone()).collect();
        let every = |holds: fn(&Run) -> bool| runs.iter().copied().all(holds);
        Self {
            is_long_enough: every(Run::is_long_enough),
            was_paused: !every(|run| !run.was_paused()),
            is_rate_limited: every(Run::kept_up),
            was_machine_bound: !every(|run| !run.was_machine_bound()),
            searched_rates: every(|run| (SUSTAINED.of)(run).is_some()),
            has_exact_bytes: every(|run| run.books.exact),
        }
    }

    pub fn shows(self, measure: Measure) -> bool {
        let is_timed = self.is_long_enough && !self.was_paused;
        let is_paced = self.is_rate_limited && !self.searched_rates;
        match measure {
            Measure::Throughput => is_timed && !is_paced,
            Measure::Latency => is_timed && is_paced && !self.was_machine_bound,
            Measure::LateBytes | Measure::AllBytes => self.has_exact_bytes,
        }
    }

    /// `None` if the runs cannot be compared on this measure.
    pub fn standing(self, measure: Measure, subject: &Rounds, rival: &Rounds) -> Option<Standing> {
        let (Quantity { of, .. }, least_ratio) = match measure {
            Measure::Throughput if self.searched_rates => (SUSTAINED, TIMING_RATIO),
            Measure::Throughput => (THROUGHPUT, TIMING_RATIO),
            Measure::Latency => (MEDIAN, TIMING_RATIO),
            Measure::LateBytes => (LATE_BYTES, BYTES_RATIO),
            Measure::AllBytes => (BYTES, BYTES_RATIO),
        };
        let ours = subject.estimate(of)?;
        let theirs = rival.estimate(of)?;
        let ratio = ours.mean / theirs.mean;
        let by_ratio = order(ratio, least_ratio).filter(|_| self.shows(measure))?;
        let order = match ours.interval().zip(theirs.interval()) {
            Some(([low, high], [their_low, their_high]))
                if high < their_low || their_high < low =>
            {
                order(ratio, INTERVAL_RATIO)
            }
            Some(_) => Some(Ordering::Equal),
            None if measure != Measure::Latency || by_ratio.is_eq() => Some(by_ratio),
            None if (ours.mean - theirs.mean).abs() <= LATENCY_FLOOR_MS => Some(Ordering::Equal),
            None => lie_apart(subject.runs[0], rival.runs[0]).then_some(by_ratio),
        };
        Some(Standing { order, ratio })
    }
}

/// Whether the middle halves of two runs' latencies do not overlap.
fn lie_apart(one: &Run, other: &Run) -> bool {
    let is_before = |quick: &Run, slow: &Run| quick.percentile_ms(75) < slow.percentile_ms(25);
    is_before(one, other) || is_before(other, one)
}

/// How a ratio stands to 1. Anything within a factor of `least_ratio` is level with it.
pub(in crate::report) fn order(ratio: f64, least_ratio: f64) -> Option<Ordering> {
    let is_level = ratio.max(ratio.recip()) < least_ratio;
    let order = if is_level {
        Ordering::Equal
    } else {
        ratio.total_cmp(&1.0)
    };
    (ratio.is_finite() && ratio > 0.0).then_some(order)
}
