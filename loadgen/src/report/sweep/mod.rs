//! How a report sets its points side by side, when they differ in one setting or in two.

mod charts;
mod measures;
mod ranges;
mod verdict;

use proxima_chart::{Table, figure};

use super::{
    Coordinate, Detail, LoadReport, Measurement, Run,
    quantities::THROUGHPUT,
    rows::{HALTED, NOT_APPLICABLE},
    verdict::listed,
};
use measures::Measure;

/// Points that share a value of a grid's second setting: a sweep of the first. There is at least one.
type Slice = [Measurement];

/// Such as "rate 1000". `None` unless the slice is of a grid.
fn title_of(slice: &Slice) -> Option<String> {
    Some(Coordinate::label([slice[0].at.get(1)?]))
}

/// One measure of one slice, which has a chart and a section of the table.
struct Part<'a> {
    title: String,
    measure: &'a Measure,
    slice: &'a Slice,
}

impl LoadReport {
    fn slices(&self) -> impl Iterator<Item = &Slice> {
        self.points
            .chunk_by(|one, next| one.at.get(1) == next.at.get(1))
    }

    /// Goes through the measures that some run has, and for each through the slices.
    fn for_each_part(&self, detail: Detail, mut visit: impl FnMut(Part)) {
        let runs = || self.points.iter().flat_map(|point| &point.runs);
        let mut measures = measures::all();
        measures.retain(|measure| runs().any(|run| (measure.of)(run).is_some()));
        // A rate that every run kept up with says nothing of the modes.
        let is_paced = runs().all(Run::kept_up);
        measures.retain(|it| {
            detail == Detail::Full || (it.is_headline && !(is_paced && it.key == THROUGHPUT.column))
        });
        for measure in &measures {
            for slice in self.slices() {
                let mut title = measure.name.clone();
                title.extend(title_of(slice).map(|it| format!(", at {it}")));
                visit(Part {
                    title,
                    measure,
                    slice,
                });
            }
        }
    }

    pub(super) fn add_sweep_rows(&self, table: &mut Table, detail: Detail, gloss: &str) {
        let modes = self.modes();
        self.for_each_part(detail, |part| {
            table.section(&part.title, gloss);
            for point in part.slice {
                let shown = |mode| {
                    let rounds = point.rounds_of(mode)?;
                    let estimate = rounds.estimate(&part.measure.of).map(|it| it.shown(figure));
                    rounds.has_halted().then(|| HALTED.to_owned()).or(estimate)
                };
                let cell = |mode| shown(mode).unwrap_or_else(|| NOT_APPLICABLE.to_owned());
                table.row(
                    &Coordinate::label(&point.at[..1]),
                    modes.iter().copied().map(cell),
                );
            }
        });
    }

    pub(super) fn sweep_in_words(&self) -> String {
        let describe = |(axis, first): (usize, &Coordinate)| {
            let mut values = Vec::new();
            for point in &self.points {
                if !values.contains(&point.at[axis].value) {
                    values.push(point.at[axis].value.clone());
                }
            }
            format!("{} at {}", first.setting, listed(&values, " and "))
        };
        let axes = Vec::from_iter(self.first().at.iter().enumerate().map(describe));
        format!(
            "{}, each on a new network; all figures are {}. The first was:",
            axes.join(", by "),
            self.first().origin()
        )
    }
}
