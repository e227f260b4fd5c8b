//! Scales, with round ends and ticks.

use crate::figure;

const MOST_LINEAR_STEPS: f64 = 6.0;
const MOST_LOG_STEPS: f64 = 7.0;

/// A titled axis. Its range follows the data.
#[derive(Clone, Debug)]
pub struct Axis {
    pub(crate) title: String,
    logarithmic: bool,
    from_zero: bool,
}

impl Axis {
    /// A linear axis that includes zero.
    pub fn linear(title: &str) -> Self {
        Self {
            title: title.to_owned(),
            logarithmic: false,
            from_zero: true,
        }
    }

    /// A linear axis that spans only the data, for a parameter such as a share from 50 to 100%.
    pub fn fitted(title: &str) -> Self {
        Self {
            from_zero: false,
            ..Self::linear(title)
        }
    }

    /// A logarithmic axis. Values that are not above zero are left out.
    pub fn log(title: &str) -> Self {
        Self {
            logarithmic: true,
            ..Self::fitted(&format!("{title}, log scale"))
        }
    }

    pub(crate) fn holds(&self, value: f64) -> bool {
        value.abs() < 1e100 && (!self.logarithmic || value > 1e-100)
    }

    pub(crate) fn scale(&self, values: impl Iterator<Item = f64>) -> Scale {
        let values = values.filter(|value| self.holds(*value));
        let (low, high) = (values.chain(self.from_zero.then_some(0.0)))
            .map(|value| (value, value))
            .reduce(|(low, high), (value, _)| (low.min(value), high.max(value)))
            .unwrap_or((1.0, 10.0));
        let ticks = if self.logarithmic {
            log_ticks(low, high)
        } else {
            linear_ticks(low, high)
        };
        Scale {
            logarithmic: self.logarithmic,
            ticks,
        }
    }
}

/// An axis fitted to its data. It runs from its first tick to its last, and has at least two.
pub(crate) struct Scale {
    logarithmic: bool,
    ticks: Vec<f64>,
}

impl Scale {
    /// How far along the axis a value lies, from 0 to 1.
    pub fn share(&self, value: f64) -> f64 {
        let warp = |value: f64| if self.logarithmic { value.ln() } else { value };
        let (low, high) = (warp(self.ticks[0]), warp(self.ticks[self.ticks.len() - 1]));
        (warp(value) - low) / (high - low)
    }

    /// Each tick's share and label.
    pub fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        (self.ticks.iter()).map(|tick| (self.share(*tick), short(*tick)))
    }
}

fn linear_ticks(low: f64, high: f64) -> Vec<f64> {
    // Labels have three digits, so a narrower span would repeat them.
    let least_span = low.abs().max(high.abs()) / 20.0;
    let span = match (high - low).max(least_span) {
        span if span > 1e-100 => span,
        _ => 1.0,
    };
    let step = round_numbers(span / MOST_LINEAR_STEPS)
        .find(|step| span / step <= MOST_LINEAR_STEPS)
        .unwrap_or(span);
    let first = (low / step + 1e-9).floor() as i64;
    let last = ((high / step - 1e-9).ceil() as i64).max(first + 1);
    (first..=last).map(|tick| tick as f64 * step).collect()
}

fn log_ticks(low: f64, high: f64) -> Vec<f64> {
    if high / low > 100.0 {
        let (first, last) = (low.log10().floor(), high.log10().ceil());
        let stride = ((last - first) / MOST_LOG_STEPS).ceil();
        let steps = 0..=((last - first) / stride).ceil() as i32;
        let power = |step| 10_f64.powf(first + f64::from(step) * stride);
        return steps.map(power).collect();
    }
    let round: Vec<_> = round_numbers(low).take(12).collect();
    let first = round.partition_point(|tick| *tick <= low).saturating_sub(1);
    let last = round.partition_point(|tick| *tick < high).max(first + 1);
    round[first..=last].to_vec()
}

/// 1, 2, 5, 10, 20 and so on, from the power of ten at or below `start`.
fn round_numbers(start: f64) -> impl Iterator<Item = f64> {
    let powers = start.log10().floor() as i32..200;
    powers.flat_map(|power| [1.0, 2.0, 5.0].map(|digit| digit * 10_f64.powi(power)))
}

fn short(value: f64) -> String {
    match value.abs() {
        1e12.. => format!("{value:.1e}").replace(".0e", "e"),
        1e9.. => figure(value / 1e9) + "G",
        1e6.. => figure(value / 1e6) + "M",
        1e4.. => figure(value / 1e3) + "k",
        _ => figure(value),
    }
}
