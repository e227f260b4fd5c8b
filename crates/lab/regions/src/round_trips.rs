//! A table of round trips between regions.

use serde::{Deserialize, Serialize};

use crate::{Figures, RegionError};

/// Medians between six AWS regions (cloudping.co, July 2025; both directions averaged).
const BUILT_IN: &str = include_str!("aws.csv");
const MAX_REGIONS: usize = 256;
const MAX_ROUND_TRIP_MS: f64 = 60_000.0;

/// Named regions, and the round trip between each two. It is the same in both directions.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RoundTrips {
    names: Vec<String>,
    round_trips_us: Vec<Vec<u32>>,
}

impl RoundTrips {
    pub fn built_in() -> Self {
        let cells = |line: &str| line.split(',').map(str::to_owned).collect();
        let rows = (1..).zip(BUILT_IN.lines().map(cells));
        Self::from_rows(rows).expect("the built-in table is sound")
    }

    /// Reads a square table of milliseconds, given as each row's line number and cells. Its header
    /// and its first column name the regions. The two directions of a pair are averaged, and one
    /// may be left empty or 0.
    pub fn from_rows(
        rows: impl IntoIterator<Item = (u64, Vec<String>)>,
    ) -> Result<Self, RegionError> {
        // A title or a footnote has one cell.
        let mut rows = rows.into_iter().filter(|(_, cells)| cells.len() > 1);
        let (_, header) = rows.next().ok_or_else(|| {
            RegionError("it has no header such as region,tokyo,paris above its round trips".into())
        })?;
        let names = header[1..].to_vec();
        check_names(&names)?;
        let rows = Vec::from_iter(rows);
        let cells = rows.iter().flat_map(|(_, cells)| &cells[1..]);
        let figures = Figures::among(cells.map(|cell| without_unit(cell)));
        let mut given = vec![None; names.len()];
        for (line, cells) in rows {
            let refuse = |cause: String| RegionError(format!("line {line}: {cause}"));
            let region = position(&names, &cells[0]).map_err(|cause| refuse(cause.0))?;
            if cells.len() > header.len() {
                return Err(refuse("it has more cells than the header".into()));
            }
            let row: Result<Vec<_>, _> = cells[1..]
                .iter()
                .map(|cell| microseconds(cell, figures))
                .collect();
            if given[region].replace(row.map_err(refuse)?).is_some() {
                return Err(refuse(format!("{:?} has a row already", names[region])));
            }
        }
        let cell = |from: usize, to: usize| *given[from].as_ref()?.get(to)?;
        let pair = |from: usize, to: usize| match (cell(from, to), cell(to, from)) {
            // A matrix that is filled on one side of its diagonal often has zeros on the other.
            (Some(only), Some(0)) | (Some(0), Some(only)) => Ok(only),
            (Some(there), Some(back)) => Ok(u32::midpoint(there, back)),
            (Some(only), None) | (None, Some(only)) => Ok(only),
            (None, None) if from == to && given[from].is_some() => Ok(0),
            (None, None) => Err(RegionError(format!(
                "it has no round trip between {:?} and {:?}",
                names[from], names[to]
            ))),
        };
        let row = |from| (0..names.len()).map(|to| pair(from, to)).collect();
        Ok(Self {
            round_trips_us: (0..names.len()).map(row).collect::<Result<_, _>>()?,
            names,
        })
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The table of these regions alone, in this order.
    pub fn select(&self, names: &[impl AsRef<str>]) -> Result<Self, RegionError> {
        let chosen = names.iter().map(|name| self.position(name.as_ref()));
        let chosen: Vec<_> = chosen.collect::<Result<_, _>>()?;
        let row =
            |from: &usize| Vec::from_iter(chosen.iter().map(|to| self.between_us(*from, *to)));
        let table = Self {
            names: chosen
                .iter()
                .map(|each| self.names[*each].clone())
                .collect(),
            round_trips_us: chosen.iter().map(row).collect(),
        };
        table.check().map(|()| table)
    }

    pub(crate) fn position(&self, name: &str) -> Result<usize, RegionError> {
        position(&self.names, name)
    }

    pub(crate) fn between_us(&self, from: usize, to: usize) -> u32 {
        self.round_trips_us[from][to]
    }

    /// Refuses a table that was edited out of shape after it was saved.
    pub(crate) fn check(&self) -> Result<(), RegionError> {
        check_names(&self.names)?;
        let size = self.names.len();
        let rows = &self.round_trips_us;
        let is_bounded = |us: &u32| f64::from(*us) <= MAX_ROUND_TRIP_MS * 1e3;
        let is_sound = |row: &Vec<u32>| row.len() == size && row.iter().all(is_bounded);
        if rows.len() != size || !rows.iter().all(is_sound) {
            return Err(RegionError(format!(
                "{size} regions need {size} rows of {size} round trips, each at most a minute"
            )));
        }
        Ok(())
    }
}

fn check_names(names: &[String]) -> Result<(), RegionError> {
    if !(1..=MAX_REGIONS).contains(&names.len()) {
        return Err(RegionError(format!("expected 1 to {MAX_REGIONS} regions")));
    }
    for (index, name) in names.iter().enumerate() {
        if name.is_empty() {
            return Err(RegionError(format!("region {} has no name", index + 1)));
        }
        if position(names, name) != Ok(index) {
            return Err(RegionError(format!("{name:?} is named twice")));
        }
    }
    Ok(())
}

fn position(names: &[String], name: &str) -> Result<usize, RegionError> {
    let wanted = name.trim().to_lowercase();
    let found = names.iter().position(|each| each.to_lowercase() == wanted);
    found.ok_or_else(|| {
        let known = names.join(", ");
        RegionError(format!("{name:?} is not among the regions {known}"))
    })
}

/// `None` for a cell that gives no figure.
fn microseconds(cell: &str, figures: Figures) -> Result<Option<u32>, String> {
    if matches!(cell, "" | "-" | "\u{2013}" | "\u{2014}") {
        return Ok(None);
    }
    let ms = figures.read(without_unit(cell), MAX_ROUND_TRIP_MS)?;
    Ok(Some((ms * 1e3).round() as u32))
}

fn without_unit(cell: &str) -> &str {
    cell.trim_end_matches("ms").trim_end()
}
