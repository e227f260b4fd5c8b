use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use proxima_cluster::NetworkDir;
use proxima_ledger::ShardId;

use crate::flags::DeliveryFlags;

/// Run all validators of one shard of a network that was made just now; `compare --paper` does
#[derive(Args)]
pub struct HostShard {
    dir: PathBuf,
    shard: u16,
    #[command(flatten)]
    delivery: DeliveryFlags,
}

impl HostShard {
    pub fn run(self) -> Result<()> {
        let dir = NetworkDir::new(self.dir);
        let mut configs = dir.validator_configs(ShardId(self.shard))?;
        let delivery = self.delivery.delivery()?.unwrap_or_default();
        for config in &mut configs {
            config.delivery = delivery;
        }
        Ok(proxima_validator::run_newborn(configs, &dir.chain()?)?)
    }
}
