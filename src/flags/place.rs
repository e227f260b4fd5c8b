//! The flags that name a running network.

use std::path::PathBuf;

use clap::Args;
use proxima_cluster::{ClusterError, Connection, NetworkDir};

use super::AccessFlags;

pub const DEFAULT_DIR: &str = "proxima-network";

#[derive(Args)]
#[command(next_help_heading = "Network")]
pub struct PlaceFlags {
    /// The network's directory [default: proxima-network]
    #[arg(long, value_name = "D", global = true)]
    dir: Option<PathBuf>,
    /// A gateway, in place of the directory's own
    #[arg(long, global = true)]
    url: Option<String>,
    #[command(flatten)]
    access: AccessFlags,
}

impl PlaceFlags {
    pub fn dir(&self) -> NetworkDir {
        NetworkDir::new(self.dir.clone().unwrap_or_else(|| DEFAULT_DIR.into()))
    }

    /// Whether the gateway is all that the user named, so that genesis must come from it.
    pub fn is_url_alone(&self) -> bool {
        self.dir.is_none() && self.url.is_some()
    }

    pub async fn connect(&self) -> Result<Connection, ClusterError> {
        match (&self.dir, &self.url) {
            (None, Some(url)) => Connection::to_gateway(self.access.client(url)?).await,
            _ => self.connect_with_dir().await,
        }
    }

    /// For a command that needs the directory's keys, whichever gateway it uses.
    pub async fn connect_with_dir(&self) -> Result<Connection, ClusterError> {
        let gateway = self.url.as_deref().map(|url| self.access.client(url));
        Connection::to_dir_through(&self.dir(), gateway.transpose()?).await
    }
}
