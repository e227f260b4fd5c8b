//! What all charts share: the canvas, the colours and the legend.

use std::fmt;

use crate::escape;

/// Narrow enough that its text can be read when it is shrunk to a phone's width.
pub(crate) const WIDTH: f64 = 520.0;
/// A generous mean, for making room without measuring text.
pub(crate) const CHARACTER_WIDTH: f64 = 7.2;
pub(crate) const INK: &str = "#30363d";
const LEGEND_LINE_HEIGHT: f64 = 20.0;
/// From Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [&str; 7] = [
    "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444",
];

pub(crate) fn colour(index: usize) -> &'static str {
    COLOURS[index % COLOURS.len()]
}

/// A finished chart. It displays as an SVG document.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Figure(String);

impl fmt::Display for Figure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

#[derive(Default)]
pub(crate) struct Canvas(String);

impl Canvas {
    /// Adds markup that holds no outside text.
    pub fn shape(&mut self, markup: String) {
        self.0.extend([&markup, "\n"]);
    }

    /// `anchor` is `start`, `middle` or `end`; `y` is the middle of the line.
    pub fn text(&mut self, (x, y): (f64, f64), anchor: &str, text: &str) {
        let text = escape(text);
        self.shape(format!(
            r#"<text x="{x:.1}" y="{y:.1}" dy=".35em" text-anchor="{anchor}">{text}</text>"#
        ));
    }

    pub fn rule(&mut self, (x1, y1): (f64, f64), (x2, y2): (f64, f64)) {
        self.shape(format!(
            r##"<path d="M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}" stroke="#dde1e6"/>"##
        ));
    }

    /// An interval, as a line with a cap at each end. It runs across or up.
    pub fn whisker(&mut self, (x1, y1): (f64, f64), (x2, y2): (f64, f64), colour: &str) {
        let cap = if y1 == y2 { "m0 -3v6" } else { "m-3 0h6" };
        let (from, to) = (format!("{x1:.1} {y1:.1}"), format!("{x2:.1} {y2:.1}"));
        self.shape(format!(
            r#"<path class="interval" d="M{from}L{to}{cap}M{from}{cap}" stroke="{colour}" fill="none"/>"#
        ));
    }

    pub fn block(&mut self, (x, y): (f64, f64), (width, height): (f64, f64), colour: &str) {
        self.shape(format!(
            r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" fill="{colour}"/>"#
        ));
    }

    /// Draws names and their colours along the top, and gives the height that this took.
    pub fn legend<'a>(&mut self, entries: impl Iterator<Item = (&'a str, usize)>) -> f64 {
        let (mut x, mut y) = (0.0, 0.0);
        let mut drawn = Vec::new();
        for (name, index) in entries {
            // Several series may be rounds of one thing.
            if drawn.contains(&(name, index)) {
                continue;
            }
            drawn.push((name, index));
            let width = 32.0 + name.chars().count() as f64 * CHARACTER_WIDTH;
            if x > 0.0 && x + width > WIDTH {
                (x, y) = (0.0, y + LEGEND_LINE_HEIGHT);
            }
            self.block((x, y + 4.0), (12.0, 12.0), colour(index));
            self.text((x + 17.0, y + 10.0), "start", name);
            x += width;
        }
        y + LEGEND_LINE_HEIGHT
    }

    /// `description` stands for the picture in a screen reader.
    pub fn finish(self, height: f64, description: &str) -> Figure {
        Figure(format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {WIDTH} {height:.0}\" \
             role=\"img\" aria-label=\"{}\" font-family=\"system-ui, sans-serif\" font-size=\"13\" \
             fill=\"{INK}\">\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{}</svg>\n",
            escape(description),
            self.0
        ))
    }
}
