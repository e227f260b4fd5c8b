//! Sets the findings beside the paper's values, for a terminal, a browser and other programs.

mod claims;
mod files;
mod page;

use std::fmt;

pub use claims::{Claim, Row, Test, Verdict};
use proxima_chart::figure;
use serde::Serialize;

use crate::{Plan, section::Section};

#[derive(Clone, Debug, Serialize)]
pub struct Report {
    pub plan: Plan,
    pub claims: Vec<Row>,
    /// The paper's claims at sizes that the plan left out.
    pub not_run: Vec<String>,
    pub sections: Vec<Section>,
}

impl Report {
    pub(crate) fn new(plan: Plan, sections: Vec<Section>) -> Self {
        let (mut claims, mut not_run) = (Vec::new(), Vec::new());
        for claim in Claim::all() {
            let row = sections.iter().find_map(|section| {
                let finding = section
                    .findings
                    .iter()
                    .find(|finding| finding.id == claim.id)?;
                Some(claim.judge(section.title, finding))
            });
            match row {
                Some(row) => claims.push(row),
                None => not_run.push(claim.id),
            }
        }
        Self {
            plan,
            claims,
            not_run,
            sections,
        }
    }

    fn claims_of(&self, section: &Section) -> impl Iterator<Item = &Row> {
        self.claims
            .iter()
            .filter(|row| row.section == section.title)
    }

    fn summary(&self) -> String {
        let holding = self
            .claims
            .iter()
            .filter(|row| row.verdict == Verdict::Holds)
            .count();
        let (all, differing) = (self.claims.len(), self.claims.len() - holding);
        let summary =
            format!("Of {all} checks against the paper, {holding} hold and {differing} differ.");
        match self.not_run.len() {
            0 => summary,
            more => format!("{summary} {more} more need the sizes of a full run."),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut line = |[claim, paper, ours, obtained, verdict]: [&str; 5]| {
            writeln!(
                formatter,
                "{claim:<47} {paper:>19} {ours:>14}  {obtained:<9}  {verdict}"
            )
        };
        for section in &self.sections {
            line([section.title, "paper", "ours", "obtained", "verdict"])?;
            for row in self.claims_of(section) {
                let claim = format!("  {}", row.claim);
                line([
                    &claim,
                    &row.paper_with_test(),
                    &figure(row.ours),
                    &row.obtained.to_string(),
                    row.verdict.as_str(),
                ])?;
            }
        }
        writeln!(formatter, "\n{}", self.summary())
    }
}
