//! Where a run's mean latency went, and how many of its hints came in time.
//!
//! Each duration is measured by one node on its own clock, so no two clocks need agree.

use serde::Serialize;

use crate::{
    Run,
    books::{CONFLICTS, Reading, spans},
};

const ADMISSION_TO_FINALITY: &str = "proxima_admission_to_finality_seconds";
const SOURCE_CONSENSUS: &str = "proxima_source_consensus_seconds";
const HOP: &str = "proxima_lane_delivery_seconds";
const DESTINATION_CONSENSUS: &str = "proxima_destination_consensus_seconds";
const ITEMS: &str = "proxima_lane_items_total";

/// What the nodes measured of one run, beyond its costs. A figure is absent if nothing measured it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Breakdown {
    pub(crate) stages_ms: Stages,
    /// The share of delivered items whose hint was there when the offer came.
    pub(crate) hints_in_time: Option<f64>,
}

/// Means over all of a run's transfers. Those that are present add up to its mean latency.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Stages {
    pub acceptance: Option<f64>,
    pub source_wait: Option<f64>,
    pub source_consensus: Option<f64>,
    pub delivery: Option<f64>,
    pub destination_consensus: Option<f64>,
    /// What the others leave of the mean latency. It is negative if they overstate it.
    pub other: Option<f64>,
}

/// What all nodes measured during a run. The times are means, absent if nothing was timed.
pub(crate) struct NodeFigures {
    pub admission_to_finality_ms: Option<f64>,
    pub source_consensus_ms: Option<f64>,
    pub hop_ms: Option<f64>,
    pub destination_consensus_ms: Option<f64>,
    pub items: f64,
    pub conflicts: f64,
}

impl Breakdown {
    /// The breakdown of `run`, which was all that happened between the two readings.
    pub fn between(before: &Reading, after: &Reading, run: &Run) -> Self {
        let (rises, ours) = (Rises { before, after }, [("mode", run.mode.as_str())]);
        let figures = NodeFigures {
            admission_to_finality_ms: rises.mean_ms(ADMISSION_TO_FINALITY, &[]),
            source_consensus_ms: rises.mean_ms(SOURCE_CONSENSUS, &[]),
            hop_ms: rises.mean_ms(HOP, &ours),
            destination_consensus_ms: rises.mean_ms(DESTINATION_CONSENSUS, &ours),
            items: rises.of(ITEMS, &ours),
            conflicts: rises.of(CONFLICTS, &[]),
        };
        Self::of(&figures, run)
    }

    pub(crate) fn of(figures: &NodeFigures, run: &Run) -> Self {
        let NodeFigures {
            items, conflicts, ..
        } = *figures;
        Self {
            stages_ms: stages(figures, run),
            hints_in_time: (run.mode.rules().is_hinted && items > 0.0)
                .then(|| (items - conflicts).max(0.0) / items),
        }
    }
}

fn stages(figures: &NodeFigures, run: &Run) -> Stages {
    let counts = &run.tally.counts;
    if counts.settled == 0 {
        return Stages::default();
    }
    let (in_source, source_consensus) = (
        figures.admission_to_finality_ms,
        figures.source_consensus_ms,
    );
    let (hop, in_destination) = (figures.hop_ms, figures.destination_consensus_ms);
    // A transfer that stays in its shard has no leg, and lowers the mean as it does the latency's.
    let crossing = counts.cross_shard as f64 / counts.submitted as f64;
    let legs = f64::from(run.mode.rules().settlement.legs_to_credit()) * crossing;
    let over_legs = |leg_ms: Option<f64>| Some(leg_ms.filter(|_| legs > 0.0)? * legs);
    let measured = [
        run.tally.remarks.acceptance_ms,
        excess(in_source, source_consensus),
        source_consensus,
        over_legs(excess(hop, in_destination)),
        over_legs(in_destination),
    ]
    .map(|ms| ms.map(to_microsecond));
    let sum = measured.into_iter().flatten().reduce(|sum, ms| sum + ms);
    let [
        acceptance,
        source_wait,
        source_consensus,
        delivery,
        destination_consensus,
    ] = measured;
    Stages {
        acceptance,
        source_wait,
        source_consensus,
        delivery,
        destination_consensus,
        other: sum.map(|sum| to_microsecond(run.tally.latency_ms.mean - sum)),
    }
}

/// The two means have different samples, so a slow validator can lift the part above the whole.
fn excess(whole: Option<f64>, part: Option<f64>) -> Option<f64> {
    Some((whole? - part?).max(0.0))
}

fn to_microsecond(ms: f64) -> f64 {
    (ms * 1e3).round() / 1e3
}

/// What counters rose by between two readings, over all nodes.
#[derive(Clone, Copy)]
struct Rises<'a> {
    before: &'a Reading,
    after: &'a Reading,
}

impl Rises<'_> {
    fn of(self, name: &str, labels: &[(&str, &str)]) -> f64 {
        spans(self.before, self.after)
            .map(|(old, new)| new.sum(name, labels) - old.sum(name, labels))
            .filter(|rise| rise.is_finite() && *rise > 0.0)
            .fold(0.0, |sum, rise| sum + rise)
    }

    /// The mean of what a histogram of seconds observed, if it observed anything.
    fn mean_ms(self, histogram: &str, labels: &[(&str, &str)]) -> Option<f64> {
        let rise = |suffix| self.of(&format!("{histogram}_{suffix}"), labels);
        Some(1e3 * rise("sum") / rise("count")).filter(|mean| mean.is_finite())
    }
}
