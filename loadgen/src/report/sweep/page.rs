//! The charts of a sweep.

use proxima_chart::{Axis, BarChart, Figure, LineChart, Page, Series, figure};
use proxima_ledger::Mode;

use super::Part;
use crate::report::{LoadReport, Measurement, page::colour};

/// Values that span this factor, such as 1 to 64 shards, get a logarithmic axis.
const LOGARITHMIC_SPAN: f64 = 16.0;

impl LoadReport {
    pub(in crate::report) fn add_sweep_charts(&self, page: &mut Page) {
        let origin = self.first().origin();
        let caption = match self.first().round_count() {
            0 | 1 => format!("From one {origin} run at each value."),
            rounds => format!("Means of {rounds} {origin} rounds, with their 95% intervals."),
        };
        self.for_each_part(|part| {
            page.subheading(&part.title)
                .figure(&self.chart(&part), &caption);
        });
    }

    /// A chart names its measure and its origin, so that it can be shown without the page.
    fn chart(&self, Part { measure, slice, .. }: &Part) -> Figure {
        let measured = Axis::linear(&format!("{}, {}", measure.name, slice[0].origin()));
        let estimates = |mode| {
            let of = move |point: &Measurement| point.rounds_of(mode)?.estimate(&measure.of);
            slice.iter().map(of)
        };
        let positions: Option<Vec<_>> = slice.iter().map(|point| point.at[0].position).collect();
        let Some(positions) = positions.filter(|positions| positions.len() > 1) else {
            let mut bars =
                BarChart::new(slice.iter().map(|point| point.at[0].value.clone()), figure);
            for mode in self.modes() {
                let means = estimates(mode).map(|it| it.map_or(0.0, |it| it.mean));
                (bars.series(mode.as_str(), colour(mode), means))
                    .intervals(estimates(mode).map(|it| it?.interval()));
            }
            return bars.along(measured).render();
        };
        let xs = positions.iter().map(|(x, _)| *x);
        let line = |mode: Mode| {
            let known = xs.clone().zip(estimates(mode));
            let mut known: Vec<_> = known.filter_map(|(x, it)| Some((x, it?))).collect();
            known.sort_by(|left, right| left.0.total_cmp(&right.0));
            let points = known.iter().map(|(x, it)| (*x, it.mean)).collect();
            let intervals = known
                .iter()
                .filter_map(|(x, it)| Some((*x, it.interval()?)));
            (Series::new(mode.as_str(), colour(mode), points).marked())
                .with_intervals(intervals.collect())
        };
        let low = xs.clone().fold(f64::MAX, f64::min);
        let high = xs.clone().fold(0.0, f64::max);
        let title = format!("{} ({})", slice[0].at[0].setting, positions[0].1);
        let x = if low > 0.0 && high / low >= LOGARITHMIC_SPAN {
            Axis::log(&title)
        } else {
            Axis::fitted(&title)
        };
        let lines = self.modes().into_iter().map(line).collect();
        LineChart::new(x, measured, lines).render()
    }
}
