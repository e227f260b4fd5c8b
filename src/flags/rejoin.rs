//! `--rejoin`, which restarts a shard in which too many validators have lost their stores.

use clap::Args;
use proxima_service::config::{ConfigError, Rejoin};

#[derive(Args)]
#[command(next_help_heading = "Recovery")]
pub struct RejoinFlags {
    /// Let a validator that lost its store vote again in its halted shard, at the risk of
    /// contradicting a vote that it has forgotten; `proxima status` gives the value. May be
    /// repeated, or set in PROXIMA_REJOIN with commas between
    #[arg(long, value_name = "SHARD:INDEX:HEIGHT", value_delimiter = ',')]
    rejoin: Vec<Rejoin>,
}

impl RejoinFlags {
    /// The flag beats the variable.
    pub fn rejoins(self) -> Result<Vec<Rejoin>, ConfigError> {
        if self.rejoin.is_empty() {
            Rejoin::from_variable()
        } else {
            Ok(self.rejoin)
        }
    }
}
