//! Line charts.

use crate::{
    Axis, Figure,
    svg::{Canvas, WIDTH, colour},
};

const LEFT: f64 = 52.0;
const RIGHT: f64 = WIDTH - 22.0;
/// Translucent, so that bands which overlap both show.
const BAND_COLOUR: &str = "#c6282820";
const PLOT_HEIGHT: f64 = 200.0;

/// One line, through its points in the order given.
#[derive(Clone, Debug)]
pub struct Series {
    name: String,
    colour: usize,
    points: Vec<(f64, f64)>,
    intervals: Vec<(f64, [f64; 2])>,
    dashed: bool,
    marked: bool,
}

impl Series {
    /// `colour` is a position in the palette.
    pub fn new(name: &str, colour: usize, points: Vec<(f64, f64)>) -> Self {
        Self {
            name: name.to_owned(),
            colour,
            points,
            intervals: Vec::new(),
            dashed: false,
            marked: false,
        }
    }

    #[must_use]
    pub fn dashed(mut self) -> Self {
        self.dashed = true;
        self
    }

    /// Draws an interval of y at each of these values of x.
    #[must_use]
    pub fn with_intervals(mut self, intervals: Vec<(f64, [f64; 2])>) -> Self {
        self.intervals = intervals;
        self
    }

    /// Draws a dot at each point, to show where measurements were taken.
    #[must_use]
    pub fn marked(mut self) -> Self {
        self.marked = true;
        self
    }
}

/// Lines on two axes, with a legend. A point that an axis cannot hold is left out.
#[derive(Clone, Debug)]
pub struct LineChart {
    x: Axis,
    y: Axis,
    series: Vec<Series>,
    bands: Vec<([f64; 2], String)>,
}

impl LineChart {
    pub fn new(x: Axis, y: Axis, mut series: Vec<Series>) -> Self {
        for each in &mut series {
            (each.points).retain(|point| x.holds(point.0) && y.holds(point.1));
            (each.intervals)
                .retain(|(at, ends)| x.holds(*at) && ends.iter().all(|it| y.holds(*it)));
        }
        Self {
            x,
            y,
            series,
            bands: Vec::new(),
        }
    }

    /// Shades a labelled range of x behind the lines, as far as the axis goes.
    pub fn band(&mut self, ends: [f64; 2], label: &str) {
        self.bands.push((ends, label.to_owned()));
    }

    pub fn render(&self) -> Figure {
        let mut canvas = Canvas::default();
        let names = self.series.iter().map(|it| (it.name.as_str(), it.colour));
        let top = canvas.legend(names) + 34.0;
        let bottom = top + PLOT_HEIGHT;
        let points = || self.series.iter().flat_map(|series| &series.points);
        let x_scale = self.x.scale(points().map(|point| point.0));
        let intervals = self.series.iter().flat_map(|series| &series.intervals);
        let ends = intervals.flat_map(|(_, ends)| *ends);
        let y_scale = self.y.scale(points().map(|point| point.1).chain(ends));
        let across = |share: f64| LEFT + share * (RIGHT - LEFT);
        let up = |share: f64| bottom - share * PLOT_HEIGHT;
        for ((ends, label), line) in self.bands.iter().zip(0..) {
            let [from, to] = ends.map(|x| across(x_scale.share(x).clamp(0.0, 1.0)));
            canvas.block(
                (from, top),
                ((to - from).max(1.0), PLOT_HEIGHT),
                BAND_COLOUR,
            );
            let y = top + 9.0 + 15.0 * f64::from(line % 4);
            if from < across(0.55) {
                canvas.text((from + 3.0, y), "start", label);
            } else {
                canvas.text((to - 3.0, y), "end", label);
            }
        }
        for (share, label) in x_scale.ticks() {
            canvas.rule((across(share), top), (across(share), bottom));
            canvas.text((across(share), bottom + 14.0), "middle", &label);
        }
        for (share, label) in y_scale.ticks() {
            canvas.rule((LEFT, up(share)), (RIGHT, up(share)));
            canvas.text((LEFT - 6.0, up(share)), "end", &label);
        }
        canvas.text((0.0, top - 19.0), "start", &self.y.title);
        canvas.text((across(0.5), bottom + 34.0), "middle", &self.x.title);
        for series in &self.series {
            let place = |(x, y): &(f64, f64)| (across(x_scale.share(*x)), up(y_scale.share(*y)));
            let places: Vec<_> = series.points.iter().map(place).collect();
            draw(&mut canvas, series, &places);
            for (x, ends) in &series.intervals {
                let [low, high] = ends.map(|y| place(&(*x, y)));
                canvas.whisker(low, high, colour(series.colour));
            }
        }
        let description = format!("{} against {}", self.y.title, self.x.title);
        canvas.finish(bottom + 46.0, &description)
    }
}

fn draw(canvas: &mut Canvas, series: &Series, places: &[(f64, f64)]) {
    let colour = colour(series.colour);
    let dashes = if series.dashed { "6 4" } else { "none" };
    let path: Vec<_> = (places.iter().map(|(x, y)| format!("{x:.1},{y:.1}"))).collect();
    canvas.shape(format!(
        "<polyline points=\"{}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"1.8\" \
         stroke-linejoin=\"round\" stroke-dasharray=\"{dashes}\"/>",
        path.join(" ")
    ));
    if series.marked || places.len() == 1 {
        for (x, y) in places {
            canvas.shape(format!(
                r#"<circle cx="{x:.1}" cy="{y:.1}" r="3" fill="{colour}"/>"#
            ));
        }
    }
}
