use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use proxima_byzantine::{FaultCounter, Misbehaviour};
use proxima_service::config::ValidatorConfig;

use crate::flags::{DeliveryFlags, RejoinFlags, RetentionFlags, strategy_names};

const EXAMPLES: &str = "\
Examples:
  proxima validator --config net/nodes/validator-0-0/config.toml
  PROXIMA_API_LISTEN=127.0.0.1:9090 proxima validator --config config.toml";

/// Run one validator
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Validator {
    /// A TOML file; PROXIMA_* variables override it, or stand in for it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Misbehave on purpose, for an experiment
    #[arg(long, value_name = "NAME", value_parser = strategy_names())]
    strategy: Option<Misbehaviour>,
    #[command(flatten)]
    delivery: DeliveryFlags,
    #[command(flatten)]
    retention: RetentionFlags,
    #[command(flatten)]
    recovery: RejoinFlags,
}

impl Validator {
    pub fn run(self) -> Result<()> {
        let mut config = ValidatorConfig::load(self.config.as_deref())?;
        config.rejoins = self.recovery.rejoins()?;
        config.delivery = self.delivery.delivery()?.unwrap_or_default();
        config.node.retention = self.retention.retention()?.or(config.node.retention);
        Ok(proxima_validator::run(config, |signer| {
            Some((self.strategy?).conduct(signer, rand::random(), FaultCounter::default()))
        })?)
    }
}
