//! Grouped horizontal bars, each with its value written beside it.

use crate::{
    Axis, Figure,
    svg::{CHARACTER_WIDTH, Canvas, INK, WIDTH, colour},
};

const BAR_PITCH: f64 = 14.0;
const GROUP_GAP: f64 = 10.0;
const VALUE_ROOM: f64 = 84.0;

/// One group of bars for each category, and in it one bar for each series.
#[derive(Clone, Debug)]
pub struct BarChart {
    categories: Vec<String>,
    series: Vec<Bars>,
    format: fn(f64) -> String,
    axis: Option<Axis>,
}

#[derive(Clone, Debug)]
struct Bars {
    name: String,
    colour: usize,
    values: Vec<f64>,
    intervals: Vec<Option<[f64; 2]>>,
}

impl BarChart {
    /// Bars whose lengths are in proportion to their values, which `format` writes out.
    pub fn new(categories: impl IntoIterator<Item = String>, format: fn(f64) -> String) -> Self {
        Self {
            categories: categories.into_iter().collect(),
            series: Vec::new(),
            format,
            axis: None,
        }
    }

    /// Draws the bars along a ruled axis, such as a logarithmic one.
    pub fn along(&mut self, axis: Axis) -> &mut Self {
        self.axis = Some(axis);
        self
    }

    /// Adds one value for each category. A value that is not above zero has no bar.
    pub fn series(
        &mut self,
        name: &str,
        colour: usize,
        values: impl IntoIterator<Item = f64>,
    ) -> &mut Self {
        self.series.push(Bars {
            name: name.to_owned(),
            colour,
            values: values.into_iter().collect(),
            intervals: Vec::new(),
        });
        self
    }

    /// Gives the last series an interval for each category.
    pub fn intervals(&mut self, ends: impl IntoIterator<Item = Option<[f64; 2]>>) -> &mut Self {
        if let Some(bars) = self.series.last_mut() {
            bars.intervals = ends.into_iter().collect();
        }
        self
    }

    pub fn render(&self) -> Figure {
        let mut canvas = Canvas::default();
        let names = self.series.iter().map(|it| (it.name.as_str(), it.colour));
        let top = canvas.legend(names) + GROUP_GAP;
        let longest = self.categories.iter().map(|it| it.chars().count()).max();
        let left = (longest.unwrap_or(0) as f64 * CHARACTER_WIDTH + 10.0).min(WIDTH / 2.0);
        let span = WIDTH - VALUE_ROOM - left;
        let group_height = self.series.len() as f64 * BAR_PITCH;
        let mut bottom = top + self.categories.len() as f64 * (group_height + GROUP_GAP);

        let unruled = Axis::linear("");
        let axis = self.axis.as_ref().unwrap_or(&unruled);
        let values = self.series.iter().flat_map(|it| {
            let ends = it.intervals.iter().flatten().flatten();
            it.values.iter().chain(ends).copied()
        });
        let scale = axis.scale(values);
        if self.axis.is_some() {
            for (share, label) in scale.ticks() {
                let x = left + share * span;
                canvas.rule((x, top), (x, bottom));
                canvas.text((x, bottom + 10.0), "middle", &label);
            }
            canvas.text((left + span / 2.0, bottom + 30.0), "middle", &axis.title);
            bottom += 42.0;
        }
        for (index, category) in self.categories.iter().enumerate() {
            let mut y = top + index as f64 * (group_height + GROUP_GAP);
            canvas.rule((left, y), (left, y + group_height));
            canvas.text((left - 8.0, y + group_height / 2.0), "end", category);
            for bars in &self.series {
                let value = bars.values.get(index).copied().unwrap_or(0.0);
                if value > 0.0 && axis.holds(value) {
                    let length = (scale.share(value) * span).max(1.0);
                    canvas.block(
                        (left, y + 1.0),
                        (length, BAR_PITCH - 2.0),
                        colour(bars.colour),
                    );
                    let (mut right, middle) = (left + length, y + BAR_PITCH / 2.0);
                    if let Some(Some(ends)) = bars.intervals.get(index)
                        && ends.iter().all(|end| axis.holds(*end))
                    {
                        let [low, high] = ends.map(|end| left + scale.share(end) * span);
                        canvas.whisker((low, middle), (high, middle), INK);
                        right = right.max(high);
                    }
                    canvas.text((right + 5.0, middle), "start", &(self.format)(value));
                }
                y += BAR_PITCH;
            }
        }
        canvas.finish(bottom, &format!("bars for {}", self.categories.join(", ")))
    }
}
