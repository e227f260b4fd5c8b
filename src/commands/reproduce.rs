use std::{num::NonZeroUsize, path::PathBuf};

use anyhow::Result;
use clap::{Args, builder::TypedValueParser, value_parser};
use proxima_reproduce::{DEFAULT_JOBS, Plan, Reproduction};

use crate::{output::Output, progress::Meter};

const EXAMPLES: &str = "\
Examples:
  proxima reproduce --quick
  proxima reproduce --out paper --seed 7 --json";

/// About as many as there are simulations that take long.
const MAX_JOBS: i64 = 16;

/// Measure the paper's tables and figures, and set each beside the paper's value
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Reproduce {
    /// Stop at 1,000 validators and draw fewer samples: seconds in place of minutes
    #[arg(long)]
    quick: bool,
    /// Where to write the page, the charts and the tables
    #[arg(long, value_name = "DIR", default_value = "proxima-paper")]
    out: PathBuf,
    /// Decides every random draw
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Simulations to run at once; in a full run each can take 5 GiB
    #[arg(long, value_name = "N", default_value_t = DEFAULT_JOBS, value_parser = job_count())]
    jobs: NonZeroUsize,
}

fn job_count() -> impl TypedValueParser<Value = NonZeroUsize> {
    (value_parser!(u8).range(1..=MAX_JOBS))
        .try_map(|jobs| NonZeroUsize::try_from(usize::from(jobs)))
}

impl Reproduce {
    pub fn run(self, output: Output) -> Result<()> {
        Reproduction::prepare(&self.out)?;
        let plan = if self.quick {
            Plan::quick(self.seed)
        } else {
            Plan::full(self.seed)
        };
        let meter = Meter::new();
        let report = proxima_reproduce::run(self.jobs, &plan, &|stage| meter.show(stage, None))?;
        drop(meter);
        let page = report.write(&self.out)?;
        let text = format!("{report}Reasons, tables and charts: {}", page.display());
        output.print(&report, text)
    }
}
