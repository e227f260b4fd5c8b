use std::env;

use anyhow::Result;
use clap::Args;
use proxima_cluster::{Connection, Settings, Throwaway};

use super::block_on;
use crate::{output::Output, progress::Meter};

const EXAMPLES: &str = "\
Examples:
  proxima costs > costs.csv
  proxima compare --simulate --costs costs.csv";

/// Measure what signatures, blocks, commits and frames cost on this machine, for compare --simulate
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Costs {
    /// Time commits in this Postgres database [default: embedded SQLite]
    #[arg(long, value_name = "URL", env = "DATABASE_URL", hide_env_values = true)]
    database_url: Option<String>,
    /// Print the table that simulations use unless given another, and measure nothing
    #[arg(long)]
    default: bool,
}

impl Costs {
    pub fn run(self, output: Output) -> Result<()> {
        if self.default {
            let costs = proxima_sim::Costs::default();
            return output.print(&costs, costs);
        }
        let meter = Meter::new();
        meter.show("measuring", None);
        let url = self.database_url.as_deref().map(str::trim);
        let mut costs = proxima_costs::measure(url.filter(|url| !url.is_empty()))?;
        block_on(time_requests(&mut costs))?;
        meter.clear();
        output.print(&costs, costs)
    }
}

async fn time_requests(costs: &mut proxima_sim::Costs) -> Result<()> {
    let settings = Settings {
        shards: Some(1),
        validators: Some(1),
        ..Settings::default()
    };
    let mut network = Throwaway::new(&env::current_exe()?).await?;
    let timing = async {
        network.start(&settings).await?;
        let Connection { gateway, chain, .. } = Connection::to_dir(network.dir(), None).await?;
        let faucets = network.dir().faucets()?;
        Ok(proxima_costs::measure_requests(costs, &gateway, chain.id(), &faucets[0]).await?)
    };
    let timed: Result<()> = timing.await;
    network.discard().await?;
    timed
}
