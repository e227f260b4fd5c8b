//! How one set of runs stands to another on one measure.
//!
//! Several rounds differ if their intervals do not overlap. Single runs differ only by more than
//! chance could give. Either way, a measure counts only if the runs were fit to show it.

use std::cmp::Ordering;

use crate::report::{
    Run,
    quantities::{BYTES, LATE_BYTES, MEDIAN, Quantity, SUSTAINED, THROUGHPUT, each},
    run::Rounds,
};

/// The least ratio that counts as a difference between single runs in time or speed: live, and
/// simulated, where nothing else shares the machine.
const LIVE_TIMING_RATIO: f64 = 1.25;
const SIMULATED_TIMING_RATIO: f64 = 1.1;
const BYTES_RATIO: f64 = 1.05;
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
    pub order: Ordering,
    pub ratio: f64,
}

/// The conditions that decide what some runs are fit to be compared on.
#[derive(Clone, Copy)]
pub(in crate::report) struct Comparability {
    is_simulated: bool,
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
            is_simulated: every(|run| run.busiest.is_some()),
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

    /// The timing that the runs are fit to be compared on, or why there is none.
    pub fn deciding_measure(self) -> Result<Measure, &'static str> {
        let shown = [Measure::Latency, Measure::Throughput]
            .into_iter()
            .find(|it| self.shows(*it));
        shown.ok_or(if self.was_paused {
            "the load itself was paused"
        } else if !self.is_long_enough {
            "the runs were too short to compare speed"
        } else {
            "this machine was too busy for latency to be the network's"
        })
    }

    pub fn quantity(self, measure: Measure) -> Quantity {
        match measure {
            Measure::Throughput if self.searched_rates => SUSTAINED,
            Measure::Throughput => THROUGHPUT,
            Measure::Latency => MEDIAN,
            Measure::LateBytes => LATE_BYTES,
            Measure::AllBytes => BYTES,
        }
    }

    /// `None` if the runs cannot be compared on this measure.
    pub fn standing(self, measure: Measure, subject: &Rounds, rival: &Rounds) -> Option<Standing> {
        let of = self.quantity(measure).of;
        let (ours, theirs) = (subject.estimate(of)?, rival.estimate(of)?);
        let ratio = ours.mean / theirs.mean;
        // Every batch has a header and a certificate, and timing decides how many there are.
        let batches = [subject, rival].map(|it| it.mean(batches_per_transfer).unwrap_or(0.0));
        let unlikeness = (batches[0] / batches[1])
            .max(batches[1] / batches[0])
            .max(1.0);
        let least_ratio = match measure {
            Measure::AllBytes if unlikeness >= BYTES_RATIO => return None,
            Measure::AllBytes | Measure::LateBytes => BYTES_RATIO * unlikeness,
            _ if self.is_simulated => SIMULATED_TIMING_RATIO,
            _ => LIVE_TIMING_RATIO,
        };
        let by_ratio = order(ratio, least_ratio).filter(|_| self.shows(measure))?;
        let order = match (ours.interval().zip(theirs.interval()), measure) {
            (Some(([low, high], [their_low, their_high])), _)
                if low <= their_high && their_low <= high =>
            {
                Ordering::Equal
            }
            (Some(_), Measure::Latency | Measure::Throughput) => order(ratio, INTERVAL_RATIO)?,
            (None, Measure::Latency) if (ours.mean - theirs.mean).abs() <= LATENCY_FLOOR_MS => {
                Ordering::Equal
            }
            _ => by_ratio,
        };
        Some(Standing { order, ratio })
    }
}

fn batches_per_transfer(run: &Run) -> Option<f64> {
    each(run, run.books.batches)
}

/// How a ratio stands to 1. Anything within a factor of `least_ratio` is level with it.
fn order(ratio: f64, least_ratio: f64) -> Option<Ordering> {
    let is_level = ratio.max(ratio.recip()) < least_ratio;
    let order = if is_level {
        Ordering::Equal
    } else {
        ratio.total_cmp(&1.0)
    };
    (!ratio.is_nan()).then_some(order)
}
