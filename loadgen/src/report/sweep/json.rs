//! A sweep for a script.

use serde::{Serialize, Serializer};
use serde_json::{Map, Value, json};

use super::{Cell, SweepReport};
use crate::report::View;

impl SweepReport {
    /// `value` is the first setting's, and `values` has each setting's under its name.
    fn place(&self, cell: &Cell, item: Value) -> Value {
        let mut values = Map::from_iter([(self.setting.clone(), json!(cell.at.value))]);
        values.extend((self.across.clone()).map(|name| (name, json!(cell.across))));
        let mut fields = item.as_object().cloned().unwrap_or_default();
        fields.insert("value".into(), json!(cell.at.value));
        fields.insert("values".into(), values.into());
        fields.into()
    }

    fn gather(&self, items: impl Fn(View) -> Vec<Value>) -> Vec<Value> {
        let placed =
            |cell| (items(Cell::view(cell)).into_iter()).map(move |it| self.place(cell, it));
        self.cells.iter().flat_map(placed).collect()
    }
}

/// It has the `runs`, `trace` and `audit` of a single report, so scripts can read either.
impl Serialize for SweepReport {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let first = self.views().next();
        let audits_pass = self
            .views()
            .all(|it| it.report.audit_passed() == Some(true));
        let of_audits =
            |field| Vec::from_iter(self.views().flat_map(|it| it.report.audit_list(field)));
        json!({
            "verdict": self.verdict(),
            "simulated": first.is_some_and(View::is_simulated),
            "partial": self.views().any(|it| it.context.partial.is_some()),
            "command": first.and_then(View::command),
            "sweep": self.setting,
            "sweeps": Vec::from_iter([&self.setting].into_iter().chain(&self.across)),
            "runs": self.gather(|view| view.runs().map(|run| json!(run)).collect()),
            "intervals": self.gather(|view| view.intervals().into_iter().map(Into::into).collect()),
            "points": self.gather(|view| vec![json!({"report": view})]),
            "trace": first.map(|view| json!(view)["trace"].take()),
            "audit": {"ok": audits_pass, "gaps": of_audits("gaps"), "faults": of_audits("faults")},
        })
        .serialize(out)
    }
}
