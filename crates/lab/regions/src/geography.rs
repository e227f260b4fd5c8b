//! Which region each node is in.

use std::{fmt, str::FromStr, time::Duration};

use proxima_ledger::{ShardId, ValidatorIndex};
use serde::{Deserialize, Serialize};

use crate::{
    distances::Distances,
    names::{RegionError, position},
    round_trips::RoundTrips,
};

/// How validators are dealt out to the regions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Layout {
    /// Each shard sits in one region, and the shards take the regions in turn.
    #[default]
    Shard,
    /// Each shard's validators take the regions in turn, starting one further for each shard.
    Spread,
}

/// One end of a link. All coordinator replicas are in one region.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Site {
    Validator(ShardId, ValidatorIndex),
    Coordinator,
}

/// A network's nodes, placed in regions.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Geography {
    table: Distances,
    layout: Layout,
    /// The validators use this many of the table's first regions. One more may be there for the
    /// coordinator alone.
    validator_regions: usize,
    coordinator: usize,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Unchecked {
    table: Distances,
    layout: Layout,
    validator_regions: usize,
    coordinator: usize,
}

impl Geography {
    /// Puts the validators into `regions` of the table. The coordinator may be in any region of the
    /// table, and by default is in the validators' first.
    pub fn new(
        table: &RoundTrips,
        regions: &[impl AsRef<str>],
        layout: Layout,
        coordinator: Option<&str>,
    ) -> Result<Self, RegionError> {
        let mut used = table.select(regions)?;
        if let Some(outside) = coordinator.filter(|name| position(&used.names, name).is_err()) {
            let names = regions.iter().map(AsRef::as_ref).chain([outside]);
            used = table.select(&Vec::from_iter(names))?;
        }
        Ok(Self {
            coordinator: coordinator.map_or(Ok(0), |name| position(&used.names, name))?,
            table: used,
            layout,
            validator_regions: regions.len(),
        })
    }

    /// The names of the regions that validators are in.
    pub fn validator_regions(&self) -> &[String] {
        &self.table.names[..self.validator_regions]
    }

    pub fn coordinator_region(&self) -> &str {
        &self.table.names[self.coordinator]
    }

    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// One way: half of the round trip.
    pub fn delay(&self, from: Site, to: Site) -> Duration {
        let round_trip_us = self.table.round_trips_us[self.region(from)][self.region(to)];
        Duration::from_micros((round_trip_us / 2).into())
    }

    /// Such as "north to east 60 ms; 2 to 3 ms within a region". Many regions get only a range.
    pub fn round_trips_in_words(&self) -> String {
        self.table.in_words()
    }

    fn region(&self, site: Site) -> usize {
        let turn = match (site, self.layout) {
            (Site::Coordinator, _) => return self.coordinator,
            (Site::Validator(shard, _), Layout::Shard) => usize::from(shard.0),
            (Site::Validator(shard, index), Layout::Spread) => {
                usize::from(shard.0) + index.0 as usize
            }
        };
        turn % self.validator_regions
    }
}

impl TryFrom<Unchecked> for Geography {
    type Error = RegionError;

    fn try_from(saved: Unchecked) -> Result<Self, RegionError> {
        saved.table.check()?;
        let size = saved.table.names.len();
        if !(1..=size).contains(&saved.validator_regions) || saved.coordinator >= size {
            let cause = format!("it places nodes outside its {size} regions");
            return Err(RegionError(cause));
        }
        Ok(Self {
            table: saved.table,
            layout: saved.layout,
            validator_regions: saved.validator_regions,
            coordinator: saved.coordinator,
        })
    }
}

impl fmt::Display for Geography {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let how = match self.layout {
            Layout::Shard => "each shard in one of",
            Layout::Spread => "each shard spread over",
        };
        let regions = self.validator_regions().join(", ");
        let coordinator = self.coordinator_region();
        write!(
            formatter,
            "{how} {regions}, and the coordinator in {coordinator}"
        )
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Shard => "shard",
            Self::Spread => "spread",
        })
    }
}

impl FromStr for Layout {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.to_ascii_lowercase().as_str() {
            "shard" => Ok(Self::Shard),
            "spread" => Ok(Self::Spread),
            _ => Err("expected shard or spread"),
        }
    }
}
