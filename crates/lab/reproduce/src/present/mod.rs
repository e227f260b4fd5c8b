//! Sets the findings beside the paper's values, for a terminal, a browser and other programs.

mod claims;
mod files;
mod page;

use std::fmt;

pub use claims::{Claim, Row, Test, Verdict};
use proxima_chart::{Align, Table, figure};
use serde::Serialize;

use crate::{Plan, section::Section};

const CLAIM_WIDTH: usize = 45;
const CLAIM_COLUMNS: [Align; 4] = [
    Align::Right(20),
    Align::Right(15),
    Align::Left(9),
    Align::Left(0),
];

/// What the experiments measured, and how that stands to each of the paper's claims.
#[derive(Clone, Debug, Serialize)]
pub struct Reproduction {
    pub plan: Plan,
    pub claims: Vec<Row>,
    /// The paper's claims at sizes that the plan left out.
    pub not_run: Vec<String>,
    pub sections: Vec<Section>,
}

impl Reproduction {
    pub(crate) fn new(plan: Plan, sections: Vec<Section>) -> Self {
        let mut claims = Vec::new();
        let mut not_run = Vec::new();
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

    fn claims_table(&self, section: &Section, headings: [&str; 5]) -> Table {
        let mut table = Table::new(headings);
        for row in self.claims.iter().filter(|it| it.section == section.title) {
            let cells = [
                row.paper_with_test(),
                figure(row.ours),
                row.obtained.to_string(),
                row.verdict.to_string(),
            ];
            table.row(&row.claim, cells);
            if figure(row.ours) != figure(row.paper) {
                table.remark(&row.reason);
            }
        }
        table
    }

    fn summary(&self) -> String {
        let holding = self
            .claims
            .iter()
            .filter(|row| row.verdict == Verdict::Holds)
            .count();
        let all = self.claims.len();
        let differing = all - holding;
        let summary =
            format!("Of {all} checks against the paper, {holding} hold and {differing} differ.");
        match self.not_run.len() {
            0 => summary,
            more => format!("{summary} {more} more need the sizes of a full run."),
        }
    }
}

impl fmt::Display for Reproduction {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        for section in &self.sections {
            let headings = [section.title, "paper", "ours", "obtained", "verdict"];
            let table = self.claims_table(section, headings);
            writeln!(formatter, "{}", table.to_text(CLAIM_WIDTH, &CLAIM_COLUMNS))?;
        }
        writeln!(formatter, "\n{}", self.summary())
    }
}
