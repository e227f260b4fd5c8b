//! Tables that are not traces, read whole and left as text: lists of names with a number each, and
//! matrices. Their cells are trimmed and in Unicode NFC.

use std::path::Path;

use unicode_normalization::UnicodeNormalization;

use crate::amount::Number;
use crate::cell::{starts_like_number, trim};
use crate::delimited::Splitter;
use crate::error::{Problem, TraceError, quoted};
use crate::input::{Input, open_file, require_decoded};
use crate::table::{Candidate, Head, Table};

/// The most memory that a table's cells may take.
const MAX_TABLE_BYTES: usize = 1 << 30;

/// Columns that hold words, so that a row may leave them out, and a bare number in one is a slip.
const PROSE: ColumnWords = ColumnWords {
    usual: &[
        "meaning",
        "note",
        "comment",
        "description",
        "remark",
        "unit",
    ],
    vague: &[],
};

/// The words, in lower case, by which a header may name a column.
#[derive(Clone, Copy, Debug)]
pub struct ColumnWords<'a> {
    /// Messages use the first.
    pub usual: &'a [&'a str],
    /// These give way to the usual ones, as `name` does to `address`.
    pub vague: &'a [&'a str],
}

impl ColumnWords<'_> {
    /// How far `name` is from naming the column. A bare word beats a name that only has the word in
    /// it, as `shard` does `shard_hash`.
    fn distance(self, name: &str) -> Option<usize> {
        let name = name.to_lowercase();
        let has = |word: &&str| {
            let mut parts = name.split(|it: char| !it.is_alphanumeric());
            // `shardid` names a shard, but `user` is not `us`.
            parts.any(|part| part == *word || word.len() > 3 && part.starts_with(word))
        };
        let tiers = [self.usual, self.vague];
        let bare = tiers.iter().position(|words| words.contains(&&*name));
        bare.or_else(|| Some(tiers.len() + tiers.iter().position(|words| words.iter().any(has))?))
    }
}

/// A table of names and their numbers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct List {
    /// Each line above the table, and its text.
    pub titles: Vec<(u64, String)>,
    /// What the header calls the names and the numbers, if there is a header.
    pub columns: Option<[String; 2]>,
    pub rows: Vec<ListRow>,
}

/// A row of a list.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ListRow {
    /// The line on which the row starts, counted from 1.
    pub line: u64,
    pub name: String,
    /// Empty if the row has none, as a footnote does.
    pub number: String,
    /// Where the number's unit may be: in the column named `unit`, or else in the next cell.
    pub beside: String,
}

/// Reads a table of names and their numbers. These are its first two columns, unless a header names
/// them among others.
pub fn read_list(
    path: impl AsRef<Path>,
    names: ColumnWords,
    numbers: ColumnWords,
) -> Result<List, TraceError> {
    read_file(path.as_ref(), |input| {
        list(input, [names, numbers], MAX_TABLE_BYTES)
    })
}

/// Reads a table whose header and first column have the same names. It gives each title as one
/// cell, then the header, and then each row with no more cells than the header. Each has its line.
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

fn list(input: &mut Input, words: [ColumnWords; 2], mut room: usize) -> Result<List, Problem> {
    let head = Head::read(input)?;
    let header = find_header(&head, words)?;
    let has_header = header.is_some();
    let (start, [name_at, number_at]) = match header {
        Some(header) => {
            let line = head.lines[header.index].line;
            let positions = columns(&header.row, words).map_err(|it| it.at(line))?;
            (header, positions)
        }
        None => (first_row_without_header(&head, words)?, [0, 1]),
    };
    head.check_titles(&start, "row", |row| {
        has_no_separator(row) && !has_header
            || !trim(row.cell(name_at)).is_empty() && Number::parse(row.cell(number_at)).is_ok()
    })?;
    let titles = titles(&head, &start);
    let mut table = Table::new(input, head, start, has_header, number_at)?;
    let is_unit = |name: &String| ["unit", "units"].contains(&&*name.to_lowercase());
    let unit_at = table.header.iter().position(is_unit);
    let mut rows = Vec::new();
    while let Some(line) = table.advance()? {
        let mut read_row = || {
            check_width(&table)?;
            check_no_cell_is_missing(&table)?;
            check_number_is_whole(&table, number_at)?;
            // A footnote is in the first column, whichever that is.
            let is_footnote = table.row.filled_width() == 1 && number_at > 0;
            let name = keep(
                table.row.cell(if is_footnote { 0 } else { name_at }),
                &mut room,
            )?;
            let number = keep(table.row.cell(number_at), &mut room)?;
            if !number.is_empty() {
                require_decoded(&name)?;
                require_decoded(&number)?;
            }
            let beside = keep(table.row.cell(unit_at.unwrap_or(number_at + 1)), &mut room)?;
            Ok(ListRow {
                line,
                name,
                number,
                beside,
            })
        };
        rows.push(read_row().map_err(|problem: Problem| problem.at(line))?);
    }
    let columns = has_header.then(|| [name_at, number_at].map(|it| table.header[it].clone()));
    Ok(List {
        titles,
        columns,
        rows,
    })
}

fn titles(head: &Head, start: &Candidate) -> Vec<(u64, String)> {
    let titles = head.lines[..start.index].iter();
    Vec::from_iter(titles.map(|it| (it.line, trim(&it.text).to_owned())))
}

/// The line that names both columns best, since a title may have their words in it too.
fn find_header(head: &Head, words: [ColumnWords; 2]) -> Result<Option<Candidate>, Problem> {
    let distance = |row: &Splitter| {
        let [names, numbers] = nearest_columns(row, words)?;
        (!row.cells().any(starts_like_number)).then_some(names.0 + numbers.0)
    };
    let mut distances = Vec::new();
    head.find(|it| {
        distances.extend(distance(&it.row));
        false
    })?;
    let least = distances.into_iter().min();
    head.find(|it| least.is_some() && distance(&it.row) == least)
}

/// For the names and for the numbers: the least distance, and the columns that are at it.
fn nearest_columns(row: &Splitter, words: [ColumnWords; 2]) -> Option<[(usize, Vec<usize>); 2]> {
    let nearest = |words: ColumnWords, taken: &[usize]| {
        let free = (0..row.width()).filter(|position| !taken.contains(position));
        let distance = |position: &usize| words.distance(trim(row.cell(*position)));
        let least = free.clone().filter_map(|it| distance(&it)).min()?;
        Some((
            least,
            Vec::from_iter(free.filter(|it| distance(it) == Some(least))),
        ))
    };
    let numbers = nearest(words[1], &[])?;
    Some([nearest(words[0], &numbers.1)?, numbers])
}

fn columns(header: &Splitter, words: [ColumnWords; 2]) -> Result<[usize; 2], Problem> {
    let nearest = nearest_columns(header, words).expect("the header was found by its columns");
    for ((_, positions), words) in nearest.iter().zip(words) {
        if let [first, second, ..] = positions[..] {
            let [first, second] = [first, second].map(|it| quoted(trim(header.cell(it))));
            let word = words.usual[0];
            return Err(Problem::new(
                format!("both {first} and {second} could be the {word} column"),
                "rename or remove one of them",
            ));
        }
    }
    Ok(nearest.map(|(_, positions)| positions[0]))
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
    let [names, numbers] = words.map(|words| words.usual[0]);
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

/// Whether the row is a name and a number in one cell, such as `commit 10000` or `commit;10;a note`.
fn has_no_separator(row: &Splitter) -> bool {
    let words = row.cell(0).split([' ', '\t', ';', ',', '=', ':']);
    let words: Vec<_> = words.filter(|word| !word.is_empty()).take(4).collect();
    let second_field = row.cell(0).split(['\t', ';', '|', '=']).nth(1);
    row.filled_width() == 1
        && (matches!(words[..], [_, number] | [_, number, _] if starts_like_number(number))
            || second_field.is_some_and(starts_like_number))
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

/// In a list's short row nothing shows which cell is missing, unless only prose would follow.
fn check_no_cell_is_missing(table: &Table) -> Result<(), Problem> {
    let mut missing = table.header.iter().skip(table.row.width());
    if table.row.width() > 1 && !missing.all(|name| PROSE.distance(name).is_some()) {
        return Err(table.wrong_width("the header", table.header.len()));
    }
    Ok(())
}

/// Catches an unquoted comma in a number, where the row is not too wide for it.
fn check_number_is_whole(table: &Table, number_at: usize) -> Result<(), Problem> {
    let (row, next) = (&table.row, number_at + 1);
    let after = row.cell(next);
    let digits = after.trim_end_matches(char::is_alphabetic).trim_end();
    let is_number =
        digits.starts_with(|it: char| it.is_ascii_digit()) && digits.parse::<f64>().is_ok();
    let has_no_place = (table.header.get(next)).is_none_or(|name| PROSE.distance(name).is_some());
    let is_thousands = digits.len() == 3 && digits.starts_with('0') && !digits.contains('.');
    let is_suspect = has_no_place || is_thousands || row.width() > table.width;
    let is_quoted = row.is_quoted(number_at) || row.is_quoted(next);
    if row.separator == b',' && is_number && is_suspect && !is_quoted {
        let joined = quoted(&[row.cell(number_at), after].join(","));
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
    let titles = titles(&head, &header).into_iter();
    let mut rows = Vec::from_iter(titles.map(|(line, text)| (line, vec![text])));
    let mut table = Table::new(input, head, header, true, 1)?;
    let mut room = MAX_TABLE_BYTES;
    let mut next = Some(header_line);
    while let Some(line) = next {
        let mut read_row = || {
            check_width(&table)?;
            if table.row.filled_width() > table.header.len() {
                return Err(table.wrong_width("the header", table.header.len()));
            }
            let cells = table.row.cells().take(table.header.len());
            let cells = cells.map(|it| keep(it, &mut room));
            let cells = cells.collect::<Result<Vec<_>, _>>()?;
            // Neither the header's corner nor a footnote is used.
            let unused = usize::from(line == header_line || table.row.filled_width() == 1);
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
        let problem = list(&mut input, [PROSE; 2], 160).unwrap_err();
        let message = problem.in_source("t").to_string();
        assert!(message.starts_with("t, line 3: the table is over the limit"));
    }
}
