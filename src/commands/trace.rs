use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use proxima_cluster::DEFAULT_SHARDS;
use proxima_loadgen::shard_of_name;
use proxima_trace::Summary;
use serde::Serialize;

use crate::{flags::shard_count, output::Output};

const EXAMPLES: &str = "\
Examples:
  proxima trace transactions.csv --shards 4
  zcat part-*.jsonl.gz | proxima trace - --json";

/// Show what is understood of a trace, without starting a network
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Trace {
    /// The trace, or - for standard input
    file: PathBuf,
    /// The shards for which to give the cross-shard share
    #[arg(long, value_name = "N", default_value_t = DEFAULT_SHARDS, value_parser = shard_count())]
    shards: u16,
}

#[derive(Serialize)]
struct Understood<'a> {
    #[serde(flatten)]
    summary: &'a Summary,
    shards: u16,
    cross_shard_share: f64,
}

impl Trace {
    pub fn run(self, output: Output) -> Result<()> {
        let (trace, shards) = (proxima_trace::Trace::open(self.file)?, self.shards);
        let share = trace.cross_shard_share(|id| {
            let account = trace.accounts().get(id);
            account.map(|account| shard_of_name(account.name, shards))
        })?;
        let (summary, percent) = (trace.summary(), 100.0 * share);
        let understood = Understood {
            summary,
            shards,
            cross_shard_share: share,
        };
        let text = format!("{summary}\nCross-shard  {percent:.1}% with --shards {shards}");
        output.print(&understood, text)
    }
}
