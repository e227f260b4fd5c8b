//! The flags that place a network in regions.

use std::path::Path;

use clap::Args;
use proxima_regions::{Geography, Layout, RoundTrips};
use proxima_trace::read_matrix;

use crate::exit::Usage;

#[derive(Args, Clone)]
#[command(next_help_heading = "Regions")]
pub struct RegionFlags {
    /// Delay every link as between these regions: names from us-east-1, us-west-2, eu-central-1,
    /// ap-northeast-1, ap-southeast-1 and sa-east-1; a count of them; all; or a CSV file of round
    /// trips in ms
    #[arg(long, value_name = "A,B,…|FILE", value_parser = Regions::parse)]
    pub regions: Option<Regions>,
    /// shard puts each shard in one region; spread deals each shard's validators out over all
    /// [default: shard]
    #[arg(long, value_name = "LAYOUT")]
    pub region_layout: Option<Layout>,
    /// Where the coordinator is [default: the first region]
    #[arg(long, value_name = "NAME")]
    coordinator_region: Option<String>,
}

/// A table of round trips, and those of its regions that validators are in.
#[derive(Clone, Debug, PartialEq)]
pub struct Regions {
    table: RoundTrips,
    names: Vec<String>,
}

impl Regions {
    /// Names may be joined by commas or by plus signs, which a sweep needs.
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut table = RoundTrips::built_in();
        let known = table.names().len();
        let names = match text.parse::<usize>() {
            _ if text.eq_ignore_ascii_case("all") => table.names().to_vec(),
            Ok(count) if (1..=known).contains(&count) => table.names()[..count].to_vec(),
            Ok(_) => return Err(format!("expected 1 to {known} of the built-in regions")),
            Err(_) if text.contains(['.', '/']) || Path::new(text).is_file() => {
                let rows = read_matrix(text).map_err(|error| error.to_string())?;
                table = RoundTrips::from_rows(rows).map_err(|cause| cause.to_string())?;
                table.names().to_vec()
            }
            Err(_) => {
                let chosen = table.select(&Vec::from_iter(text.split([',', '+'])));
                chosen.map_err(|cause| cause.to_string())?.names().to_vec()
            }
        };
        Ok(Self { table, names })
    }

    pub fn count(&self) -> usize {
        self.names.len()
    }
}

impl RegionFlags {
    pub fn geography(&self) -> Result<Option<Geography>, Usage> {
        let Some(Regions { table, names }) = &self.regions else {
            if self.region_layout.is_some() || self.coordinator_region.is_some() {
                let cause = "--region-layout and --coordinator-region need --regions";
                return Err(Usage::new(cause));
            }
            return Ok(None);
        };
        let layout = self.region_layout.unwrap_or_default();
        Geography::new(table, names, layout, self.coordinator_region.as_deref())
            .map(Some)
            .map_err(|cause| Usage::new(format_args!("in --coordinator-region, {cause}")))
    }
}
