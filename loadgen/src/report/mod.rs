//! What a load found: as JSON (`Serialize`), text for a terminal, and files.

mod breakdown;
mod charts;
mod csv;
mod estimate;
mod facts;
mod files;
mod json;
mod limit;
mod measurement;
mod network;
mod notes;
mod pace;
mod page;
mod quantities;
mod requirement;
mod rows;
mod run;
mod series;
mod setup;
mod sweep;
mod text;
mod verdict;

use proxima_chart::Table;
use proxima_ledger::Mode;

pub use breakdown::Breakdown;
pub(crate) use breakdown::NodeFigures;
pub use files::set_aside;
pub(crate) use measurement::Model;
pub use measurement::{Coordinate, Measurement};
pub use network::NetworkSetup;
pub use requirement::Requirement;
pub use run::Run;

/// What a command prints, saves and judges: a sweep of networks. A load on a single network is a
/// sweep of one point, with no setting varied.
#[derive(Clone, Debug)]
pub struct LoadReport {
    command: Vec<String>,
    points: Vec<Measurement>,
}

/// How much of a report is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Detail {
    /// The figures that decide, and the verdict.
    Short,
    Full,
}

impl LoadReport {
    /// `command` repeats the load, and its words are quoted for a shell. There must be a point, and
    /// those of a grid come with its first setting changing fastest.
    pub fn new(command: Vec<String>, points: Vec<Measurement>) -> Self {
        assert!(!points.is_empty(), "a report has at least one point");
        Self { command, points }
    }

    /// Whether every point is [`ok`](Measurement::ok).
    pub fn ok(&self) -> bool {
        self.points.iter().all(Measurement::ok)
    }

    pub fn is_partial(&self) -> bool {
        self.points.iter().any(|point| point.partial.is_some())
    }

    /// Runs that lost transfers, and requirements that were not met, a clause for each.
    pub fn failures(&self) -> Vec<String> {
        let mut all = Vec::new();
        for point in &self.points {
            let failures = point.failures_of_runs().into_iter().chain(point.misses());
            all.extend(failures.map(|failure| match self.single() {
                Some(_) => failure,
                None => format!("at {}, {failure}", point.name()),
            }));
        }
        all
    }

    /// The recommendation, then why the report may mislead, and then what the bytes explain.
    pub fn verdict(&self) -> String {
        self.single()
            .map_or_else(|| self.sweep_verdict(), Measurement::verdict)
    }

    /// The other points differ from the first in the swept settings alone.
    fn first(&self) -> &Measurement {
        &self.points[0]
    }

    /// The only point, if no setting is varied. A report then has room for all of its figures.
    fn single(&self) -> Option<&Measurement> {
        Some(self.first()).filter(|point| point.at.is_empty())
    }

    fn command(&self) -> Option<String> {
        (!self.command.is_empty()).then(|| self.command.join(" "))
    }

    fn modes(&self) -> Vec<Mode> {
        let mut modes = Vec::new();
        for run in self.points.iter().flat_map(|point| &point.runs) {
            if !modes.contains(&run.mode) {
                modes.push(run.mode);
            }
        }
        modes
    }

    /// The set-up in words, as labelled lines.
    fn facts(&self) -> Vec<(&'static str, String)> {
        let sweep = self
            .single()
            .is_none()
            .then(|| ("Sweep", self.sweep_in_words()));
        sweep.into_iter().chain(self.first().facts()).collect()
    }

    /// The results, with a column for each mode. Each section of a sweep has `sweep_gloss`.
    fn table(&self, detail: Detail, sweep_gloss: &str) -> Table {
        let modes = self.modes().into_iter().map(Mode::as_str);
        let mut table = Table::new([""].into_iter().chain(modes));
        match self.single() {
            Some(point) => point.add_rows(&mut table, detail),
            None => self.add_sweep_rows(&mut table, detail, sweep_gloss),
        }
        table
    }
}
