use std::{path::PathBuf, time::Duration};

use anyhow::Result;
use clap::Args;
use proxima_service::config::{CoordinatorConfig, MAX_DRAIN_MS, variable_only};

const EXAMPLES: &str = "\
Examples:
  proxima coordinator --config net/nodes/coordinator-0/config.toml
  PROXIMA_API_LISTEN=127.0.0.1:9090 proxima coordinator --config config.toml";

/// Run one coordinator, which is also a gateway
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Coordinator {
    /// A TOML file; PROXIMA_* variables override it, or stand in for it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl Coordinator {
    pub fn run(self) -> Result<()> {
        let config = CoordinatorConfig::load(self.config.as_deref())?;
        let drain_ms = variable_only("drain_ms", |text| {
            let number = text.parse().ok().filter(|number| *number <= MAX_DRAIN_MS);
            number.ok_or_else(|| format!("expected a whole number from 0 to {MAX_DRAIN_MS}"))
        })?;
        let drain = Duration::from_millis(drain_ms.unwrap_or(0));
        Ok(proxima_coordinator::run(config, drain)?)
    }
}
