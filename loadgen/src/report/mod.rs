//! What a load found: as JSON (`Serialize`), a terminal table (`Display`), and files.

mod csv;
mod detailed;
mod estimate;
mod files;
mod json;
mod notes;
mod pace;
mod page;
mod quantities;
mod requirement;
mod rows;
mod setup;
mod sweep;
mod table;
mod verdict;
mod view;

use std::{
    collections::BTreeMap,
    fmt::{self, Display},
    io,
    path::{Path, PathBuf},
    sync::LazyLock,
};

use proxima_ledger::Mode;
use proxima_trace::Summary;
use serde::{Serialize, Serializer};
use uuid::Uuid;

pub use detailed::DetailedReport;
pub(crate) use detailed::{Detail, Measured, Model};
pub use files::set_aside;
pub use requirement::Requirement;
pub use setup::Setup;
pub use sweep::{Coordinate, Point, SweepReport};

use crate::{books::Books, tracker::Tally};
use detailed::Context;
use view::View;

/// Of an audit's gaps, and of its faults.
const MAX_SHOWN_RESERVATIONS: usize = 4;

/// The result of one load. Its figures are live, unless a [`DetailedReport`] around it says that they
/// are simulated.
#[derive(Clone, Debug)]
pub struct Report {
    pub run_id: Uuid,
    /// A sentence or a few on the runs. It does not cover the audit.
    pub verdict: String,
    pub runs: Vec<Run>,
    pub setup: Setup,
    /// The `"delivery"` methods that the coordinators counted. The caller adds facts that the API
    /// does not give, such as `"storage": "Postgres"`.
    pub network: BTreeMap<String, String>,
    pub trace: Option<Summary>,
    /// For the caller to fill: an audit's result, an object with a boolean `ok`.
    pub audit: Option<serde_json::Value>,
}

/// One mode's run.
#[derive(Clone, Debug, Serialize)]
pub struct Run {
    pub mode: Mode,
    #[serde(flatten)]
    pub tally: Tally,
    /// Transfers that were signed before the clock started. The rest were signed during the run.
    pub presigned: u64,
    #[serde(flatten)]
    pub books: Books,
}

impl Run {
    /// Why the run failed, if it did.
    pub fn failure(&self) -> Option<String> {
        let counts = &self.tally.counts;
        let faults = [
            (counts.lost, "lost"),
            (counts.never_accepted, "never accepted"),
        ];
        let faults: Vec<_> = (faults.into_iter())
            .filter(|(count, _)| *count > 0)
            .map(|(count, what)| format!("{} {what}", proxima_chart::grouped(count)))
            .chain((counts.gave_up && counts.unsent > 0).then(|| "given up unfinished".to_owned()))
            .collect();
        (!faults.is_empty()).then(|| format!("{}: {}", self.mode, faults.join(", ")))
    }
}

impl Report {
    /// A report whose verdict follows from its runs, with the caller's slots empty.
    pub fn new(run_id: Uuid, setup: Setup, trace: Option<Summary>, runs: Vec<Run>) -> Self {
        let mut report = Self {
            run_id,
            verdict: String::new(),
            runs,
            setup,
            network: BTreeMap::new(),
            trace,
            audit: None,
        };
        report.verdict = verdict::of(report.view());
        report
    }

    fn view(&self) -> View<'_> {
        static PLAIN: LazyLock<Context> = LazyLock::new(Context::default);
        View {
            report: self,
            details: &[],
            context: &PLAIN,
        }
    }

    fn failures_of_runs(&self) -> impl Iterator<Item = String> {
        self.runs.iter().filter_map(Run::failure)
    }

    /// A simulated network is gone after its run, so only the report can say what broke in it.
    fn audit_in_words(&self) -> Option<String> {
        let first_violation = self.audit.as_ref()?["violations"][0].as_str();
        Some(match (self.audit_passed()?, first_violation) {
            (true, _) => format!("passed{}", self.audit_reservations()),
            (false, None) => "FAILED".to_owned(),
            (false, Some(violation)) => format!("FAILED ({violation})"),
        })
    }

    /// What has to stand beside "passed". It is empty if there is nothing.
    fn audit_reservations(&self) -> String {
        let lists = [
            ("gaps", "with gaps"),
            ("faults", "but validators report faults"),
        ];
        let clause = |(field, lead)| {
            let all = self.audit_list(field);
            let shown = &all[..all.len().min(MAX_SHOWN_RESERVATIONS)];
            let rest = match all.len() - shown.len() {
                0 => String::new(),
                more => format!("; {more} more are in the JSON"),
            };
            (!all.is_empty()).then(|| format!(", {lead} ({}{rest})", shown.join("; ")))
        };
        lists.into_iter().filter_map(clause).collect()
    }

    /// One of the audit's lists of sentences.
    fn audit_list(&self, field: &str) -> Vec<&str> {
        let list = self.audit.iter().filter_map(|it| it[field].as_array());
        list.flatten().filter_map(|it| it.as_str()).collect()
    }

    fn audit_passed(&self) -> Option<bool> {
        self.audit.as_ref().map(|audit| audit["ok"] == true)
    }
}

/// A report of one load or of several, as a command prints, saves and judges it.
pub trait Findings: Serialize + Display {
    fn to_html(&self) -> String;

    fn to_csv(&self) -> String;

    /// Why runs failed, a clause for each.
    fn failures(&self) -> Vec<String>;

    /// Whether no run failed, and no audit.
    fn ok(&self) -> bool;

    /// Writes `report.html`, `report.csv` and `report.json` into `dir`, which is made if need be,
    /// and gives the page's path. An earlier report there is [set aside](set_aside).
    fn write(&self, dir: &Path) -> io::Result<PathBuf> {
        let json = serde_json::to_string_pretty(self)? + "\n";
        files::save(dir, [json, self.to_csv(), self.to_html()])
    }
}

impl Findings for Report {
    fn to_html(&self) -> String {
        self.view().page()
    }

    fn to_csv(&self) -> String {
        csv::sheet(self.view().records())
    }

    fn failures(&self) -> Vec<String> {
        self.view().failures()
    }

    fn ok(&self) -> bool {
        self.view().ok()
    }
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.view().fmt(out)
    }
}

impl Serialize for Report {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        self.view().serialize(out)
    }
}
