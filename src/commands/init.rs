use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use proxima_cluster::{NetworkDir, Origin, Settings, Target};
use serde_json::json;

use crate::{
    flags::{DEFAULT_DIR, NetworkFlags, RegionFlags, RetentionFlags},
    output::{Output, shell_word},
};

const EXAMPLES: &str = "\
Examples:
  proxima init --dir net --target local --shards 4
  proxima init --dir net --target compose
  proxima init --dir net --target k8s --shards 8 --validators 7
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
    #[command(flatten)]
    regions: RegionFlags,
    #[command(flatten)]
    retention: RetentionFlags,
}

#[derive(Clone, Copy, ValueEnum)]
enum TargetFlag {
    /// Processes on this machine
    Local,
    /// Docker Compose, with Postgres, Prometheus, Grafana and a load
    Compose,
    /// Kubernetes: a Helm chart, its values and Secrets
    K8s,
}

impl Init {
    pub fn run(self, output: Output) -> Result<()> {
        let dir = NetworkDir::new(self.dir);
        let name = shell_word(dir.path().display());
        let target = match self.target {
            TargetFlag::Local => Target::Local,
            TargetFlag::Compose => Target::Compose,
            TargetFlag::K8s => Target::K8s,
        };
        let settings = Settings {
            regions: self.regions.geography()?,
            retention: self.retention.retention()?,
            ..self.network.settings()
        };
        let origin = proxima_cluster::init(&dir, target, &settings)?;
        let next = next_steps(&dir, target)?;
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
        let kept = dir.what_is_kept()?;
        output.print(
            &value,
            format_args!("{done}\n{kept}\nStart it with: {next}"),
        )
    }
}

/// The command that starts the network, and below it what else a first start needs to know.
fn next_steps(dir: &NetworkDir, target: Target) -> Result<String> {
    let path = |name| shell_word(dir.path().join(name).display());
    let image = concat!("proxima:", env!("CARGO_PKG_VERSION"));
    Ok(match target {
        Target::Local => format!("proxima up --dir {}", shell_word(dir.path().display())),
        Target::Compose => format!(
            "docker compose -f {} up --detach\n\
             The gateway will be at {}. Grafana's port, and the password of its user admin, are in {}.\n\
             The image {image} is built if init ran in a checkout; PROXIMA_IMAGE names another.",
            path("compose.yaml"),
            dir.manifest()?.gateway,
            path(".env"),
        ),
        Target::K8s => format!(
            "kubectl apply -f {} && helm upgrade --install proxima {} --reset-then-reuse-values -f {}\n\
             The cluster needs the image {image}, from deploy/Dockerfile; --set image.repository=NAME names another.\n\
             If it has no monitoring, add --set prometheus.enabled=true,grafana.enabled=true\n\
             Change it later with `proxima rollout upgrade proxima CHART --set KEY=VALUE`, which keeps it running.",
            path("secrets.yaml"),
            path("chart"),
            path("values.yaml"),
        ),
    })
}
