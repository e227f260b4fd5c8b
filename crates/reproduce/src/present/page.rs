//! The whole report as one HTML page.

use proxima_chart::{Page, Table, figure};

use super::Report;
use crate::section::{Section, Sheet};

impl Report {
    pub(super) fn page(&self) -> String {
        let mut page = Page::new("The paper, measured");
        page.lead(&self.summary(), true).note(&format!(
            "The paper is \"Distance-Preserving Digests: A Primitive for BFT Consensus\". Beside each of its values stands the test that ours must pass to hold. Live figures are timed on this machine, simulated ones are counted in runs of the production code, and formulas are computed or scaled from a smaller run. Seed {}.",
            self.plan.seed
        ));
        for section in &self.sections {
            page.heading(section.title);
            for note in &section.notes {
                page.paragraph(note);
            }
            self.add_claims(&mut page, section);
            for sheet in &section.tables {
                add_sheet(&mut page, sheet);
            }
        }
        page.finish()
    }

    fn add_claims(&self, page: &mut Page, section: &Section) {
        let mut table = Table::new(["Claim", "Paper", "Ours", "Obtained", "Verdict"]);
        for row in self.claims_of(section) {
            let cells = [
                row.paper_with_test(),
                figure(row.ours),
                row.obtained.to_string(),
                row.verdict.as_str().to_owned(),
            ];
            table.row(&row.claim, cells);
            if figure(row.ours) != figure(row.paper) {
                table.remark(&row.reason);
            }
        }
        page.table(&table);
    }
}

fn add_sheet(page: &mut Page, sheet: &Sheet) {
    page.subheading(&sheet.title);
    for (name, chart) in sheet.named_charts() {
        page.figure(chart, &name);
    }
    let mut table = Table::new(sheet.headings());
    for row in &sheet.rows {
        table.row(&row.label, row.cells(figure));
    }
    page.table(&table).note(&format!("{}.csv", sheet.name));
}
