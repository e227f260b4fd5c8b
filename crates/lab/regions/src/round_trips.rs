//! A table of round trips between regions, and which of its regions can be used together.

use std::cmp::Reverse;

use crate::{
    distances::{Distances, ms},
    gaps::largest_without_gaps,
    matrix::Matrix,
    names::{self, RegionError, check_names, position},
};

/// Medians between six AWS regions (cloudping.co, July 2025; both directions averaged).
const BUILT_IN: &str = include_str!("aws.csv");
/// If one direction is over so many times the other, one is a slip or stands for "unknown", as 9999 may.
const MAX_ASYMMETRY: u32 = 10;

/// Named regions, and the round trips that are known between them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RoundTrips(Matrix);

/// Why two regions have no round trip.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Gap {
    Missing,
    Disagreement([u32; 2]),
}

impl RoundTrips {
    pub fn built_in() -> Self {
        let cells = |line: &str| line.split(',').map(str::to_owned).collect();
        let rows = (1..).zip(BUILT_IN.lines().map(cells));
        Self::from_rows(rows).expect("the built-in table is sound")
    }

    /// Reads a table, given as each row's line number and cells. Its header and its first column
    /// name the regions, and a title or a footnote has one cell. Times are in milliseconds unless
    /// the table names another unit.
    pub fn from_rows(
        rows: impl IntoIterator<Item = (u64, Vec<String>)>,
    ) -> Result<Self, RegionError> {
        Matrix::read(rows).map(Self)
    }

    pub fn names(&self) -> &[String] {
        &self.0.names
    }

    /// The regions in a list, which joins them by commas or plus signs, as the table spells them.
    pub fn named_in(&self, list: &str) -> Result<Vec<String>, RegionError> {
        let names = names::split(self.names(), list);
        self.select(&names).map(|distances| distances.names)
    }

    /// All of the regions. Each needs a row and a column, or a column of means would pass for one.
    pub fn all(&self) -> Result<Vec<String>, RegionError> {
        let (whole, halves): (Vec<_>, Vec<_>) =
            (0..self.names().len()).partition(|&it| self.is_whole(it));
        let lack = |region: usize| match self.0.line_of(region) {
            Some(line) => format!("line {line}: {:?} has no column", self.names()[region]),
            None => format!("{:?} has no row", self.names()[region]),
        };
        let mut faults = Vec::from_iter(halves.into_iter().map(lack));
        faults.extend(self.gaps_among(&whole));
        if faults.is_empty() {
            return Ok(self.names().to_vec());
        }
        Err(RegionError(faults.join("; ")))
    }

    /// The most regions that have a row, a column and all of their round trips.
    pub fn largest_complete_set(&self) -> Vec<&str> {
        let all = 0..self.names().len();
        let row = |from| Vec::from_iter(all.clone().map(|to| self.between_us(from, to).is_err()));
        let is_gap = Vec::from_iter(all.clone().map(row));
        let whole = all.filter(|&it| self.is_whole(it)).collect();
        let regions = largest_without_gaps(whole, &is_gap).into_iter();
        regions.map(|it| self.names()[it].as_str()).collect()
    }

    /// The table of these regions alone, in this order.
    pub(crate) fn select(&self, names: &[impl AsRef<str>]) -> Result<Distances, RegionError> {
        let chosen = names
            .iter()
            .map(|name| position(self.names(), name.as_ref()));
        let chosen: Vec<_> = chosen.collect::<Result<_, _>>()?;
        let names = Vec::from_iter(chosen.iter().map(|&it| self.names()[it].clone()));
        check_names(&names)?;
        let row = |&from: &usize| chosen.iter().map(|&to| self.between_us(from, to)).collect();
        let rows = chosen.iter().map(row).collect::<Result<_, Gap>>();
        let round_trips_us = rows.map_err(|_| RegionError(self.gaps_among(&chosen).join("; ")))?;
        Ok(Distances {
            names,
            round_trips_us,
        })
    }

    fn is_whole(&self, region: usize) -> bool {
        region < self.0.columns && self.0.line_of(region).is_some()
    }

    /// The mean of the two directions, or the one that is given.
    fn between_us(&self, from: usize, to: usize) -> Result<u32, Gap> {
        if from == to {
            return Ok(self.0.cell(from, to).unwrap_or(0));
        }
        // Matrices are filled with zeros where they have no figure, as on one side of the diagonal.
        let given = |from, to| self.0.cell(from, to).filter(|&us| us > 0);
        match (given(from, to), given(to, from)) {
            (Some(there), Some(back)) if there.max(back) > MAX_ASYMMETRY * there.min(back) => {
                Err(Gap::Disagreement([there, back]))
            }
            (Some(there), Some(back)) => Ok(u32::midpoint(there, back)),
            (there, back) => there.or(back).ok_or(Gap::Missing),
        }
    }

    /// Every gap in words, under whichever of its two regions has more of them.
    fn gaps_among(&self, regions: &[usize]) -> Vec<String> {
        let gaps_of = |from| {
            regions
                .iter()
                .filter(|&&to| self.between_us(from, to).is_err())
                .count()
        };
        let mut ranked = regions.to_vec();
        ranked.sort_by_cached_key(|&region| Reverse(gaps_of(region)));
        let mut faults = Vec::new();
        for (rank, &from) in ranked.iter().enumerate() {
            let line = self.0.line_of(from).map(|line| format!("line {line}: "));
            let subject = format!("{}{:?}", line.unwrap_or_default(), self.names()[from]);
            let mut missing = Vec::new();
            for &to in &ranked[rank + 1..] {
                let other = format!("{:?}", self.names()[to]);
                match self.between_us(from, to) {
                    Ok(_) => {}
                    Err(Gap::Missing) => missing.push(other),
                    Err(Gap::Disagreement(times_us)) => {
                        let [there, back] = times_us.map(ms);
                        faults.push(format!(
                            "{subject} has {there} ms to {other}, whose row has {back}"
                        ));
                    }
                }
            }
            if !missing.is_empty() {
                let others = missing.join(" or ");
                faults.push(format!("{subject} has no round trip above 0 to {others}"));
            }
        }
        faults
    }
}
