use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use proxima_reproduce::{Plan, Report};

use crate::{output::Output, progress::Meter};

const EXAMPLES: &str = "\
Examples:
  proxima reproduce --quick
  proxima reproduce --out paper --seed 7 --json";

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
}

impl Reproduce {
    pub fn run(self, output: Output) -> Result<()> {
        Report::prepare(&self.out)?;
        let plan = match self.quick {
            true => Plan::quick(self.seed),
            false => Plan::full(self.seed),
        };
        let meter = Meter::new();
        let report = proxima_reproduce::run(&plan, &|stage| meter.show(stage, None))?;
        drop(meter);
        let page = report.write(&self.out)?;
        let text = format!("{report}Reasons, tables and charts: {}", page.display());
        output.print(&report, text)
    }
}
