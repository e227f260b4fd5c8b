//! The report for a script.

use std::collections::BTreeMap;

use proxima_client::api::NodeSettings;
use proxima_trace::Summary;
use serde::{Serialize, Serializer};
use serde_json::{Map, Value, json};
use uuid::Uuid;

use super::{
    LoadReport, Measurement, Model, Requirement, Run, quantities::HEADLINES, setup::Setup,
    verdict::Recommendation,
};
use crate::placement::PlacementSummary;

/// One point of a sweep, or the whole of a report that varies nothing.
#[derive(Serialize)]
struct PointJson<'a> {
    run_id: Uuid,
    verdict: String,
    recommendation: Recommendation,
    simulated: bool,
    partial: bool,
    command: Option<String>,
    runs: Vec<RunJson<'a>>,
    intervals: Vec<Map<String, Value>>,
    requirements: Vec<Value>,
    setup: &'a Setup,
    network: BTreeMap<String, String>,
    settings: &'a Option<NodeSettings>,
    model: &'a Option<Model>,
    trace: TraceJson<'a>,
    audit: &'a Option<Value>,
}

#[derive(Serialize)]
struct RunJson<'a> {
    #[serde(flatten)]
    run: &'a Run,
    limit: Option<String>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum TraceJson<'a> {
    /// As `proxima trace` gives it.
    Placed {
        #[serde(flatten)]
        summary: &'a Summary,
        #[serde(flatten)]
        placement: &'a Option<PlacementSummary>,
    },
    /// Scripts may read these three counts without asking whether there was a trace.
    Zeros {
        rows: u64,
        replayed: u64,
        skipped: u64,
    },
}

impl Measurement {
    fn json(&self, command: Option<String>) -> PointJson<'_> {
        let judge = |it: &Requirement| {
            let misses = it.misses(&self.runs);
            json!({"requirement": it.text(), "ok": misses.is_empty(), "misses": misses})
        };
        let placement = &self.placement;
        PointJson {
            run_id: self.run_id,
            verdict: self.verdict(),
            recommendation: self.recommendation(),
            simulated: self.is_simulated(),
            partial: self.partial.is_some(),
            command,
            runs: self.runs_json().collect(),
            intervals: self.intervals(),
            requirements: self.requirements.iter().map(judge).collect(),
            setup: &self.setup,
            network: self.network_facts(),
            settings: &self.setup.network.nodes,
            model: &self.model,
            trace: match &self.trace {
                Some(summary) => TraceJson::Placed { summary, placement },
                None => TraceJson::Zeros {
                    rows: 0,
                    replayed: 0,
                    skipped: 0,
                },
            },
            audit: &self.audit,
        }
    }

    fn runs_json(&self) -> impl Iterator<Item = RunJson<'_>> {
        (self.runs.iter()).map(|run| RunJson {
            run,
            limit: self.limit_of(run),
        })
    }

    /// For each mode that ran more than once: each headline figure's mean and 95% interval.
    fn intervals(&self) -> Vec<Map<String, Value>> {
        let repeated = self.by_mode().into_iter().filter(|it| it.runs.len() > 1);
        let describe = repeated.map(|rounds| {
            let estimates = (HEADLINES.iter())
                .filter_map(|it| Some((it.column, json!(rounds.estimate(it.of)?))));
            let named = [
                ("mode", json!(rounds.mode)),
                ("rounds", json!(rounds.runs.len())),
            ];
            let fields = named.into_iter().chain(estimates);
            fields
                .map(|(name, value)| (name.to_owned(), value))
                .collect()
        });
        describe.collect()
    }

    /// Adds the first setting's `value` to an object, and each setting's under its name in `values`.
    fn placed(&self, item: impl Serialize) -> Value {
        let values = self.at.iter().map(|it| (&it.setting, &it.value));
        let mut item = json!(item);
        item["value"] = json!(self.at[0].value);
        item["values"] = json!(BTreeMap::from_iter(values));
        item
    }
}

/// A sweep has the `runs`, `trace` and `audit` of a single point, so scripts can read either.
impl Serialize for LoadReport {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let first = self.first().json(self.command());
        if self.single().is_some() {
            return first.serialize(out);
        }
        let points = || self.points.iter();
        let settings = Vec::from_iter(self.first().at.iter().map(|it| &it.setting));
        let runs = points().flat_map(|point| point.runs_json().map(|it| point.placed(it)));
        let intervals =
            points().flat_map(|point| point.intervals().into_iter().map(|it| point.placed(it)));
        let reports = points().map(|it| it.placed(json!({"report": it.json(self.command())})));
        let audits_pass = points().all(|it| it.audit_passed() == Some(true));
        let of_audits = |field| Vec::from_iter(points().flat_map(|it| it.audit_list(field)));
        json!({
            "verdict": self.verdict(),
            "recommendation": self.sweep_recommendation(),
            "simulated": first.simulated,
            "partial": self.is_partial(),
            "command": first.command,
            "sweep": settings[0],
            "sweeps": settings,
            "runs": Vec::from_iter(runs),
            "intervals": Vec::from_iter(intervals),
            "points": Vec::from_iter(reports),
            "trace": first.trace,
            "audit": {"ok": audits_pass, "gaps": of_audits("gaps"), "faults": of_audits("faults")},
        })
        .serialize(out)
    }
}
