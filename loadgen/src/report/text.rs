//! The report for a terminal of 80 columns.

use proxima_chart::{Align, printable};

use super::{Detail, LoadReport};

const COLUMNS: usize = 80;
const LABEL_COLUMNS: usize = 26;
const CELL_COLUMNS: usize = 15;
const FACT_COLUMNS: usize = 9;

impl LoadReport {
    /// The set-up, the table, the verdict and, if there was one, the audit. The last line has no line
    /// break.
    pub fn to_text(&self, detail: Detail) -> String {
        let facts = self.facts();
        let mut lines = Vec::from_iter(facts.iter().map(|(label, text)| wrapped(label, text)));
        lines.extend(pasteable(&self.command).filter(|_| detail == Detail::Full));
        let table = (self.table(detail, "")).to_text(LABEL_COLUMNS, &[Align::Right(CELL_COLUMNS)]);
        lines.extend([String::new(), table, String::new()]);
        if detail == Detail::Full {
            lines.push(wrapped("Legend", &self.legend()));
            lines.extend(self.notes().iter().map(|note| wrapped("Note", note)));
        } else {
            let origin = self.first().origin();
            let rest =
                format!("All figures are {origin}. The page has the rest, and so has --verbose.");
            lines.push(wrapped("Legend", &rest));
        }
        lines.extend([String::new(), wrapped("Verdict", &self.verdict())]);
        lines.extend(
            self.checks()
                .iter()
                .map(|(label, text)| wrapped(label, text)),
        );
        lines.join("\n")
    }
}

/// `text` beside `label`, broken at spaces.
fn wrapped(label: &str, text: &str) -> String {
    flowed(label, printable(text).split(' '), "")
}

/// A command, broken so that a shell still reads it as one. `None` if it has no words.
fn pasteable(words: &[String]) -> Option<String> {
    let words: Vec<_> = words.iter().map(|word| printable(word)).collect();
    (!words.is_empty()).then(|| flowed("Command", words.iter().map(String::as_str), " \\"))
}

fn flowed<'a>(label: &str, words: impl Iterator<Item = &'a str>, line_end: &str) -> String {
    let mut lines = vec![String::new()];
    for word in words {
        let width = |text: &str| text.chars().count();
        match lines.last_mut() {
            Some(line) if line.is_empty() => line.push_str(word),
            Some(line) if FACT_COLUMNS + width(line) + width(word) + line_end.len() < COLUMNS => {
                line.extend([" ", word]);
            }
            _ => lines.push(word.to_owned()),
        }
    }
    let text = lines.join(&format!("{line_end}\n{:FACT_COLUMNS$}", ""));
    format!("{label:<FACT_COLUMNS$}{text}")
}
