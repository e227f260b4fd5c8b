//! The search for the highest rate that a network sustains.

use serde::Serialize;

/// A search ends once the highest rate that held and the lowest that did not are this close.
const RATE_PRECISION: f64 = 1.1;
const MAX_PROBES: usize = 16;
/// No rate below this share of full speed is tried, since a trace would take ever longer.
const LEAST_SHARE_OF_FULL_SPEED: f64 = 1.0 / 16.0;
/// Until a search has rates on both sides, it steps up or down by these factors. Each step up is larger
/// than the last, in case full speed was held back by its window.
const STEP_UP: f64 = 1.1;
const STEP_DOWN: f64 = 0.6;

/// What a search for a rate tried, and found.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct RateSearch {
    /// 0 if no rate that was tried held.
    pub sustained_per_second: f64,
    pub full_speed_per_second: f64,
    pub probes: Vec<Probe>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Probe {
    pub rate: f64,
    pub sustained: bool,
}

impl RateSearch {
    pub fn next_rate(&self, ceiling: f64) -> Option<f64> {
        let held = self.sustained_per_second;
        let full_speed = self.full_speed_per_second;
        let failed = self.probes.iter().filter(|probe| !probe.sustained);
        let rate = match failed.map(|probe| probe.rate).reduce(f64::min) {
            _ if self.probes.len() == MAX_PROBES => return None,
            None if held == 0.0 => full_speed,
            None => held * STEP_UP.powi(self.probes.len() as i32),
            Some(failed) if held == 0.0 => failed * STEP_DOWN,
            Some(failed) if failed / held <= RATE_PRECISION => return None,
            Some(failed) => (held * failed).sqrt(),
        };
        let rate = rate.round().min(ceiling);
        let is_new = self.probes.iter().all(|probe| probe.rate != rate);
        (is_new && rate >= (full_speed.min(ceiling) * LEAST_SHARE_OF_FULL_SPEED).max(1.0))
            .then_some(rate)
    }
}
