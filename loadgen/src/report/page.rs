//! The report as one HTML page that needs nothing else.

use std::collections::BTreeSet;

use proxima_chart::{Page, Table, grouped};

use super::{Detail, LoadReport, Measurement, Run, charts::Chart};

/// So many charts stand beside the answer, and the rest after the table.
const OPENING_CHARTS: usize = 3;

impl LoadReport {
    pub fn to_html(&self) -> String {
        let first = self.first();
        let settings = Vec::from_iter(first.at.iter().map(|it| it.setting.as_str()));
        let (mut title, answer, explanation) = match self.single() {
            Some(point) => (
                "Proxima load report".to_owned(),
                point.recommendation(),
                point.explanation(),
            ),
            None => {
                let title = format!("Proxima sweep of {}", settings.join(" by "));
                (title, self.sweep_recommendation(), self.sweep_explanation())
            }
        };
        title.extend(first.is_simulated().then_some(" (simulated)"));
        let mut page = Page::new(&title);
        page.lead(&answer.because, self.ok());
        if !explanation.is_empty() {
            page.paragraph(&explanation.join(" "));
        }
        for (label, text) in self.checks() {
            page.paragraph(&format!("{label}: {text}"));
        }
        let mut charts = self.charts().into_iter();
        add_charts(&mut page, charts.by_ref().take(OPENING_CHARTS));
        let mut table = self.table(Detail::Full, first.origin());
        if let Some(point) = self.single() {
            point.add_blocks(&mut table);
        }
        page.heading("Results").table(&table).note(&self.legend());
        if let notes = self.notes()
            && !notes.is_empty()
        {
            page.heading("Notes");
            notes
                .iter()
                .fold(&mut page, |page, note| page.paragraph(note));
        }
        if charts.len() > 0 {
            add_charts(page.heading("More charts"), charts);
        }
        page.heading("Set-up").facts(&self.all_facts());
        page.finish()
    }

    fn all_facts(&self) -> Vec<(&'static str, String)> {
        let mut facts = self.facts();
        if let Some(trace) = self.single().and_then(|point| point.trace.as_ref()) {
            facts.push(("Format", format!("{}; {}", trace.format, trace.encoding)));
        }
        facts.extend(self.command().map(|command| ("Command", command)));
        if let Some(point) = self.single() {
            facts.extend([
                ("Run id", point.run_id.to_string()),
                ("Chain id", point.setup.chain_id.to_string()),
                ("Version", point.setup.version.to_owned()),
            ]);
        }
        facts
    }
}

fn add_charts(page: &mut Page, charts: impl Iterator<Item = Chart>) {
    for Chart {
        name,
        title,
        figure,
        caption,
    } in charts
    {
        page.subheading(&title)
            .figure(&figure, &format!("{caption} File: {name}.svg"));
    }
}

impl Measurement {
    fn add_blocks(&self, table: &mut Table) {
        let columns = self.by_mode();
        let paths = BTreeSet::from_iter(
            self.runs
                .iter()
                .flat_map(|run| run.books.blocks_by_path.keys()),
        );
        if !paths.is_empty() {
            table.section("Blocks", "by how they became final");
        }
        for path in paths {
            let blocks = |run: &Run| *run.books.blocks_by_path.get(path).unwrap_or(&0);
            table.row(path, columns.iter().map(|it| grouped(it.total(blocks))));
        }
    }
}
