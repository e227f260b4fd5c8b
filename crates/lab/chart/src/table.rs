//! The one model of a table, and its three forms: text for a terminal, HTML and CSV.

use std::io;

use crate::{escape, printable};

/// A table of figures, with a label at the start of each row.
#[derive(Clone, Debug)]
pub struct Table {
    headings: Vec<String>,
    lines: Vec<Line>,
}

#[derive(Clone, Debug)]
enum Line {
    Section {
        title: String,
        gloss: String,
    },
    /// The first cell is the label.
    Row(Vec<String>),
    Remark(String),
}

/// How a column after the labels is set in a terminal, with its width in characters.
#[derive(Clone, Copy, Debug)]
pub enum Align {
    /// Two spaces stand before the column.
    Left(usize),
    Right(usize),
}

impl Table {
    /// The first heading stands above the labels.
    pub fn new<'a>(headings: impl IntoIterator<Item = &'a str>) -> Self {
        Self {
            headings: headings.into_iter().map(str::to_owned).collect(),
            lines: Vec::new(),
        }
    }

    /// Rows of named cells, under the first row's names.
    pub fn of_records<'a>(records: impl IntoIterator<Item = Vec<(&'a str, String)>>) -> Self {
        let mut records = records.into_iter().peekable();
        let first = records.peek().into_iter().flatten();
        let mut table = Self::new(first.map(|(name, _)| *name));
        let row = |record: Vec<_>| Line::Row(record.into_iter().map(|(_, cell)| cell).collect());
        table.lines.extend(records.map(row));
        table
    }

    /// Starts a group of rows. The gloss may be empty.
    pub fn section(&mut self, title: &str, gloss: &str) -> &mut Self {
        self.lines.push(Line::Section {
            title: title.to_owned(),
            gloss: gloss.to_owned(),
        });
        self
    }

    pub fn row(&mut self, label: &str, cells: impl IntoIterator<Item = String>) -> &mut Self {
        let cells = [label.to_owned()].into_iter().chain(cells);
        self.lines.push(Line::Row(cells.collect()));
        self
    }

    /// Small print under the last row, which only a page has room for.
    pub fn remark(&mut self, text: &str) -> &mut Self {
        self.lines.push(Line::Remark(text.to_owned()));
        self
    }

    /// The table for a terminal, with no line break after the last row. Labels are indented by two
    /// spaces, and `columns` is repeated as often as the cells need.
    pub fn to_text(&self, label_width: usize, columns: &[Align]) -> String {
        let set = |indent: &str, cells: &[String]| {
            let width = 2 + label_width;
            let mut cells = cells.iter().map(|cell| printable(cell));
            let label = format!("{indent}{}", cells.next().unwrap_or_default());
            // A long label, such as a list of regions, has a line to itself.
            let mut text = if label.chars().count() > width {
                format!("{label}\n{:width$}", "")
            } else {
                format!("{label:width$}")
            };
            for (cell, align) in cells.zip(columns.iter().cycle()) {
                text += &match *align {
                    Align::Left(width) => format!("  {cell:<width$}"),
                    Align::Right(width) => format!("{cell:>width$}"),
                };
            }
            text
        };
        let mut lines = vec![set("", &self.headings)];
        lines.extend(self.lines.iter().filter_map(|line| match line {
            Line::Section { title, gloss } if gloss.is_empty() => Some(printable(title)),
            Line::Section { title, gloss } => Some(printable(&format!("{title}: {gloss}"))),
            Line::Row(cells) => Some(set("  ", cells)),
            Line::Remark(_) => None,
        }));
        lines.join("\n")
    }

    /// The headings and the rows, in which no cell is a formula to a spreadsheet.
    pub fn to_csv(&self) -> String {
        let rows = self.lines.iter().filter_map(|line| match line {
            Line::Row(cells) => Some(cells),
            _ => None,
        });
        let mut bytes = Vec::new();
        let written = write_csv(&mut bytes, [&self.headings].into_iter().chain(rows));
        written.expect("memory takes it, and every row is as wide as the headings");
        String::from_utf8(bytes).expect("only text was written")
    }

    pub(crate) fn to_html(&self) -> String {
        let span = self.headings.len();
        let heading = |text: &String| format!("<th scope=\"col\">{}</th>", escape(text));
        let headings = String::from_iter(self.headings.iter().map(heading));
        let cell = |(position, text): (usize, &String)| match position {
            0 => format!("<th scope=\"row\">{}</th>", escape(text)),
            _ => format!("<td>{}</td>", escape(text)),
        };
        let lines = self.lines.iter().map(|line| match line {
            Line::Section { title, gloss } => format!(
                "<tr class=\"section\"><th colspan=\"{span}\">{} <span class=\"note\">{}</span></th></tr>\n",
                escape(title),
                escape(gloss)
            ),
            Line::Row(cells) => {
                let cells = String::from_iter(cells.iter().enumerate().map(cell));
                format!("<tr>{cells}</tr>\n")
            }
            Line::Remark(text) => format!(
                "<tr class=\"remark\"><td class=\"note\" colspan=\"{span}\">{}</td></tr>\n",
                escape(text)
            ),
        });
        let lines = String::from_iter(lines);
        format!("<table>\n<tr>{headings}</tr>\n{lines}</table>")
    }
}

/// Writes rows of one width as they come, in such a way that no cell is a formula to a spreadsheet.
pub fn write_csv<Row: AsRef<[String]>>(
    out: impl io::Write,
    rows: impl IntoIterator<Item = Row>,
) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    for cells in rows {
        writer.write_record(cells.as_ref().iter().map(|cell| inert(cell)))?;
    }
    writer.flush()
}

/// Puts an apostrophe before whatever a spreadsheet could take for a formula: at the start of the
/// cell, and after a semicolon, where many locales would start a new one. A negative number stays a
/// number.
fn inert(cell: &str) -> String {
    if cell.parse().is_ok_and(f64::is_finite) {
        return cell.to_owned();
    }
    let parts = printable(cell);
    let parts = parts.split(';').map(|part| {
        let opening = part.trim_start_matches(|it: char| it.is_whitespace() || it == '"');
        if opening.starts_with(['=', '+', '-', '@']) {
            format!("'{part}")
        } else {
            part.to_owned()
        }
    });
    parts.collect::<Vec<_>>().join(";")
}
