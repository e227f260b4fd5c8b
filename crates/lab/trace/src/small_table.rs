//! Tables that are not traces, read whole and left as text: lists of names with a number each, and
//! matrices. Their cells are trimmed and in Unicode NFC.

use std::path::Path;

use unicode_normalization::UnicodeNormalization;

use crate::amount::Number;
use crate::delimited::Splitter;
use crate::error::{Problem, TraceError, quoted};
use crate::input::{Input, open_file, require_decoded};
use crate::record::trim;
use crate::table::{Candidate, Head, Table};

/// The most memory that a table's cells may take.
const MAX_TABLE_BYTES: usize = 1 << 30;

/// The words that a header's name for a column may start with, in lower case. Messages use the first.
pub type ColumnWords = &'static [&'static str];

/// A row of a list.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ListRow {
    /// The line on which the row starts, counted from 1.
    pub line: u64,
    pub name: String,
    /// Empty if the row has none, as a footnote does.
    pub number: String,
}

/// Reads a table of names and their numbers. These are its first two columns, unless a header names
/// them among others.
pub fn read_list(
    path: impl AsRef<Path>,
    names: ColumnWords,
    numbers: ColumnWords,
) -> Result<Vec<ListRow>, TraceError> {
    read_file(path.as_ref(), |input| {
        list(input, [names, numbers], MAX_TABLE_BYTES)
    })
}

/// Reads a table whose header and first column have the same names. It gives the header and then
/// each row, with its line and without the empty cells at its end.
pub fn read_matrix(path: impl AsRef<Path>) -> Result<Vec<(u64, Vec<String>)>, TraceError> {
    read_file(path.as_ref(), matrix)
}

fn read_file<T>(
    path: &Path,
    read: impl FnOnce(&mut Input) -> Result<T, Problem>,
) -> Result<T, TraceError> {
    let read = || {
        let mut file = open_file(path)?;
        let mut input = Input::open(&mut file)?;
        if input.looks_like_json {
            return Err(Problem::new("this is JSON, not a table", "save it as CSV"));
        }
        read(&mut input)
    };
    read().map_err(|problem| problem.in_source(&path.to_string_lossy()))
}

fn list(
    input: &mut Input,
    words: [ColumnWords; 2],
    mut room: usize,
) -> Result<Vec<ListRow>, Problem> {
    let head = Head::read(input)?;
    let header = head.find(|it| is_header(&it.row, words))?;
    let has_header = header.is_some();
    let (start, [name_at, number_at]) = match header {
        Some(header) => {
            let line = head.lines[header.index].line;
            let [names, numbers] =
                words.map(|it| column(&header.row, it).map_err(|it| it.at(line)));
            (header, [names?, numbers?])
        }
        None => (first_row_without_header(&head, words)?, [0, 1]),
    };
    head.check_titles(&start, "row", |row| {
        has_no_separator(row) && !has_header
            || !trim(row.cell(name_at)).is_empty() && Number::parse(row.cell(number_at)).is_ok()
    })?;
    let mut table = Table::new(input, head, start, has_header, number_at)?;
    let mut rows = Vec::new();
    while let Some(line) = table.advance()? {
        let mut read_row = || {
            check_width(&table)?;
            check_number_is_whole(&table, number_at)?;
            let name = keep(table.row.cell(name_at), &mut room)?;
            let number = keep(table.row.cell(number_at), &mut room)?;
            if !number.is_empty() {
                require_decoded(&name)?;
                require_decoded(&number)?;
            }
            Ok(ListRow { line, name, number })
        };
        rows.push(read_row().map_err(|problem: Problem| problem.at(line))?);
    }
    Ok(rows)
}

/// The columns whose names start with the first of `words` that the row has, with the rest of each name.
fn columns_named(row: &Splitter, words: ColumnWords) -> Vec<(usize, String)> {
    let names: Vec<_> = row.filled_cells().map(str::to_lowercase).collect();
    let mut found = names.iter().flat_map(|name| {
        let words = words.iter();
        words.filter(move |word| name.starts_with(**word))
    });
    let Some(word) = found.next() else {
        return Vec::new();
    };
    let rests = names.iter().map(|name| name.strip_prefix(word));
    let rests = rests.enumerate();
    rests
        .filter_map(|(position, rest)| Some((position, rest?.to_owned())))
        .collect()
}

fn is_header(row: &Splitter, words: [ColumnWords; 2]) -> bool {
    let is_named = |words| !columns_named(row, words).is_empty();
    words.into_iter().all(is_named) && !row.cells().any(starts_like_number)
}

/// A column that has the bare word for its name beats others, as `shard` does `shard_hash`.
fn column(header: &Splitter, words: ColumnWords) -> Result<usize, Problem> {
    let mut columns = columns_named(header, words);
    if columns.iter().any(|(_, rest)| rest.is_empty()) {
        columns.retain(|(_, rest)| rest.is_empty());
    }
    if let [(first, _), (second, _), ..] = columns[..] {
        let [first, second] = [first, second].map(|it| quoted(trim(header.cell(it))));
        let word = words[0];
        return Err(Problem::new(
            format!("both {first} and {second} could be the {word} column"),
            format!("name only the right one {word}"),
        ));
    }
    Ok(columns[0].0)
}

/// The first row of a list that has no header. Only lines of one cell may stand above it.
fn first_row_without_header(head: &Head, words: [ColumnWords; 2]) -> Result<Candidate, Problem> {
    let is_pair = |Candidate { row, .. }: &Candidate| {
        // The comma in `commit;2,5` is a decimal mark.
        let mut parts = trim(row.cell(0)).split([';', '\t']).skip(1);
        starts_like_number(row.cell(1)) && (row.is_quoted(0) || !parts.any(starts_like_number))
    };
    let start = head.find(is_pair)?;
    let is_wide = |it: &Candidate| {
        let has_same_separator = |start: &Candidate| start.row.separator == it.row.separator;
        it.row.filled_width() > 1 && start.as_ref().is_none_or(has_same_separator)
    };
    let first_wide = head.find(is_wide)?.map(|it| it.index);
    let first_wide = first_wide.filter(|&index| !head.lines[index].text.starts_with("sep="));
    if let Some(start) = start.filter(|it| first_wide.is_none_or(|index| index >= it.index)) {
        return Ok(start);
    }
    let [names, numbers] = words.map(|words| words[0]);
    let fix = format!("start it with the line {names},{numbers}");
    let Some(first) = head.lines.get(first_wide.unwrap_or(0)) else {
        return Err(Problem::new("it is empty", fix));
    };
    let text = quoted(trim(&first.text));
    let cause = format!(
        "{text} is neither a row with a number nor a header that names the {names} and {numbers} columns"
    );
    Err(Problem::new(cause, fix).at(first.line))
}

fn starts_like_number(cell: &str) -> bool {
    let digits = trim(cell).trim_start_matches(['-', '+', '.']);
    digits.starts_with(|it: char| it.is_ascii_digit())
}

/// Whether the row is a name and a number in one cell, such as `commit 10000`.
fn has_no_separator(row: &Splitter) -> bool {
    let words = row.cell(0).split([' ', '\t', ';', ',', '=', ':']);
    let words: Vec<_> = words.filter(|word| !word.is_empty()).take(4).collect();
    row.filled_width() == 1
        && matches!(words[..], [_, number] | [_, number, _] if starts_like_number(number))
}

/// A row may leave out cells at its end, as those of a triangular matrix do.
fn check_width(table: &Table) -> Result<(), Problem> {
    let has_header = !table.header.is_empty();
    if has_no_separator(&table.row) {
        let cause = format!("{} is one field", quoted(trim(table.row.cell(0))));
        Err(Problem::new(
            cause,
            "separate its fields as in the other rows",
        ))
    } else if has_header && table.row.filled_width() > table.width {
        Err(table.wrong_width("the header", table.width))
    } else {
        Ok(())
    }
}

/// Catches an unquoted comma in a number, where the row is not too wide for it.
fn check_number_is_whole(table: &Table, number_at: usize) -> Result<(), Problem> {
    let next = number_at + 1;
    let after = table.row.cell(next);
    let is_digits = !after.is_empty() && after.bytes().all(|byte| byte.is_ascii_digit());
    let is_unnamed = next >= table.header.len();
    let is_thousands = after.len() == 3 && after.starts_with('0');
    if table.row.separator == b',' && is_digits && (is_unnamed || is_thousands) {
        let joined = quoted(&[table.row.cell(number_at), after].join(","));
        return Err(Problem::new(
            format!("{joined} may be one number or two fields"),
            "write numbers without commas, and name every column in a header",
        ));
    }
    Ok(())
}

fn matrix(input: &mut Input) -> Result<Vec<(u64, Vec<String>)>, Problem> {
    let head = Head::read(input)?;
    // A row of figures could pass for a header, since a symmetric matrix repeats it in its first column.
    let may_be_header =
        |it: &Candidate| it.row.filled_width() > 1 && Number::parse(it.row.cell(0)).is_err();
    let names_the_next_row = |it: &Candidate| {
        let below = (it.index + 1..head.lines.len())
            .filter_map(|index| head.split(index, it.row.separator).ok()?)
            .find(|below| below.row.filled_width() > 0);
        below.is_some_and(|below| {
            let name = trim(below.row.cell(0)).to_lowercase();
            let mut names = it.row.filled_cells().skip(1);
            !name.is_empty() && names.any(|it| it.to_lowercase() == name)
        })
    };
    // A table whose first row is misnamed is read all the same, so that the caller can say so.
    let header = match head.find(|it| may_be_header(it) && names_the_next_row(it))? {
        None => head.find(may_be_header)?,
        found => found,
    };
    let Some(header) = header else {
        return Ok(Vec::new());
    };
    let header_line = head.lines[header.index].line;
    head.check_titles(&header, "row", |row| {
        row.filled_width() == header.row.filled_width()
            && row.filled_cells().skip(1).all(starts_like_number)
    })?;
    let mut table = Table::new(input, head, header, true, 1)?;
    let mut room = MAX_TABLE_BYTES;
    let mut rows = Vec::new();
    let mut next = Some(header_line);
    while let Some(line) = next {
        let mut read_row = || {
            check_width(&table)?;
            let cells = table.row.filled_cells().map(|it| keep(it, &mut room));
            let cells = cells.collect::<Result<Vec<_>, _>>()?;
            // Neither the header's corner nor a footnote is used.
            let unused = usize::from(rows.is_empty() || cells.len() == 1);
            cells[unused..]
                .iter()
                .try_for_each(|it| require_decoded(it))?;
            Ok(cells)
        };
        let cells = read_row().map_err(|problem: Problem| problem.at(line))?;
        rows.push((line, cells));
        next = table.advance()?;
    }
    Ok(rows)
}

/// Copies a cell, out of the bytes of `room` that are left.
fn keep(cell: &str, room: &mut usize) -> Result<String, Problem> {
    let too_large = || {
        let cause = format!(
            "the table is over the limit of {} MiB",
            MAX_TABLE_BYTES >> 20
        );
        Problem::new(cause, "leave out the rows that are not needed")
    };
    let bytes = size_of::<String>() + cell.len();
    *room = room.checked_sub(bytes).ok_or_else(too_large)?;
    Ok(trim(cell).nfc().collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_tables_stop_at_a_limit() {
        let mut text = &b"a,0\nb,1\nc,2\n"[..];
        let mut input = Input::open(&mut text).unwrap();
        let problem = list(&mut input, [&["name"], &["number"]], 100).unwrap_err();
        let message = problem.in_source("t").to_string();
        assert!(message.starts_with("t, line 3: the table is over the limit"));
    }
}
