//! The round trips between a network's regions, as its nodes store them.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::names::{RegionError, check_names};

pub(crate) const MAX_ROUND_TRIP: Duration = Duration::from_secs(60);
/// Up to so many regions, every pair is spelled out.
const MAX_SPELLED_REGIONS: usize = 6;

/// Named regions, and the round trip between each two. It is the same in both directions.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Distances {
    pub names: Vec<String>,
    pub round_trips_us: Vec<Vec<u32>>,
}

impl Distances {
    /// Refuses a table that was edited out of shape after it was saved.
    pub fn check(&self) -> Result<(), RegionError> {
        check_names(&self.names)?;
        let size = self.names.len();
        let rows = &self.round_trips_us;
        let is_bounded = |us: &u32| u128::from(*us) <= MAX_ROUND_TRIP.as_micros();
        let is_sound = |row: &Vec<u32>| row.len() == size && row.iter().all(is_bounded);
        if rows.len() != size || !rows.iter().all(is_sound) {
            return Err(RegionError(format!(
                "{size} regions need {size} rows of {size} round trips, each at most a minute"
            )));
        }
        Ok(())
    }

    pub fn in_words(&self) -> String {
        let (names, size) = (&self.names, self.names.len());
        let between = |(from, to): (usize, usize)| self.round_trips_us[from][to];
        let pairs = (0..size).flat_map(|from| (from + 1..size).map(move |to| (from, to)));
        let within = range_ms((0..size).map(|each| between((each, each))));
        if size == 1 {
            return format!("{within} within {}", names[0]);
        }
        let apart = if size > MAX_SPELLED_REGIONS {
            format!("{} between {size} regions", range_ms(pairs.map(between)))
        } else {
            let spell = |(from, to): (usize, usize)| {
                format!(
                    "{} to {} {} ms",
                    names[from],
                    names[to],
                    ms(between((from, to)))
                )
            };
            Vec::from_iter(pairs.map(spell)).join(", ")
        };
        format!("{apart}; {within} within a region")
    }
}

pub(crate) fn ms(us: u32) -> f64 {
    f64::from(us) / 1e3
}

fn range_ms(times_us: impl Iterator<Item = u32> + Clone) -> String {
    let [least, most] = [times_us.clone().min(), times_us.max()].map(|us| ms(us.unwrap_or(0)));
    if least == most {
        format!("{most} ms")
    } else {
        format!("{least} to {most} ms")
    }
}
