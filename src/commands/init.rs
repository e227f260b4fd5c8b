use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use proxima_cluster::{NetworkDir, Origin, Target};
use serde_json::json;

use crate::{
    flags::{DEFAULT_DIR, NetworkFlags},
    output::{Output, shell_word},
};

const EXAMPLES: &str = "\
Examples:
  proxima init --dir net --target local --shards 4
  proxima init --dir net --fund $(proxima wallet new alice.key)=1000000";

/// Write a network's keys, genesis and configuration, and start nothing; never overwrites a key
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Init {
    /// The network's directory
    #[arg(long, value_name = "D", default_value = DEFAULT_DIR)]
    dir: PathBuf,
    /// What will run the nodes
    #[arg(long, default_value = "local")]
    target: TargetFlag,
    #[command(flatten)]
    network: NetworkFlags,
}

#[derive(Clone, Copy, ValueEnum)]
enum TargetFlag {
    Local,
}

impl Init {
    pub fn run(self, output: Output) -> Result<()> {
        let dir = NetworkDir::new(self.dir);
        let name = shell_word(dir.path().display());
        let (target, next) = match self.target {
            TargetFlag::Local => (Target::Local, format!("proxima up --dir {name}")),
        };
        let origin = proxima_cluster::init(&dir, target, &self.network.settings())?;
        let chain_id = dir.genesis()?.chain_id();
        let done = match origin {
            Origin::Created => format!("Wrote network {chain_id:.12} to {name}."),
            Origin::Existing => {
                format!("{name} holds network {chain_id:.12} already; nothing was changed.")
            }
        };
        let value = json!({
            "dir": dir.path().to_string_lossy(),
            "target": target,
            "chain_id": chain_id,
            "created": origin == Origin::Created,
        });
        output.print(&value, format_args!("{done}\nStart it with: {next}"))
    }
}
