//! The one reader of tables: traces, placements, costs and round trips all come through it.
//!
//! A caller looks through the [`Head`] for the line and the separator that start its kind of table.
//! A [`Table`] then gives the rows from there on.

use std::vec;

use crate::amount::Number;
use crate::cell::trim;
use crate::delimited::Splitter;
use crate::error::{Problem, quoted};
use crate::input::{Input, MAX_ROW_BYTES, Text, row_too_long};

/// Lines of titles and export details allowed above the table, not counting blank ones.
const MAX_TITLE_LINES: usize = 50;
const SEPARATORS: [u8; 3] = *b",;\t";
const CLOSE_THE_QUOTE: &str = "close the quote, or write it twice inside a quoted field";

/// The first lines that are not blank, among which the table must start.
pub(crate) struct Head {
    pub lines: Vec<Text>,
    separators: Vec<u8>,
}

/// A line of the [`Head`], split at one of the separators.
pub(crate) struct Candidate {
    /// Its position among the head's lines.
    pub index: usize,
    pub row: Splitter,
}

impl Head {
    pub fn read(input: &mut Input) -> Result<Self, Problem> {
        let mut lines = Vec::new();
        let mut bytes = 0;
        while lines.len() <= MAX_TITLE_LINES
            && bytes <= MAX_ROW_BYTES
            && let Some(text) = input.next_line()?
        {
            if !trim(&text.text).is_empty() {
                bytes += text.text.len();
                lines.push(text);
            }
        }
        let declared = lines.first().and_then(|it| declared_separator(&it.text));
        let separators = declared.into_iter().chain(SEPARATORS).collect();
        Ok(Self { lines, separators })
    }

    /// The first line that passes `test` under some separator.
    pub fn find(
        &self,
        mut test: impl FnMut(&Candidate) -> bool,
    ) -> Result<Option<Candidate>, Problem> {
        for index in 0..self.lines.len() {
            for &separator in &self.separators {
                let candidate = self.split(index, separator)?;
                if candidate.as_ref().is_some_and(&mut test) {
                    return Ok(candidate);
                }
            }
        }
        Ok(None)
    }

    /// `None` if there is no such line, or it opens a quote that the head does not close.
    pub fn split(&self, index: usize, separator: u8) -> Result<Option<Candidate>, Problem> {
        let mut row = Splitter::new(separator);
        for (count, text) in self.lines.iter().skip(index).enumerate() {
            let is_complete = if count == 0 {
                row.start(&text.text)
            } else {
                row.extend(&text.text)
            };
            if is_complete.map_err(|problem| problem.at(text.line))? {
                return Ok(Some(Candidate { index, row }));
            }
        }
        Ok(None)
    }

    /// Makes sure that the lines above `start` are titles, since a row there would be lost.
    pub fn check_titles(
        &self,
        start: &Candidate,
        row_name: &str,
        is_row: impl Fn(&Splitter) -> bool,
    ) -> Result<(), Problem> {
        let mut row = Splitter::new(start.row.separator);
        for title in &self.lines[..start.index] {
            row.start(&title.text)?;
            if is_row(&row) {
                let text = quoted(trim(&title.text));
                return Err(Problem::new(
                    format!("{text} looks like a {row_name}, but the table only starts below it"),
                    format!("put a header above the first {row_name}, or mend or remove this line"),
                )
                .at(title.line));
            }
        }
        Ok(())
    }
}

/// Excel takes a first line such as `sep=;` as the name of the separator.
fn declared_separator(line: &str) -> Option<u8> {
    let line = line.trim_matches([' ', '"', '\n']).as_bytes();
    let (key, [separator, padding @ ..]) = line.split_at_checked(4)? else {
        return None;
    };
    let is_usable = *separator == b'\t' || separator.is_ascii_punctuation();
    let is_alone = padding.iter().all(|byte| b"\",;\t".contains(byte));
    (key.eq_ignore_ascii_case(b"sep=") && is_usable && is_alone).then_some(*separator)
}

/// The rows of a table, one at a time, without blank rows and repeats of the header.
pub(crate) struct Table<'a, 'source> {
    /// The row that [`Table::advance`] came to last.
    pub row: Splitter,
    /// The header's cells up to the last that has a name; empty if there is no header.
    pub header: Vec<String>,
    /// The width of the header, or else of the first row.
    pub width: usize,
    pub repeated_headers: u64,
    /// A column in which rows have a number.
    number_column: usize,
    rest_of_head: vec::IntoIter<Text>,
    input: &'a mut Input<'source>,
}

impl<'a, 'source> Table<'a, 'source> {
    pub fn new(
        input: &'a mut Input<'source>,
        mut head: Head,
        start: Candidate,
        has_header: bool,
        number_column: usize,
    ) -> Result<Self, Problem> {
        let mut table = Self {
            width: start.row.width(),
            row: start.row,
            header: Vec::new(),
            repeated_headers: 0,
            number_column,
            rest_of_head: head.lines.split_off(start.index).into_iter(),
            input,
        };
        if has_header {
            table.advance()?;
            table.header = table.row.filled_cells().map(str::to_owned).collect();
        }
        Ok(table)
    }

    /// Moves on to the next row, and gives the line on which it starts.
    pub fn advance(&mut self) -> Result<Option<u64>, Problem> {
        while let Some(first) = self.next_line()? {
            self.split(&first).map_err(|it| it.at(first.line))?;
            let width = self.row.filled_width();
            if width == 0 {
                continue;
            }
            let mut pairs = self.header.iter().zip(self.row.cells());
            if width != self.header.len()
                || !pairs.all(|(name, cell)| name.eq_ignore_ascii_case(trim(cell)))
            {
                return Ok(Some(first.line));
            }
            self.repeated_headers += 1;
        }
        Ok(None)
    }

    /// Refuses the current row, whose width is not what `model` has.
    pub fn wrong_width(&self, model: &str, expected: usize) -> Problem {
        let start = quoted(self.row.cell(0));
        let width = self.row.width();
        Problem::new(
            format!("the row starting {start} has {width} field(s) where {model} has {expected}"),
            "quote values that hold the separator, and check that the row is whole",
        )
    }

    fn next_line(&mut self) -> Result<Option<Text>, Problem> {
        match self.rest_of_head.next() {
            Some(text) => Ok(Some(text)),
            None => self.input.next_line(),
        }
    }

    /// Splits the row that starts with `first`, and takes more lines while a quote is open.
    fn split(&mut self, first: &Text) -> Result<(), Problem> {
        let separator = char::from(self.row.separator);
        let mut bytes = first.text.len();
        let mut row_like_line = None;
        let mut is_complete = self.row.start(&first.text)?;
        while !is_complete {
            let Some(next) = self.next_line()? else {
                let cause = "a quote opens here and never closes";
                return Err(Problem::new(cause, CLOSE_THE_QUOTE));
            };
            bytes += next.text.len();
            if bytes > MAX_ROW_BYTES {
                return Err(row_too_long(first.line));
            }
            let number = next.text.split(separator).nth(self.number_column);
            if number.is_some_and(|cell| Number::parse(trim(cell).trim_matches('"')).is_ok()) {
                row_like_line.get_or_insert(next.line);
            }
            is_complete = self.row.extend(&next.text)?;
        }
        // Two stray quotes make one valid field of all the rows between them.
        let holds_a_row =
            |cell: &str| cell.contains('\n') && cell.matches(separator).count() + 1 >= self.width;
        match row_like_line {
            Some(line) if self.row.cells().any(holds_a_row) => Err(Problem::new(
                format!("a quote opens here and takes in line {line}, which looks like a row"),
                CLOSE_THE_QUOTE,
            )),
            _ => Ok(()),
        }
    }
}
