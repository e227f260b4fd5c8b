//! Splits lines into cells.
//!
//! `csv_core` is fed by hand, not through `csv`, to bound a row's size, to allow spaces before a
//! quote, and to notice a quote that never closes.

use csv_core::{ReadFieldResult, Reader, ReaderBuilder, Terminator};

use crate::cell::trim;
use crate::error::Problem;

/// As many as a spreadsheet can have.
const MAX_COLUMNS: usize = 16_384;

pub(crate) struct Splitter {
    pub separator: u8,
    reader: Reader,
    text: String,
    cell_ends: Vec<usize>,
    /// Whether each cell starts with a quote.
    quoted: Vec<bool>,
    inside_quotes: bool,
}

impl Splitter {
    pub fn new(separator: u8) -> Self {
        let reader = ReaderBuilder::new()
            .delimiter(separator)
            .terminator(Terminator::Any(b'\n'))
            .build();
        Self {
            separator,
            reader,
            text: String::new(),
            cell_ends: Vec::new(),
            quoted: Vec::new(),
            inside_quotes: false,
        }
    }

    /// Starts a row with `line`, which ends in `\n`. Returns false if a quote is still open.
    pub fn start(&mut self, line: &str) -> Result<bool, Problem> {
        if std::mem::take(&mut self.inside_quotes) {
            self.reader.reset();
        }
        self.text.clear();
        self.cell_ends.clear();
        self.quoted.clear();
        if line.trim_start_matches([' ', '\u{feff}']) == "\n" {
            return Ok(true);
        }
        self.extend(line)
    }

    /// Adds a line to a row whose quote is open. Returns whether the row is complete.
    pub fn extend(&mut self, line: &str) -> Result<bool, Problem> {
        let mut rest = line.as_bytes();
        let mut cell = vec![0; rest.len()];
        while !rest.is_empty() {
            while !self.inside_quotes && rest[0] == b' ' {
                rest = &rest[1..];
            }
            if !self.inside_quotes {
                self.quoted.push(rest[0] == b'"');
            }
            let (result, read, written) = self.reader.read_field(rest, &mut cell);
            rest = &rest[read..];
            let text = str::from_utf8(&cell[..written]);
            self.text
                .push_str(text.expect("only ASCII was taken out of a string"));
            let ReadFieldResult::Field { record_end } = result else {
                break;
            };
            self.inside_quotes = false;
            self.cell_ends.push(self.text.len());
            if self.cell_ends.len() > MAX_COLUMNS {
                let cause = format!("the row is over the limit of {MAX_COLUMNS} columns");
                return Err(Problem::new(cause, "put each row on a line of its own"));
            }
            if record_end {
                return Ok(true);
            }
        }
        self.inside_quotes = true;
        Ok(false)
    }

    pub fn width(&self) -> usize {
        self.cell_ends.len()
    }

    /// The cell at `position`; empty beyond the end of the row.
    pub fn cell(&self, position: usize) -> &str {
        let Some(&end) = self.cell_ends.get(position) else {
            return "";
        };
        let start = position
            .checked_sub(1)
            .map_or(0, |left| self.cell_ends[left]);
        &self.text[start..end]
    }

    pub fn is_quoted(&self, position: usize) -> bool {
        self.quoted.get(position) == Some(&true)
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.width()).map(|position| self.cell(position))
    }

    /// The cells, trimmed, without the empty ones at the end.
    pub fn filled_cells(&self) -> impl Iterator<Item = &str> {
        self.cells().take(self.filled_width()).map(trim)
    }

    /// The width without empty cells at the end; 0 for a blank row.
    pub fn filled_width(&self) -> usize {
        let last = (0..self.width()).rfind(|&position| !trim(self.cell(position)).is_empty());
        last.map_or(0, |position| position + 1)
    }
}
