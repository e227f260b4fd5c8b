//! A report together with all else that is known of its runs.

use std::fmt;

use proxima_sim::{Costs, world::Usage};
use serde::{Serialize, Serializer};
use uuid::Uuid;

use super::{Findings, Report, Requirement, Run, Setup, View, csv, verdict, view::RunView};
use crate::{
    Breakdown, Course, Rate, course::RateSearch, placement::PlacementSummary, tracker::Remarks,
    workload::Workload,
};

/// A [`Report`] that also has the stages of latency, the rounds, what limited each run, and how it
/// was asked for.
#[derive(Clone, Debug)]
pub struct DetailedReport {
    pub report: Report,
    /// In the order of the report's runs.
    pub(super) details: Vec<Detail>,
    pub(super) context: Context,
}

/// What is known of a run besides its [`Run`].
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Detail {
    /// From 1.
    pub round: u32,
    /// Absent unless the run had an even schedule.
    pub offered_per_second: Option<f64>,
    #[serde(flatten)]
    pub breakdown: Breakdown,
    #[serde(flatten)]
    pub remarks: Remarks,
    /// Live: the share of the load's machine that was in use.
    pub machine_busy: Option<f64>,
    /// Live: the requests that a proxy's rate limit turned away, and that were sent again.
    pub rate_limited: u64,
    /// Simulated: the resource that was in use for longest.
    pub busiest: Option<Usage>,
    pub rate_search: Option<RateSearch>,
}

impl Detail {
    pub fn new(workload: &Workload, breakdown: Breakdown, remarks: Remarks) -> Self {
        Self {
            offered_per_second: workload.plan().rate.per_second(),
            breakdown,
            remarks,
            ..Self::default()
        }
    }
}

pub(crate) struct Measured {
    pub run: Run,
    pub detail: Detail,
}

impl Measured {
    pub fn view(&self) -> RunView<'_> {
        RunView {
            run: &self.run,
            detail: Some(&self.detail),
            offered_per_second: self.detail.offered_per_second,
        }
    }
}

/// What holds for all runs of a report.
#[derive(Clone, Debug, Default)]
pub(super) struct Context {
    /// `None` for live runs.
    pub model: Option<Model>,
    /// Its words, each quoted for a shell.
    pub command: Vec<String>,
    /// Why runs are missing or cut short, if they are.
    pub partial: Option<String>,
    pub placement: Option<PlacementSummary>,
    pub requirements: Vec<Requirement>,
    pub finds_rate: bool,
}

/// The machines of a simulated network.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Model {
    pub cores: usize,
    pub costs_us: Costs,
}

impl DetailedReport {
    /// `breakdowns` are in the order of the report's runs. A mode's second run is its second round.
    pub fn new(report: Report, breakdowns: Vec<Breakdown>) -> Self {
        let detail = |(index, (run, breakdown)): (usize, (&Run, _))| Detail {
            round: (report.runs[..=index]
                .iter()
                .filter(|it| it.mode == run.mode))
            .count() as u32,
            offered_per_second: report.setup.rate.per_second(),
            breakdown,
            ..Detail::default()
        };
        let details = report.runs.iter().zip(breakdowns).enumerate().map(detail);
        Self::judged(details.collect(), report, Context::default())
    }

    pub(crate) fn of(
        workload: &Workload,
        course: &Course,
        mut setup: Setup,
        measured: Vec<Measured>,
    ) -> Self {
        if course.finds_rate {
            setup.scheduled_time = Rate::PerSecond(1.0).scheduled_time();
        }
        let (runs, details) = measured.into_iter().map(|it| (it.run, it.detail)).unzip();
        let report = Report::new(Uuid::new_v4(), setup, workload.trace_summary(), runs);
        let context = Context {
            placement: workload.placement().cloned(),
            requirements: course.requirements.clone(),
            finds_rate: course.finds_rate,
            ..Context::default()
        };
        Self::judged(details, report, context)
    }

    /// Keeps the command that repeats the load. Each word must be quoted for a shell already.
    pub fn set_command(&mut self, words: Vec<String>) {
        self.context.command = words;
    }

    pub fn is_partial(&self) -> bool {
        self.context.partial.is_some()
    }

    pub fn mark_interrupted(&mut self) {
        self.mark_partial("it was interrupted".into());
    }

    pub fn mark_partial(&mut self, cause: String) {
        self.context.partial = Some(cause);
        self.judge();
    }

    pub(crate) fn mark_simulated(&mut self, model: Model) {
        self.context.model = Some(model);
        self.judge();
    }

    pub(super) fn view(&self) -> View<'_> {
        View {
            report: &self.report,
            details: &self.details,
            context: &self.context,
        }
    }

    fn judged(details: Vec<Detail>, report: Report, context: Context) -> Self {
        let mut detailed = Self {
            report,
            details,
            context,
        };
        detailed.judge();
        detailed
    }

    fn judge(&mut self) {
        self.report.verdict = verdict::of(self.view());
    }
}

impl Findings for DetailedReport {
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

impl fmt::Display for DetailedReport {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.view().fmt(out)
    }
}

impl Serialize for DetailedReport {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        self.view().serialize(out)
    }
}
