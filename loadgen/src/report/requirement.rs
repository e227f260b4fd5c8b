//! A bound that every run of a load must keep, such as `p99<1s`.

use std::{cmp::Ordering, fmt, str::FromStr};

use proxima_chart::figure;

use super::{
    Run,
    quantities::{
        BYTES, HINTS, LATE_BYTES, MEAN, MEDIAN, RECOVERY, STALL, SUSTAINED, TAIL, THROUGHPUT,
        latency,
    },
};
use crate::{Fraction, Plan, PlanError, Source};

type Reader = fn(&Run) -> Option<f64>;

/// These are read in milliseconds, and bounded by a time with its unit.
const LATENCIES: [(&str, Reader); 7] = [
    ("p50", MEDIAN.of),
    ("p90", |it| latency(it, it.tally.latency_ms.p90)),
    ("p99", TAIL.of),
    ("max", |it| latency(it, it.tally.latency_ms.max)),
    ("mean", MEAN.of),
    ("stall", STALL.of),
    ("recovery", RECOVERY.of),
];
const NUMBERS: [(&str, Reader); 11] = [
    (THROUGHPUT.column, THROUGHPUT.of),
    (SUSTAINED.column, SUSTAINED.of),
    (BYTES.column, BYTES.of),
    (LATE_BYTES.column, LATE_BYTES.of),
    (HINTS[1].column, HINTS[1].of),
    ("settled", |it| Some(it.tally.counts.settled as f64)),
    ("lost", |it| Some(it.tally.counts.lost as f64)),
    ("pruned", |it| Some(it.tally.counts.pruned as f64)),
    ("refunded", |it| Some(it.tally.counts.refunded as f64)),
    ("rejected", |it| Some(it.tally.counts.rejected as f64)),
    ("conflicts", |it| Some(it.books.conflicts as f64)),
];
/// Longer signs first, since each shorter one begins a longer.
const SIGNS: [(&str, &[Ordering]); 6] = [
    ("<=", &[Ordering::Less, Ordering::Equal]),
    (">=", &[Ordering::Greater, Ordering::Equal]),
    ("==", &[Ordering::Equal]),
    ("<", &[Ordering::Less]),
    (">", &[Ordering::Greater]),
    ("=", &[Ordering::Equal]),
];

/// A figure of a run, a sign and a bound.
#[derive(Clone, Debug)]
pub struct Requirement {
    text: String,
    name: &'static str,
    read: Reader,
    unit: &'static str,
    allowed: &'static [Ordering],
    bound: f64,
}

impl Requirement {
    /// Refuses a bound on a figure that no run of the plan would have.
    pub(crate) fn check_measurable(&self, plan: &Plan, shards: u16) -> Result<(), PlanError> {
        let is_of_hints = [HINTS[1].column, "conflicts"].contains(&self.name);
        let is_local = match &plan.source {
            Source::Synthetic(synthetic) => synthetic.cross_shard_on(shards) == Fraction::ZERO,
            Source::Trace(_) => shards == 1,
        };
        let cause = if self.name == SUSTAINED.column && !plan.finds_rate {
            "it is known only with --rate find"
        } else if self.name == "recovery" && plan.faults.is_empty() {
            "it needs a --fault"
        } else if is_of_hints && !plan.modes.iter().any(|mode| mode.rules().is_hinted) {
            "only digest mode has hints"
        } else if is_local && (is_of_hints || self.name == LATE_BYTES.column) {
            "no transfer crosses shards"
        } else {
            return Ok(());
        };
        Err(PlanError::Unmeasured {
            figure: self.name,
            cause,
        })
    }

    /// Whether a search for a rate should go down when this is missed. The others are judged only
    /// at the rate that it finds.
    pub(super) fn is_easier_at_lower_rates(&self) -> bool {
        let is_time = LATENCIES.iter().any(|(name, _)| *name == self.name);
        (is_time && self.allowed.contains(&Ordering::Less))
            || (self.name == HINTS[1].column && self.allowed.contains(&Ordering::Greater))
    }

    pub(super) fn is_met_by(&self, run: &Run) -> bool {
        match (self.read)(run) {
            Some(value) => self.allowed.contains(&value.total_cmp(&self.bound)),
            // Only `digest` has hints. Any other figure that is missing was not achieved.
            None => self.name == HINTS[1].column && !run.mode.rules().is_hinted,
        }
    }

    /// A clause for each run that does not meet it.
    pub(super) fn misses(&self, runs: &[Run]) -> Vec<String> {
        let miss = |run: &Run| {
            let found = (self.read)(run).map(|value| figure(value) + self.unit);
            let found = found.unwrap_or_else(|| "not measured".into());
            format!(
                "{}: {} was {found}, and must be {self}",
                run.mode, self.name
            )
        };
        runs.iter()
            .filter(|run| !self.is_met_by(run))
            .map(miss)
            .collect()
    }

    pub(super) fn text(&self) -> String {
        format!("{}{self}", self.name)
    }
}

/// The sign and the bound.
impl fmt::Display for Requirement {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

impl FromStr for Requirement {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text: String = text.split_whitespace().collect();
        let split = SIGNS.iter().find_map(|(sign, allowed)| {
            let (name, bound) = text.split_once(sign)?;
            Some((name, bound, *allowed))
        });
        let (asked, bound, allowed) = split
            .ok_or("expected a figure, a sign and a bound, such as 'p99<1s' with its quotes")?;
        let wanted = asked.to_lowercase().replace('-', "_");
        let named = |(name, _): &(&str, Reader)| *name == wanted;
        let ((name, read), unit, bound) = match LATENCIES.into_iter().find(named) {
            Some(found) => {
                let time = humantime::parse_duration(bound);
                let time =
                    time.map_err(|_| format!("expected a time after {asked}, such as 250ms"))?;
                (found, " ms", time.as_secs_f64() * 1e3)
            }
            None => {
                let found = NUMBERS.into_iter().find(named).ok_or_else(|| {
                    let names = LATENCIES.iter().chain(&NUMBERS).map(|(name, _)| *name);
                    format!("expected one of {}", Vec::from_iter(names).join(", "))
                })?;
                let number = bound.parse().ok().filter(|it: &f64| it.is_finite());
                (
                    found,
                    "",
                    number.ok_or(format!("expected a number after {asked}"))?,
                )
            }
        };
        Ok(Self {
            text: text[asked.len()..].to_owned(),
            name,
            read,
            unit,
            allowed,
            bound,
        })
    }
}
