use std::{env, fmt::Display};

use anyhow::Result;
use clap::Args;
use proxima_cluster::{Connection, Settings, Throwaway};
use proxima_loadgen::{Plan, Report};

use super::load::{self, Auditing};
use crate::{
    flags::{LoadFlags, NetworkFlags},
    interrupt::Interrupt,
    output::Output,
    progress::Meter,
};

const EXAMPLES: &str = "\
Examples:
  proxima compare
  proxima compare --shards 4 --duration 30s --rate max
  proxima compare --trace transactions.csv --out report
  proxima compare --propagation 0.5 --link-delay 40ms --link-bandwidth 10Mbit --json";

/// Run the same load in each mode on a throwaway network, audit it, and report
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Compare {
    #[command(flatten)]
    network: NetworkFlags,
    #[command(flatten)]
    load: LoadFlags,
}

impl Compare {
    pub async fn run(self, output: Output) -> Result<()> {
        let (settings, plan) = (self.network.settings(), self.load.plan()?);
        settings.check()?;
        plan.check(settings.shard_count())?;
        settings.check_database().await?;
        let report = measure(&settings, &plan, &mut Interrupt::listen()?).await?;
        load::conclude(&report, self.load.out.as_deref(), output)
    }
}

/// One network's whole life. Nothing of it is left on return, so several can be measured in turn.
async fn measure(settings: &Settings, plan: &Plan, interrupt: &mut Interrupt) -> Result<Report> {
    let meter = Meter::new();
    let mut network = Throwaway::new(&env::current_exe()?).await?;
    let work = async {
        meter.show(starting(settings), None);
        network.start(settings).await?;
        let connection = Connection::to_dir(network.dir(), None).await?;
        load::measure(network.dir(), &connection, plan, Auditing::On, &meter).await
    };
    let mut measured = interrupt.unless(work).await;
    for death in network.deaths() {
        let (node, cause) = (death.node, death.cause());
        meter.note(format_args!("warning: {node} died during the run: {cause}"));
        if let Ok(Ok(report)) = &mut measured {
            report.network.insert(format!("{node} died"), cause);
        }
    }
    meter.show("stopping the network", None);
    // The figures are sound whether or not the cleanup was.
    if let Err(error) = network.discard().await {
        meter.note(format_args!("warning: {error}"));
    }
    measured?
}

fn starting(settings: &Settings) -> impl Display {
    let (shards, validators) = (settings.shard_count(), settings.validator_count());
    let storage = settings.storage();
    format!("starting {shards} x {validators} validators and the coordinator, on {storage}")
}
