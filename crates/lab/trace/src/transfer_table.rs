//! A trace that is a table: finding its header, and holding every row to it.

use std::cmp::Reverse;

use crate::amount::Number;
use crate::calls::Marker;
use crate::cell::{hex_digits, is_absent, starts_like_number, trim};
use crate::columns::Names;
use crate::delimited::Splitter;
use crate::error::{Problem, quoted};
use crate::exports::{UNRECOGNISED, XBLOCK, is_etherscan, recognise};
use crate::input::{Input, Text};
use crate::options::{ColumnChoice, ReadOptions};
use crate::positions::Positions;
use crate::record::{Dialect, Layout, Record};
use crate::table::{Candidate, Head, Table};

const XBLOCK_COLUMNS: usize = 18;
const XBLOCK_CONTRACT_FLAGS: [usize; 2] = [6, 7];

/// Hands every data row of a table to `accept`.
pub(crate) fn read(
    input: &mut Input,
    options: &ReadOptions,
    mut accept: impl FnMut(Record) -> Result<(), Problem>,
) -> Result<Layout, Problem> {
    let head = Head::read(input)?;
    let start = find_start(&head, &options.columns)?;
    let has_header = Names::new(start.row.cells(), &options.columns)
        .missing()
        .is_empty();
    let mut shape = Shape::new(&start.row, has_header, options)
        .map_err(|problem| problem.at(head.lines[start.index].line))?;
    let positions = shape.positions;
    head.check_titles(&start, "transfer", |row| {
        let has_address = row.cells().any(|cell| hex_digits(trim(cell)).is_some());
        let has_amount = Number::parse(row.cell(positions.amount)).is_ok();
        let has_parties =
            !is_absent(row.cell(positions.from)) && !is_absent(row.cell(positions.to));
        has_parties && has_amount || !has_header && has_address && row.width() > 2
    })?;
    if start.index > 0 {
        let note = format!("Lines above the table passed over: {}.", start.index);
        shape.layout.notes.push(note);
    }
    let mut table = Table::new(input, head, start, has_header, positions.amount)?;
    while let Some(line) = table.advance()? {
        shape.check_width(&table, line)?;
        shape.check_amount_is_whole(&table, line)?;
        let row = &table.row;
        let verdicts = shape
            .markers
            .iter()
            .filter_map(|&(position, marker)| marker.judge(row.cell(position)));
        accept(Record {
            line,
            from: row.cell(positions.from),
            to: row.cell(positions.to),
            amount: row.cell(positions.amount),
            amount_out: positions.amount_out.map(|position| row.cell(position)),
            dialect: shape.dialect,
            verdict: verdicts.max(),
        })?;
    }
    if let repeats @ 1.. = table.repeated_headers {
        let note = format!("Repeats of the header passed over: {repeats}.");
        shape.layout.notes.push(note);
    }
    Ok(shape.layout)
}

/// The header, or the first row of an export that has none.
fn find_start(head: &Head, choice: &ColumnChoice) -> Result<Candidate, Problem> {
    let mut nearest = None;
    let start = head.find(|Candidate { index, row }| {
        let names = Names::new(row.cells(), choice);
        let missing = names.missing().len();
        let has_number = row.cells().any(starts_like_number);
        let may_be_header = missing < 2 || !has_number && row.filled_width() > 2;
        let distance = (missing, Reverse(row.filled_width()));
        if may_be_header && nearest.as_ref().is_none_or(|(least, _)| distance < *least) {
            let problem = names.lack("the columns").at(head.lines[*index].line);
            nearest = Some((distance, problem));
        }
        missing == 0 || choice.is_empty() && is_xblock_row(row)
    })?;
    start.ok_or_else(|| no_header(&head.lines, nearest.map(|(_, problem)| problem)))
}

/// What the first line of a table says of its rows.
struct Shape {
    positions: Positions,
    /// The columns that mark calls; empty unless calls are to be left out.
    markers: Vec<(usize, Marker)>,
    dialect: Dialect,
    /// The line and width of the first data row.
    first_row: Option<(u64, usize)>,
    layout: Layout,
}

impl Shape {
    fn new(row: &Splitter, has_header: bool, options: &ReadOptions) -> Result<Self, Problem> {
        let header: Vec<&str> = row.filled_cells().filter(|_| has_header).collect();
        let names = Names::new(header.iter().copied(), &options.columns);
        let (separator_name, dialect) = match row.separator {
            b',' if is_etherscan(&names) => ("comma".into(), Dialect::Etherscan),
            b',' => ("comma".into(), Dialect::Points),
            b';' => ("semicolon".into(), Dialect::Unknown),
            b'\t' => ("tab".into(), Dialect::LikelyPoints),
            other => (char::from(other).to_string(), Dialect::Unknown),
        };
        let positions = if has_header {
            Positions::of(&names, options.unit_amounts)?
        } else {
            Positions::XBLOCK
        };
        let is_xblock = positions == Positions::XBLOCK && row.width() >= XBLOCK_COLUMNS;
        let export = recognise(&names).unwrap_or(if is_xblock { XBLOCK } else { UNRECOGNISED });
        let markers = if !options.plain_only {
            Vec::new()
        } else if is_xblock && has_contract_flags(row) {
            Marker::XBLOCK.to_vec()
        } else {
            Marker::among(&names)
        };
        let without = if has_header { "" } else { ", without a header" };
        let name_of = |position: usize| match header.get(position) {
            Some(name) => (*name).to_owned(),
            None => format!("column {}", position + 1),
        };
        let layout = Layout {
            format: format!("{export}, {separator_name}-separated{without}"),
            columns: positions.describe(name_of),
            notes: Vec::new(),
        };
        Ok(Self {
            positions,
            markers,
            dialect,
            first_row: None,
            layout,
        })
    }

    /// Header and rows may differ by empty cells at the end. Rows may not differ from each other:
    /// an unquoted 1,234 before an empty last column would pass for 1.
    fn check_width(&mut self, table: &Table, line: u64) -> Result<(), Problem> {
        let width = table.row.width();
        let (first_line, first_width) = *self.first_row.get_or_insert((line, width));
        let problem = if width < table.header.len() || table.row.filled_width() > table.width {
            let model = if table.header.is_empty() {
                "the first row"
            } else {
                "the header"
            };
            table.wrong_width(model, table.width)
        } else if width != first_width {
            table.wrong_width(&format!("line {first_line}"), first_width)
        } else {
            return Ok(());
        };
        Err(problem.at(line))
    }

    /// Catches an unquoted comma in the amount where an empty cell at the end hides it from
    /// `check_width`: digits follow the amount, in a row with more cells than the header has names.
    fn check_amount_is_whole(&self, table: &Table, line: u64) -> Result<(), Problem> {
        let row = &table.row;
        let next = self.positions.amount + 1;
        let has_spare_cell = row.width() > table.width
            || table.header.len() == next && self.positions != Positions::XBLOCK;
        if self.dialect != Dialect::Points || !has_spare_cell {
            return Ok(());
        }
        let amount = row.cell(next - 1);
        let after = row.cell(next);
        let is_quoted = row.is_quoted(next - 1) || row.is_quoted(next);
        let is_in_and_out =
            self.positions.amount_out == Some(next) && [amount, after].map(trim).contains(&"0");
        let joined = [amount, after].join(",");
        let may_be_split =
            after.starts_with(|it: char| it.is_ascii_digit()) && Number::parse(&joined).is_ok();
        if may_be_split && !is_quoted && !is_in_and_out {
            return Err(Problem::new(
                format!("{} may be one amount or two fields", quoted(&joined)),
                "write amounts without commas, and name every column in the header",
            )
            .at(line));
        }
        Ok(())
    }
}

/// Lenient about the cells that are read, so that a fault in one is reported as what it is.
fn is_xblock_row(row: &Splitter) -> bool {
    let Positions { from, to, .. } = Positions::XBLOCK;
    let cell = |position| trim(row.cell(position));
    let is_party = |position| is_absent(cell(position)) || hex_digits(cell(position)).is_some();
    row.width() >= XBLOCK_COLUMNS && [from, to].into_iter().any(is_party) && has_contract_flags(row)
}

/// BlockEmulator's own header has flags here too, in place of names.
fn has_contract_flags(row: &Splitter) -> bool {
    // Dataframes write 0 as 0.0.
    let is_flag = |cell: &str| cell.parse().is_ok_and(|it: f64| it == 0.0 || it == 1.0);
    XBLOCK_CONTRACT_FLAGS
        .into_iter()
        .all(|position| is_flag(trim(row.cell(position))))
}

/// `nearest` is the fault of the line that comes nearest to being a header, if any does.
fn no_header(titles: &[Text], nearest: Option<Problem>) -> Problem {
    let Some(first) = titles.first() else {
        return Problem::new(
            "it is empty",
            "check the export or the command that feeds it",
        );
    };
    let start = quoted(trim(&first.text));
    if titles
        .iter()
        .any(|title| trim(&title.text).starts_with('{'))
    {
        let cause = format!("{start} stands above what looks like JSON");
        return Problem::new(cause, "remove everything before the JSON").at(first.line);
    }
    nearest.unwrap_or_else(|| Problem::new(
        format!("no header names a sender, a recipient and an amount; the text starts {start}"),
        "start it with a line such as from,to,amount, separated by commas, semicolons or tabs; --columns chooses other names",
    )
    .at(first.line))
}
