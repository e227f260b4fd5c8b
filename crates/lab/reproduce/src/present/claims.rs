//! The paper's values, and how ours are held against them. No other code reads them.

use proxima_chart::figure;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::section::{Finding, Method};

/// What our value must be for a claim to hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Test {
    About,
    AtMost,
    AtLeast,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Verdict {
    Holds,
    Differs,
}

/// A value that the paper gives.
#[derive(Clone, Debug, Deserialize)]
pub struct Claim {
    /// The id of the finding that answers the claim.
    pub id: String,
    pub claim: String,
    pub value: f64,
    pub test: Test,
    /// The tolerance, as a share of the paper's value.
    pub tolerance_percent: f64,
    /// How the paper came by it. This says nothing of our value, so it stays true whatever that is.
    pub basis: String,
}

/// A claim beside our finding.
#[derive(Clone, Debug, Serialize)]
pub struct Row {
    pub id: String,
    pub section: &'static str,
    pub claim: String,
    pub paper: f64,
    pub ours: f64,
    pub obtained: Method,
    pub test: Test,
    pub tolerance_percent: f64,
    pub verdict: Verdict,
    pub reason: String,
}

impl Claim {
    pub fn all() -> Vec<Self> {
        let mut reader = csv::Reader::from_reader(include_str!("paper.csv").as_bytes());
        let claims: Result<_, _> = reader.deserialize().collect();
        claims.expect("the paper's values are built in, and tested")
    }

    pub fn judge(&self, section: &'static str, finding: &Finding) -> Row {
        let gap = finding.value - self.value;
        let slack = self.value.abs() * self.tolerance_percent / 100.0;
        let holds = match self.test {
            Test::About => gap.abs() <= slack,
            Test::AtMost => gap <= slack,
            Test::AtLeast => -gap <= slack,
        };
        let side = if gap > 0.0 { "above" } else { "below" };
        let reason = if gap == 0.0 {
            "Equal.".to_owned()
        } else {
            let size = if self.value > 0.0 {
                format!("{}%", figure(100.0 * gap.abs() / self.value))
            } else {
                figure(gap.abs())
            };
            let sentences = [
                &format!("{size} {side} the paper."),
                &self.basis,
                &finding.basis,
            ];
            let sentences: Vec<_> = sentences
                .into_iter()
                .map(String::as_str)
                .filter(|each| !each.is_empty())
                .collect();
            sentences.join(" ")
        };
        Row {
            id: self.id.clone(),
            section,
            claim: self.claim.clone(),
            paper: self.value,
            ours: finding.value,
            obtained: finding.method,
            test: self.test,
            tolerance_percent: self.tolerance_percent,
            verdict: if holds {
                Verdict::Holds
            } else {
                Verdict::Differs
            },
            reason,
        }
    }
}

impl Row {
    /// The paper's value with the test that ours must pass, such as "4.9 ± 2%" or "≤ 3,348".
    pub fn paper_with_test(&self) -> String {
        let (before, sign) = match self.test {
            Test::About => ("", '±'),
            Test::AtMost => ("≤ ", '+'),
            Test::AtLeast => ("≥ ", '−'),
        };
        let value = format!("{before}{}", figure(self.paper));
        if self.tolerance_percent > 0.0 {
            format!("{value} {sign} {}%", self.tolerance_percent)
        } else {
            value
        }
    }

    /// The row's fields for a CSV file, named and written as in the JSON.
    pub(super) fn record(&self) -> Vec<(&'static str, String)> {
        let fields = json!(self);
        let names = "id section claim paper ours obtained test tolerance_percent verdict reason";
        let cell = |name| match &fields[name] {
            Value::String(text) => (name, text.clone()),
            number => (name, number.to_string()),
        };
        names.split(' ').map(cell).collect()
    }
}
