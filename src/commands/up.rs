use std::{env, path::PathBuf, time::Duration};

use anyhow::Result;
use clap::Args;
use proxima_cluster::{FaultWatch, LocalNetwork, NetworkDir, Origin, Settings};

use crate::{
    flags::{
        ByzantineFlags, DEFAULT_DIR, DeliveryFlags, NetworkFlags, RegionFlags, RejoinFlags,
        RetentionFlags,
    },
    interrupt::Interrupt,
    output::{Output, note, shell_word},
};

const EXAMPLES: &str = "\
Examples:
  proxima up --dir net
  proxima up --dir wide --shards 4 --validators 7
  DATABASE_URL=postgres://localhost/proxima proxima up --dir net";

const FAULT_POLL: Duration = Duration::from_secs(2);

/// Run a local network, one process a node, until interrupted; creates the directory or resumes it
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Up {
    /// The network's directory
    #[arg(long, value_name = "D", default_value = DEFAULT_DIR)]
    dir: PathBuf,
    #[command(flatten)]
    network: NetworkFlags,
    #[command(flatten)]
    regions: RegionFlags,
    #[command(flatten)]
    retention: RetentionFlags,
    #[command(flatten)]
    delivery: DeliveryFlags,
    #[command(flatten)]
    faults: ByzantineFlags,
    #[command(flatten)]
    recovery: RejoinFlags,
}

impl Up {
    pub async fn run(self, output: Output) -> Result<()> {
        let dir = NetworkDir::new(self.dir);
        let settings = Settings {
            byzantine: self.faults.faulty()?,
            regions: self.regions.geography()?,
            retention: self.retention.retention()?,
            ..self.network.settings()
        };
        let (rejoins, delivery) = (self.recovery.rejoins()?, self.delivery.delivery()?);
        let mut interrupt = Interrupt::listen()?;
        let Ok(prepared) = interrupt
            .unless(LocalNetwork::prepare(&dir, &settings))
            .await
        else {
            return Ok(());
        };
        let mut network = prepared?;
        for node in network.with_own_retention() {
            let file = dir.config_file(*node);
            note(format_args!(
                "{node} keeps the retention that was set by hand in {}",
                file.display()
            ));
        }
        network.rejoin(rejoins)?;
        if let Some(delivery) = delivery {
            network.set_delivery(delivery);
        }
        let ended = interrupt
            .unless(supervise(&mut network, &dir, output))
            .await;
        if ended.is_err() {
            note("stopping the network");
        }
        let stopped = network.stop().await;
        // An interrupt is how this command is meant to end.
        ended.unwrap_or(Ok(()))?;
        Ok(stopped?)
    }
}

/// Returns only if the network cannot start.
async fn supervise(network: &mut LocalNetwork, dir: &NetworkDir, output: Output) -> Result<()> {
    let (mut watch, program) = (FaultWatch::new(network), env::current_exe()?);
    let roster = noting_faults(&mut watch, network.start(&program)).await?;
    watch.look().await.into_iter().for_each(note);
    output.print(&roster, welcome(network, dir, roster.nodes.len(), &watch))?;
    loop {
        let death = noting_faults(&mut watch, network.next_death()).await;
        note(format_args!(
            "{} ended ({}) and stays down; its log is {}, and {} has the command that starts it again",
            death.node,
            death.cause(),
            dir.log_file(death.node).display(),
            dir.roster_file().display(),
        ));
    }
}

/// Runs `work`, and meanwhile notes each fault as it begins and ends.
async fn noting_faults<T>(watch: &mut FaultWatch, work: impl Future<Output = T>) -> T {
    let noting = async {
        loop {
            tokio::time::sleep(FAULT_POLL).await;
            watch.look().await.into_iter().for_each(note);
        }
    };
    tokio::select! {
        done = work => done,
        never = noting => never,
    }
}

fn welcome(network: &LocalNetwork, dir: &NetworkDir, nodes: usize, watch: &FaultWatch) -> String {
    let (storage, gateway) = (network.manifest().storage, &network.manifest().gateway);
    let verb = match network.origin() {
        Origin::Created => "Created",
        Origin::Existing => "Resumed",
    };
    let state = if watch.has_faults() {
        "are running, with a fault that `proxima status` describes"
    } else {
        "are ready"
    };
    let dir = shell_word(dir.path().display());
    format!(
        "{verb} the network in {dir}: {nodes} nodes {state}, on {storage}.\n\
         Gateway: {gateway}\n\
         Watch it in a browser: {gateway}/\n\n\
         Try, in another terminal:\n  \
         proxima load --dir {dir}\n  \
         proxima status --dir {dir}\n  \
         proxima wallet balance --dir {dir}\n\n\
         Ctrl-C stops it, and the same command resumes it."
    )
}
