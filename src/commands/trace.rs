use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use proxima_cluster::DEFAULT_SHARDS;
use proxima_loadgen::{
    Plan,
    placement::{Placed, PlacementSummary},
};
use proxima_trace::Summary;
use serde::Serialize;

use crate::{
    flags::{TraceFlags, shard_count},
    output::Output,
};

const EXAMPLES: &str = "\
Examples:
  proxima trace transactions.csv --shards 4
  proxima trace transactions.csv --shards 4 --plain-only --placement clpa --brokers 10
  proxima trace paysim.csv --columns from=nameOrig,to=nameDest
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
    /// Decides the order of clpa's moves
    #[arg(long, value_name = "N", default_value_t = Plan::default().seed)]
    seed: u64,
    #[command(flatten)]
    rows: TraceFlags,
}

#[derive(Serialize)]
struct Understood<'a> {
    #[serde(flatten)]
    summary: &'a Summary,
    shards: u16,
    #[serde(flatten)]
    placement: &'a PlacementSummary,
}

impl Trace {
    pub fn run(self, output: Output) -> Result<()> {
        let (trace, shards) = (
            proxima_trace::Trace::open(&self.file, self.rows.options())?,
            self.shards,
        );
        let placed = Placed::new(&trace, shards, &self.rows.placing(), self.seed)?;
        let (placement, summary) = (placed.summary(), &placed.summary().of_trace(&trace));
        let mut text = summary.to_string();
        for (label, fact) in placement.facts() {
            text += &format!("\n{label:<13}{}", proxima_chart::printable(&fact));
        }
        let understood = Understood {
            summary,
            shards,
            placement,
        };
        output.print(&understood, text)
    }
}
