//! A local network that leaves no process, file or schema behind.

use std::{
    env,
    path::{Path, PathBuf},
    time::Duration,
};

use proxima_delivery::Delivery;
use proxima_service::process::require_open_files;

use crate::{ClusterError, Death, LocalNetwork, NetworkDir, Settings, files, janitor::Janitor};

/// A temporary local network. It is made in two steps, so that a start which fails or is cancelled
/// can still be awaited to its end with [`Throwaway::discard`]. If that is never called, the
/// janitor cleans up unwatched.
pub struct Throwaway {
    network: Option<LocalNetwork>,
    janitor: Janitor,
    program: PathBuf,
    delivery: Option<Delivery>,
}

impl Throwaway {
    /// Makes an empty temporary directory. `program` is the `proxima` binary.
    pub async fn new(program: &Path) -> Result<Self, ClusterError> {
        files::require_room(&env::temp_dir())?;
        Ok(Self {
            network: None,
            janitor: Janitor::spawn(program).await?,
            program: program.to_owned(),
            delivery: None,
        })
    }

    /// See [`LocalNetwork::set_delivery`].
    pub fn set_delivery(&mut self, delivery: Delivery) {
        self.delivery = Some(delivery);
    }

    /// Creates the network, and returns once every node is ready.
    pub async fn start(&mut self, settings: &Settings) -> Result<(), ClusterError> {
        // A load and an audit that ran short would blame the nodes that they could not reach.
        let open_files = require_open_files(open_files_for(settings));
        open_files.map_err(ClusterError::io("run a network in", self.dir().path()))?;
        let mut network = LocalNetwork::prepare(self.dir(), settings).await?;
        if let Some(delivery) = self.delivery {
            network.set_delivery(delivery);
        }
        let (network, janitor_pipe) = (self.network.insert(network), &self.janitor.janitor_pipe);
        network
            .start_with_janitor(&self.program, Some(janitor_pipe))
            .await?;
        Ok(())
    }

    pub fn dir(&self) -> &NetworkDir {
        &self.janitor.dir
    }

    /// The nodes that have ended since the last call. Their logs go with the directory.
    pub fn deaths(&mut self) -> Vec<Death> {
        std::iter::from_fn(|| self.network.as_mut()?.reap_one()).collect()
    }

    /// Returns once nothing of the network is left.
    pub async fn discard(self) -> Result<(), ClusterError> {
        let stopped = match self.network {
            // Nothing that the nodes could still save is wanted.
            Some(network) => network.stop_within(Duration::ZERO).await,
            None => Ok(()),
        };
        self.janitor.finish().await.and(stopped)
    }
}

/// Each node takes two claims on ports and two connections, and its process a pipe and a handle.
fn open_files_for(settings: &Settings) -> usize {
    let validators = usize::from(settings.shard_count()) * settings.validator_count() as usize;
    let nodes = validators + settings.coordinator_count() as usize;
    nodes * if settings.shares_processes { 4 } else { 6 }
}
