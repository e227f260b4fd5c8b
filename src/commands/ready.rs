use std::time::Duration;

use anyhow::Result;
use clap::Args;
use proxima_cluster::await_ready;
use serde_json::json;

use crate::{
    flags::{AccessFlags, values},
    output::Output,
};

/// A proxy whose node is down may answer 503 too, and a health check must not wait long for that.
const LEAST_LIMIT_PATIENCE: Duration = Duration::from_secs(3);
const EXAMPLES: &str = "\
Examples:
  proxima ready --url http://127.0.0.1:8080
  proxima ready --url http://127.0.0.1:8080 --validators --wait 5m";

/// Succeed if a node is ready; for health checks, and scripts that wait for a network
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Ready {
    /// The node's API
    #[arg(long)]
    url: String,
    /// The node is a gateway, and every validator behind it must be ready too
    #[arg(long)]
    validators: bool,
    /// Keep asking for this long, such as 30s
    #[arg(long, value_name = "TIME", value_parser = values::duration, default_value = "0s")]
    wait: Duration,
    #[command(flatten)]
    access: AccessFlags,
}

impl Ready {
    pub async fn run(self, output: Output) -> Result<()> {
        let limit_patience = self.wait.max(LEAST_LIMIT_PATIENCE);
        let node = (self.access.client(&self.url)?).with_limit_patience(limit_patience);
        await_ready(&node, self.validators, self.wait).await?;
        output.print(&json!({"ready": true}), "ready")
    }
}
