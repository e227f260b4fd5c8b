//! The charts of a sweep.

use proxima_chart::{Axis, BarChart, Figure, LineChart, Series, figure};
use proxima_ledger::Mode;

use super::{Part, Slice, ranges::in_order, title_of};
use crate::report::{
    Detail, LoadReport, Measurement,
    charts::{Chart, colour, is_constant},
    quantities::{MEDIAN, THROUGHPUT},
};

/// Values that span this factor, such as 1 to 64 shards, get a logarithmic axis.
const LOGARITHMIC_SPAN: f64 = 16.0;

impl LoadReport {
    pub(in crate::report) fn sweep_charts(&self) -> Vec<Chart> {
        let origin = self.first().origin();
        let caption = match self.first().round_count() {
            0 | 1 => format!("From one {origin} run at each value."),
            rounds => format!("Means of {rounds} {origin} rounds, with their 95% intervals."),
        };
        let mut charts = Vec::new();
        let mut add = |key: &str, title: String, slice: &Slice, figure| {
            // A slice's value may be any text, so its file is named by its number.
            let number = self
                .slices()
                .position(|it| std::ptr::eq(it, slice))
                .filter(|_| title_of(slice).is_some());
            let name = number.map_or(key.to_owned(), |number| format!("{key}-{}", number + 1));
            charts.push(Chart {
                name,
                title,
                figure,
                caption: caption.clone(),
            });
        };
        for slice in self.slices().filter(|it| it[0].at[0].setting == "rate") {
            let mut title = "latency against throughput".to_owned();
            title.extend(title_of(slice).map(|it| format!(", at {it}")));
            add(
                "latency_against_throughput",
                title,
                slice,
                self.knee_chart(slice),
            );
        }
        self.for_each_part(Detail::Full, |part| {
            let of_mode = |mode| {
                let mean = |point: &Measurement| {
                    Some(point.rounds_of(mode)?.estimate(&part.measure.of)?.mean)
                };
                is_constant(part.slice.iter().filter_map(mean))
            };
            if !self.modes().into_iter().all(of_mode) {
                add(
                    part.measure.key,
                    part.title.clone(),
                    part.slice,
                    self.chart(&part),
                );
            }
        });
        charts
    }

    /// Each mode's line runs through the offered rates, and turns upwards where the mode is full.
    fn knee_chart(&self, slice: &Slice) -> Figure {
        let points = in_order(slice).unwrap_or_else(|| slice.iter().collect());
        let line = |mode: Mode| {
            let rounds = points.iter().filter_map(|point| point.rounds_of(mode));
            let places = rounds.filter_map(|it| it.mean(THROUGHPUT.of).zip(it.mean(MEDIAN.of)));
            Series::new(mode.as_str(), colour(mode), places.collect()).marked()
        };
        let y = Axis::log(&format!("latency p50 (ms), {}", slice[0].origin()));
        LineChart::new(
            Axis::linear(THROUGHPUT.label),
            y,
            self.modes().into_iter().map(line).collect(),
        )
        .render()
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
