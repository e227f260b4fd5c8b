//! The whole report as one HTML page.

use proxima_chart::{Page, figure};

use super::Reproduction;

impl Reproduction {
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
            page.table(
                &self.claims_table(section, ["Claim", "Paper", "Ours", "Obtained", "Verdict"]),
            );
            for sheet in &section.tables {
                page.subheading(&sheet.title);
                for (name, chart) in sheet.named_charts() {
                    page.figure(chart, &name);
                }
                page.table(&sheet.table(figure))
                    .note(&format!("{}.csv", sheet.name));
            }
        }
        page.finish()
    }
}
