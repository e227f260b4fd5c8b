//! What a load measured on one network.

use std::collections::BTreeMap;

use proxima_ledger::{ChainId, Mode};
use proxima_sim::Costs;
use proxima_trace::{ReadOptions, Summary};
use serde::Serialize;
use serde_json::{Value, json};
use uuid::Uuid;

use super::{NetworkSetup, Requirement, Run, run::Rounds, setup::Setup};
use crate::{placement::PlacementSummary, workload::Workload};

/// Of an audit's gaps, and of its faults.
const MAX_SHOWN_RESERVATIONS: usize = 4;

/// The runs of a load on one network: one point of a [`LoadReport`](super::LoadReport).
#[derive(Clone, Debug)]
pub struct Measurement {
    /// Its value of each swept setting: none, one, or two in a grid.
    pub at: Vec<Coordinate>,
    pub runs: Vec<Run>,
    /// For the caller to fill: what the network does not say of itself, such as that a node died.
    pub network: BTreeMap<String, String>,
    /// For the caller to fill: an audit's result, an object with a boolean `ok`.
    pub audit: Option<Value>,
    /// For the caller to fill: how the trace was read, if there was one.
    pub trace_options: Option<ReadOptions>,
    /// Why runs are missing or cut short, if they are.
    pub partial: Option<String>,
    /// `None` for live runs.
    pub(crate) model: Option<Model>,
    pub(super) run_id: Uuid,
    pub(super) setup: Setup,
    pub(super) trace: Option<Summary>,
    pub(super) placement: Option<PlacementSummary>,
    pub(super) requirements: Vec<Requirement>,
}

/// One value of a swept setting.
#[derive(Clone, Debug, PartialEq)]
pub struct Coordinate {
    pub setting: String,
    pub value: String,
    /// The value's place on an axis, with the axis's unit, if it is a number.
    pub position: Option<(f64, &'static str)>,
}

impl Coordinate {
    /// Such as "shards 4", or "shards 4, rate 1000" for a point of a grid.
    pub fn label<'a>(at: impl IntoIterator<Item = &'a Self>) -> String {
        let parts = at
            .into_iter()
            .map(|it| format!("{} {}", it.setting, it.value));
        Vec::from_iter(parts).join(", ")
    }
}

/// The machines of a simulated network.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Model {
    pub cores: usize,
    /// Whether all nodes share those cores.
    pub one_machine: bool,
    pub costs_us: Costs,
}

impl Model {
    /// The costs that differ from the default, as `name=microseconds` with spaces between.
    pub(super) fn changed_costs(&self) -> String {
        let changes = self.costs_us.changes().into_iter();
        Vec::from_iter(changes.map(|(name, us)| format!("{name}={us}"))).join(" ")
    }
}

impl Measurement {
    pub fn new(workload: &Workload, chain: ChainId, network: NetworkSetup, runs: Vec<Run>) -> Self {
        Self {
            at: Vec::new(),
            runs,
            network: BTreeMap::new(),
            audit: None,
            trace_options: None,
            partial: None,
            model: None,
            run_id: Uuid::new_v4(),
            setup: Setup::new(workload, chain, network),
            trace: workload.trace_summary(),
            placement: workload.placement().cloned(),
            requirements: workload.plan().requirements.clone(),
        }
    }

    /// How many validators of each shard were told to misbehave, and how. No network says that itself.
    pub fn set_byzantine(&mut self, byzantine: Option<(u32, String)>) {
        self.setup.network.byzantine = byzantine;
    }

    /// Adds what the same load measured on another network that was made alike. Of the two audits, one
    /// that failed or is missing stands, with the gaps and faults of both.
    pub fn append(&mut self, later: Self) {
        self.runs.extend(later.runs.iter().cloned());
        self.network.extend(later.network.clone());
        self.partial = self.partial.take().or(later.partial.clone());
        let lists = ["gaps", "faults"].map(|field| {
            (
                field,
                json!([self.audit_list(field), later.audit_list(field)].concat()),
            )
        });
        if self.audit_passed() != Some(false) {
            self.audit = later.audit;
        }
        if let Some(audit) = self.audit.as_mut().and_then(Value::as_object_mut) {
            audit.extend(lists.map(|(field, list)| (field.to_owned(), list)));
        }
    }

    pub fn mark_interrupted(&mut self) {
        self.partial = Some("it was interrupted".into());
    }

    /// Whether every run is there and kept its bounds, and neither a run nor the audit failed.
    pub fn ok(&self) -> bool {
        !self.has_failed() && self.misses().is_empty() && self.partial.is_none()
    }

    pub(super) fn has_failed(&self) -> bool {
        !self.failures_of_runs().is_empty() || self.audit_passed() == Some(false)
    }

    pub(super) fn failures_of_runs(&self) -> Vec<String> {
        self.runs.iter().filter_map(Run::failure).collect()
    }

    /// A clause for each requirement and each run that does not meet it.
    pub(super) fn misses(&self) -> Vec<String> {
        let requirements = self.requirements.iter();
        requirements.flat_map(|it| it.misses(&self.runs)).collect()
    }

    /// Such as "4", or "4 with 1000" in a grid.
    pub(super) fn name(&self) -> String {
        Vec::from_iter(self.at.iter().map(|it| it.value.as_str())).join(" with ")
    }

    /// The modes are in the order of the first round.
    pub(super) fn by_mode(&self) -> Vec<Rounds<'_>> {
        let mut all: Vec<Rounds> = Vec::new();
        for run in &self.runs {
            match all.iter_mut().find(|rounds| rounds.mode == run.mode) {
                Some(rounds) => rounds.runs.push(run),
                None => all.push(Rounds {
                    mode: run.mode,
                    runs: vec![run],
                }),
            }
        }
        all
    }

    pub(super) fn rounds_of(&self, mode: Mode) -> Option<Rounds<'_>> {
        self.by_mode().into_iter().find(|it| it.mode == mode)
    }

    pub(super) fn round_count(&self) -> usize {
        let counts = self.by_mode().into_iter().map(|rounds| rounds.runs.len());
        counts.max().unwrap_or(0)
    }

    pub(super) fn is_simulated(&self) -> bool {
        self.model.is_some()
    }

    /// The label that every figure carries.
    pub(super) fn origin(&self) -> &'static str {
        if self.is_simulated() {
            "simulated"
        } else {
            "live"
        }
    }

    /// A simulated network is gone after its run, so only the report can say what broke in it.
    pub(super) fn audit_in_words(&self) -> Option<String> {
        let first_violation = self.audit.as_ref()?["violations"][0].as_str();
        Some(match (self.audit_passed()?, first_violation) {
            (true, _) if self.setup.network.has_too_many_liars() => {
                "shows nothing: no invariant broke in these runs, but a third or more of each shard \
                 misbehaves, and then none need hold"
                    .to_owned()
            }
            (true, _) => format!("passed{}", self.audit_reservations()),
            (false, None) => "FAILED".to_owned(),
            (false, Some(violation)) => format!("FAILED ({violation})"),
        })
    }

    /// What has to stand beside "passed". It is empty if there is nothing.
    fn audit_reservations(&self) -> String {
        let lists = [("gaps", "with gaps"), ("faults", "but nodes report faults")];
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
    pub(super) fn audit_list(&self, field: &str) -> Vec<&str> {
        let list = self.audit.iter().filter_map(|it| it[field].as_array());
        list.flatten().filter_map(|it| it.as_str()).collect()
    }

    pub(super) fn audit_passed(&self) -> Option<bool> {
        self.audit.as_ref().map(|audit| audit["ok"] == true)
    }
}
