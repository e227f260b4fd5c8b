//! The flags that run a comparison in virtual time.

use std::{num::NonZero, thread};

use clap::{Args, value_parser};
use proxima_regions::TimeUnit;
use proxima_sim::Costs;
use proxima_trace::{ColumnWords, read_list};

pub const MAX_CORES: u32 = 256;

#[derive(Args)]
#[command(next_help_heading = "Simulation")]
pub struct SimulationFlags {
    /// Run in virtual time, where each node has a machine of its own
    #[arg(long)]
    pub simulate: bool,
    /// Cores of each simulated node [default: 4]
    #[arg(long, value_name = "N", requires = "simulate", value_parser = value_parser!(u32).range(1..=i64::from(MAX_CORES)))]
    pub cores: Option<u32>,
    /// Have all simulated nodes share the --cores, as the nodes of a live comparison share this machine
    #[arg(long, requires = "simulate")]
    pub one_machine: bool,
    /// What simulated nodes pay for their work: a table as `proxima costs` writes it
    #[arg(long, value_name = "FILE", requires = "simulate", value_parser = costs)]
    pub costs: Option<Costs>,
    /// Runs to simulate at once; the figures are the same for any [default: this machine's cores, as far as its memory allows]
    #[arg(long, value_name = "N", requires = "simulate")]
    jobs: Option<NonZero<usize>>,
}

fn costs(file: &str) -> Result<Costs, String> {
    let names = ColumnWords {
        usual: &["cost"],
        vague: &["name", "operation"],
    };
    let times = ColumnWords {
        usual: &Vec::from_iter(TimeUnit::words()),
        vague: &["time", "duration", "value"],
    };
    let list = read_list(file, names, times).map_err(|error| error.to_string())?;
    let heading = list.columns.as_ref().map(|[_, times]| times.as_str());
    let titles = list
        .titles
        .into_iter()
        .map(|(line, text)| (line, text, String::new()));
    let rows = list.rows.into_iter().map(|row| {
        let has_unit = !row.number.is_empty() && TimeUnit::named(&row.beside).is_some();
        let time = if has_unit {
            format!("{} {}", row.number, row.beside)
        } else {
            row.number
        };
        (row.line, row.name, time)
    });
    Costs::from_rows(heading, titles.chain(rows))
}

impl SimulationFlags {
    /// The fewest and the most runs to simulate at once.
    pub fn jobs(&self) -> (NonZero<usize>, NonZero<usize>) {
        let least = self.jobs.unwrap_or(NonZero::<usize>::MIN);
        let cores = || thread::available_parallelism().ok();
        (least, self.jobs.or_else(cores).unwrap_or(least))
    }
}
