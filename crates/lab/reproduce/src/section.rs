//! What an experiment gives: findings to hold against the paper, and tables with their charts.

use std::fmt;

use proxima_chart::{Axis, BarChart, Figure, LineChart, Series, Table, figure};
use serde::Serialize;

/// How a figure was obtained.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// Timed on the host.
    Live,
    /// Counted in a run of the production code, in virtual time or on random inputs.
    Simulated,
    /// Computed, or scaled from a smaller run.
    Formula,
}

impl fmt::Display for Method {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Live => "live",
            Self::Simulated => "simulated",
            Self::Formula => "formula",
        })
    }
}

/// Our value for something that the paper may give a value for.
#[derive(Clone, Debug)]
pub struct Finding {
    pub id: String,
    pub value: f64,
    pub method: Method,
    /// What the value is made of, in this run's own figures.
    pub basis: String,
}

/// One experiment's results, which answer one part of the paper.
#[derive(Clone, Debug, Serialize)]
pub struct Section {
    pub title: &'static str,
    /// The set-up, a paragraph each.
    pub notes: Vec<String>,
    #[serde(skip)]
    pub findings: Vec<Finding>,
    pub tables: Vec<Sheet>,
}

impl Section {
    pub(crate) fn new(title: &'static str) -> Self {
        Self {
            title,
            notes: Vec::new(),
            findings: Vec::new(),
            tables: Vec::new(),
        }
    }

    pub(crate) fn note(&mut self, text: impl Into<String>) {
        self.notes.push(text.into());
    }

    pub(crate) fn find(
        &mut self,
        id: impl Into<String>,
        value: f64,
        method: Method,
        basis: impl Into<String>,
    ) {
        self.findings.push(Finding {
            id: id.into(),
            value,
            method,
            basis: basis.into(),
        });
    }
}

/// A table of numbers, and the charts drawn from it.
#[derive(Clone, Debug, Serialize)]
pub struct Sheet {
    /// The stem of its file's name.
    pub name: &'static str,
    pub title: String,
    /// What the rows' labels are.
    pub subject: &'static str,
    pub columns: Vec<&'static str>,
    pub rows: Vec<Line>,
    #[serde(skip)]
    pub charts: Vec<Figure>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Line {
    pub label: String,
    pub values: Vec<f64>,
    pub method: Method,
}

impl Sheet {
    /// Each chart, with the name of its file.
    pub(crate) fn named_charts(&self) -> impl Iterator<Item = (String, &Figure)> {
        (1..).zip(&self.charts).map(|(number, chart)| match number {
            1 => (format!("{}.svg", self.name), chart),
            _ => (format!("{}-{number}.svg", self.name), chart),
        })
    }

    /// The rows, with each value as `show` writes it.
    pub(crate) fn table(&self, show: fn(f64) -> String) -> Table {
        let mut table = Table::new([&[self.subject], &self.columns[..], &["Obtained"]].concat());
        for row in &self.rows {
            let values = row.values.iter().copied().map(show);
            table.row(&row.label, values.chain([row.method.to_string()]));
        }
        table
    }

    pub(crate) fn new(
        name: &'static str,
        title: impl Into<String>,
        subject: &'static str,
        columns: &[&'static str],
    ) -> Self {
        Self {
            name,
            title: title.into(),
            subject,
            columns: columns.to_vec(),
            rows: Vec::new(),
            charts: Vec::new(),
        }
    }

    pub(crate) fn row(&mut self, label: impl ToString, method: Method, values: &[f64]) {
        assert_eq!(values.len(), self.columns.len(), "a row of {}", self.name);
        self.rows.push(Line {
            label: label.to_string(),
            values: values.to_vec(),
            method,
        });
    }

    /// Draws a column against the first, with one line for each label.
    pub(crate) fn lines(
        mut self,
        column: usize,
        x_axis: fn(&str) -> Axis,
        y_axis: fn(&str) -> Axis,
    ) -> Self {
        let mut lines: Vec<(&str, Vec<(f64, f64)>)> = Vec::new();
        for row in &self.rows {
            let point = (row.values[0], row.values[column]);
            match lines.iter_mut().find(|(label, _)| *label == row.label) {
                Some((_, points)) => points.push(point),
                None => lines.push((&row.label, vec![point])),
            }
        }
        let series = (lines.into_iter().enumerate()).map(|(nth, (label, points))| {
            let series = Series::new(label, nth, points).marked();
            // Neighbours often coincide, and then both must show.
            if nth % 2 == 1 {
                series.dashed()
            } else {
                series
            }
        });
        let x = x_axis(self.columns[0]);
        let y = y_axis(self.columns[column]);
        let chart = LineChart::new(x, y, series.collect());
        self.charts.push(chart.render());
        self
    }

    /// Draws some columns as bars, with one group for each row.
    pub(crate) fn bars(mut self, columns: &[usize], axis: Option<Axis>) -> Self {
        let mut chart = BarChart::new(self.rows.iter().map(|row| row.label.clone()), figure);
        if let Some(axis) = axis {
            chart.along(axis);
        }
        for (colour, &column) in columns.iter().enumerate() {
            chart.series(
                self.columns[column],
                colour,
                self.rows.iter().map(|row| row.values[column]),
            );
        }
        self.charts.push(chart.render());
        self
    }
}
