//! Reads a user's table of round trips, one direction a cell.

use std::{cmp::Reverse, collections::HashSet, ops::RangeInclusive};

use crate::{
    distances::{MAX_ROUND_TRIP, ms},
    figures::Figures,
    names::{MAX_REGIONS, RegionError, check_names, find},
    unit::TimeUnit,
};

/// What people and programs write where they have no figure, in lower case.
const PLACEHOLDERS: [&str; 16] = [
    "", "-", "--", "\u{2013}", "\u{2014}", "?", "x", "n/a", "#n/a", "na", "<na>", "nan", "null",
    "none", "\\n", "timeout",
];
/// Unless its longest round trip is within this, a table with no unit may be in seconds or microseconds.
const LIKELY_LONGEST_US: RangeInclusive<u32> = 1_000..=10_000_000;

/// A row's line, and its cells.
type Row = (u64, Vec<String>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Matrix {
    /// The regions of the header, and then those that have only a row.
    pub names: Vec<String>,
    /// How many of the names are the header's.
    pub columns: usize,
    /// Each region's row, if it has one: its line, and the microseconds in each column.
    pub rows: Vec<Option<(u64, Vec<Option<u32>>)>>,
}

impl Matrix {
    pub fn read(lines: impl IntoIterator<Item = Row>) -> Result<Self, RegionError> {
        let mut titles = Vec::from_iter(lines);
        let start = titles.iter().position(|(_, cells)| cells.len() > 1);
        let start = start.ok_or_else(|| {
            RegionError("it has no header such as region,tokyo,paris above its round trips".into())
        })?;
        let mut body = titles.split_off(start);
        keep_names_and_figures(&mut body);
        let (header_line, header) = body.remove(0);
        let corner_unit = TimeUnit::mentioned_in(&header[0]);
        let headings = header[1..].iter().map(|cell| name_and_unit(cell));
        let (names, units): (Vec<_>, Vec<_>) = headings
            .map(|(name, unit)| (name.to_owned(), unit.or(corner_unit)))
            .unzip();
        check_names(&names).map_err(|cause| at(header_line, cause))?;
        let (rows, footnotes): (Vec<_>, Vec<_>) = body.into_iter().partition(|(_, cells)| {
            let is_region = |name: &String| find(&names, name_and_unit(name).0).is_some();
            cells.first().is_some_and(is_region) || cells.iter().skip(1).any(|it| !it.is_empty())
        });
        check_widths(&names, &rows)?;

        let cells = rows
            .iter()
            .flat_map(|(line, cells)| cells[1..].iter().map(|it| (*line, &**it)));
        let remarks = titles.iter().chain(&footnotes);
        let remarks = remarks.filter_map(|(line, cells)| Some((*line, &**cells.first()?)));
        let figures =
            Figures::among(cells.clone(), remarks, TimeUnit::MILLISECONDS).allowing_ping();
        let mut matrix = Self {
            columns: names.len(),
            rows: vec![None; names.len()],
            names,
        };
        for (line, cells) in &rows {
            let read = |(cell, unit): (&String, _)| microseconds(cell, unit, figures);
            let row = cells[1..].iter().zip(units.iter().copied()).map(read);
            let row = row
                .collect::<Result<_, _>>()
                .map_err(|cause| at(*line, cause))?;
            matrix.add(*line, name_and_unit(&cells[0]).0, row)?;
        }
        let has_unit = |(_, cell)| TimeUnit::split_from(cell).1.is_some();
        if units.iter().all(Option::is_none) && !cells.clone().any(has_unit) {
            matrix.check_scale()?;
        }
        Ok(matrix)
    }

    /// The cell in one region's row and another's column.
    pub fn cell(&self, from: usize, to: usize) -> Option<u32> {
        *self.rows[from].as_ref()?.1.get(to)?
    }

    pub fn line_of(&self, region: usize) -> Option<u64> {
        self.rows[region].as_ref().map(|(line, _)| *line)
    }

    fn add(&mut self, line: u64, name: &str, row: Vec<Option<u32>>) -> Result<(), RegionError> {
        match find(&self.names, name) {
            Some(region) if self.rows[region].is_some() => {
                return Err(at(line, format!("{name:?} has a row already")));
            }
            Some(region) => self.rows[region] = Some((line, row)),
            None if name.is_empty() => return Err(at(line, "the row names no region")),
            None if self.names.len() == MAX_REGIONS => {
                return Err(at(line, format!("expected at most {MAX_REGIONS} regions")));
            }
            None => {
                self.names.push(name.to_owned());
                self.rows.push(Some((line, row)));
            }
        }
        Ok(())
    }

    fn check_scale(&self) -> Result<(), RegionError> {
        let rows = self.rows.iter().flatten();
        let cells = rows.flat_map(|(line, row)| row.iter().flatten().map(move |us| (*us, *line)));
        match cells.max() {
            Some((us, line)) if us > 0 && !LIKELY_LONGEST_US.contains(&us) => Err(at(
                line,
                format!(
                    "the longest round trip is {}, which may not be in milliseconds; name the unit \
                     in the header's first cell, as in \"region (ms)\", with s, ms or us",
                    ms(us)
                ),
            )),
            _ => Ok(()),
        }
    }
}

/// Brings the column that names the rows to the front, and drops columns of notes and a data frame's
/// index. The first of `rows` is the header.
fn keep_names_and_figures(rows: &mut [Row]) {
    let header = rows[0].1.clone();
    let column = |at: usize| rows[1..].iter().filter_map(move |(_, cells)| cells.get(at));
    let headings = HashSet::<_>::from_iter(header.iter().map(|it| it.to_lowercase()));
    let names_in = |at: usize| {
        let names = column(at).filter(|it| !it.is_empty());
        names
            .filter(|it| headings.contains(&it.to_lowercase()))
            .count()
    };
    let has_digits_first =
        |cell: &String| cell.starts_with(|it: char| it.is_ascii_digit() || it == '.');
    let is_words =
        |at: usize| !column(at).any(has_digits_first) && !column(at).all(|it| is_placeholder(it));
    let of_names = (0..header.len()).filter(|&at| at == 0 || is_words(at));
    let names_at = of_names
        .max_by_key(|&at| (names_in(at), Reverse(at)))
        .unwrap_or(0);
    let has_row =
        |at: usize| column(names_at).any(|it| it.to_lowercase() == header[at].to_lowercase());
    let is_dropped = |at: usize| at == 0 && header[0].is_empty() || is_words(at) && !has_row(at);
    let figures = (0..header.len()).filter(|&at| at != names_at && !is_dropped(at));
    let kept = Vec::from_iter([names_at].into_iter().chain(figures));
    for (index, (_, cells)) in rows.iter_mut().enumerate() {
        // A footnote stays as it is, and so does a row that is refused for its width.
        let is_named = cells.get(names_at).is_some_and(|it| !it.is_empty());
        if (index == 0 || is_named) && cells.len() <= header.len() {
            *cells = kept
                .iter()
                .filter_map(|&at| cells.get(at).cloned())
                .collect();
        }
    }
}

fn is_placeholder(cell: &str) -> bool {
    PLACEHOLDERS.contains(&&*cell.to_lowercase())
}

/// In a short row nothing shows which cell is missing, unless all rows end at the diagonal, or all
/// just before it.
fn check_widths(names: &[String], rows: &[Row]) -> Result<(), RegionError> {
    let is_lower_triangle = |with_diagonal: usize| {
        rows.iter().all(|(_, cells)| {
            let column = find(names, name_and_unit(&cells[0]).0);
            column.is_some_and(|column| cells.len() - 1 == column + with_diagonal)
        })
    };
    let width = names.len() + 1;
    match rows
        .iter()
        .find(|(_, cells)| cells.len() > 1 && cells.len() != width)
    {
        Some((line, cells)) if !is_lower_triangle(0) && !is_lower_triangle(1) => Err(at(
            *line,
            format!(
                "it has {} cells where the header has {width}; keep an empty cell for each missing figure",
                cells.len()
            ),
        )),
        _ => Ok(()),
    }
}

/// Takes the unit off a name such as "Tokyo (ms)". "Virginia (US)" keeps its brackets.
fn name_and_unit(cell: &str) -> (&str, Option<TimeUnit>) {
    let split = || {
        let (name, unit) = cell.strip_suffix([')', ']'])?.rsplit_once(['(', '['])?;
        let unit = TimeUnit::named(unit).filter(|_| !unit.contains(char::is_uppercase))?;
        Some((name.trim_end(), Some(unit)))
    };
    split().unwrap_or((cell, None))
}

/// `None` for a cell that gives no figure.
fn microseconds(
    cell: &str,
    unit: Option<TimeUnit>,
    figures: Figures,
) -> Result<Option<u32>, String> {
    if is_placeholder(cell) {
        return Ok(None);
    }
    let time = figures.read(cell, unit, MAX_ROUND_TRIP)?;
    Ok(Some(((time.as_nanos() + 500) / 1_000) as u32))
}

fn at(line: u64, cause: impl std::fmt::Display) -> RegionError {
    RegionError(format!("line {line}: {cause}"))
}
