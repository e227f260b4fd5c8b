//! The flags that place a network in regions.

use std::{iter, path::Path};

use clap::Args;
use proxima_regions::{Geography, Layout, RoundTrips};
use proxima_trace::read_matrix;

use crate::{exit::Usage, output::shell_word};

#[derive(Args, Clone)]
#[command(next_help_heading = "Regions")]
pub struct RegionFlags {
    /// Delay every link as between these regions: names from us-east-1, us-west-2, eu-central-1,
    /// ap-northeast-1, ap-southeast-1 and sa-east-1; a count of them; all; or a CSV file of round
    /// trips in ms, or FILE:A,B,… for some of its regions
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
        let table = RoundTrips::built_in();
        let known = table.names().len();
        let names = match text.parse::<usize>() {
            _ if text.eq_ignore_ascii_case("all") => table.names().to_vec(),
            Ok(count) if (1..=known).contains(&count) => table.names()[..count].to_vec(),
            Ok(_) => return Err(format!("expected 1 to {known} of the built-in regions")),
            Err(_) if text.contains(['.', '/', ':']) || Path::new(text).is_file() => {
                return Self::from_file(text);
            }
            Err(_) => table.named_in(text).map_err(|cause| cause.to_string())?,
        };
        Ok(Self { table, names })
    }

    /// Reads `FILE` or `FILE:A,B,…`. The file's own name may hold a colon too.
    fn from_file(text: &str) -> Result<Self, String> {
        let splits = text
            .rmatch_indices(':')
            .map(|(at, _)| (&text[..at], Some(&text[at + 1..])));
        let mut readings = iter::once((text, None)).chain(splits);
        let (file, choice) = readings
            .find(|(file, _)| Path::new(file).exists())
            .unwrap_or((text, None));
        let rows = read_matrix(file).map_err(|error| error.to_string())?;
        let table = RoundTrips::from_rows(rows).map_err(|cause| cause.to_string())?;
        let names = choice.map_or_else(|| table.all(), |list| table.named_in(list));
        let names = names.map_err(|cause| match table.largest_complete_set() {
            complete if complete.len() < 2 || complete.len() == table.names().len() => {
                cause.to_string()
            }
            complete => {
                let value = shell_word(format!("{file}:{}", complete.join(",")));
                format!("{cause}; the largest choice without gaps is --regions {value}")
            }
        })?;
        Ok(Self { table, names })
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
