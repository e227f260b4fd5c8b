//! A run's throughput in its steady state.

use std::time::Duration;

use super::trend::Trend;
use crate::Rate;

/// At full speed, credits come in waves as large as all that is in flight. The slope across fewer
/// than this many is that of one wave.
const LEAST_WAVES: u64 = 3;
/// A steady state holds at least this share of a run's credits, and of its time.
const LEAST_STEADY_SHARE: f64 = 0.25;
/// The pipeline is taken to fill during this share of the time for which the network is fed.
const RAMP_SHARE: f64 = 0.25;
/// The ramp is left out only if so many points follow it.
const LEAST_STEADY_POINTS: usize = 4;
const MAX_POINTS: usize = 4_096;

/// The number of credits against time.
#[derive(Debug, Default)]
pub(super) struct Throughput {
    /// Each has the time of a block's credits, and the count that they bring the run to.
    points: Vec<(Duration, u64)>,
    /// Points are at least this far apart, which bounds their number.
    spacing: Duration,
    last_acceptance: Duration,
}

impl Throughput {
    pub fn note_acceptance(&mut self, now: Duration) {
        self.last_acceptance = now;
    }

    pub fn note_credit(&mut self, now: Duration) {
        let point = (now.max(self.last_credit()), self.credits() + 1);
        let is_crowded = match self.points[..] {
            [.., (earlier, _), (last, _)] => last == point.0 || last < earlier + self.spacing,
            [(last, _)] => last == point.0,
            [] => false,
        };
        if is_crowded {
            self.points.pop();
        } else if self.points.len() == MAX_POINTS {
            self.points = self.points.iter().step_by(2).copied().collect();
            self.spacing = 2 * now / MAX_POINTS as u32;
        }
        self.points.push(point);
    }

    pub fn credits(&self) -> u64 {
        self.points.last().map_or(0, |(_, count)| *count)
    }

    pub fn last_credit(&self) -> Duration {
        self.points.last().map_or(Duration::ZERO, |(at, _)| *at)
    }

    /// The slope of the credits once the pipeline is full, for as long as the network was being fed.
    /// After that the pipeline drains, with no admission to pay for.
    pub fn steady_per_second(&self, rate: Rate) -> Option<f64> {
        let fed = &self.points[..self
            .points
            .partition_point(|(at, _)| *at <= self.last_acceptance)];
        let ((first_at, _), (last_at, count)) = (*fed.first()?, *fed.last()?);
        let in_flight = self.credits() - count;
        if (rate.per_second().is_none() && count < LEAST_WAVES * in_flight)
            || (count as f64) < LEAST_STEADY_SHARE * self.credits() as f64
            || last_at - first_at < self.last_credit().mul_f64(LEAST_STEADY_SHARE)
        {
            return None;
        }
        let ramp = fed
            .partition_point(|(at, _)| *at < first_at + (last_at - first_at).mul_f64(RAMP_SHARE));
        let steady = Some(&fed[ramp..]).filter(|it| it.len() >= LEAST_STEADY_POINTS);
        let mut trend = Trend::default();
        for (at, count) in steady.unwrap_or(fed) {
            trend.add(at.as_secs_f64(), *count as f64);
        }
        trend.slope()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_keeps_few_points_and_leaves_out_a_slow_start() {
        let mut throughput = Throughput::default();
        for ms in (0..100_000).filter(|ms| *ms >= 20_000 || ms % 10 == 0) {
            throughput.note_acceptance(Duration::from_millis(ms));
            throughput.note_credit(Duration::from_millis(ms));
        }
        assert!(throughput.points.len() <= MAX_POINTS);
        assert_eq!(
            (
                throughput.credits(),
                throughput.steady_per_second(Rate::Max)
            ),
            (82_000, Some(1_000.0))
        );
    }

    #[test]
    fn one_wave_of_credits_is_no_steady_state_and_many_give_their_mean() {
        // Each second, 500 transfers are credited within half of it, and as many are then accepted.
        let steady_after = |waves: u64| {
            let mut throughput = Throughput::default();
            for ms in (0..=waves).flat_map(|wave| wave * 1_000..wave * 1_000 + 500) {
                throughput.note_credit(Duration::from_millis(ms));
            }
            throughput.note_acceptance(Duration::from_millis(waves * 1_000 - 1));
            throughput.steady_per_second(Rate::Max)
        };
        assert_eq!([steady_after(1), steady_after(2)], [None, None]);
        assert!((495.0..505.0).contains(&steady_after(20).unwrap()));
    }
}
