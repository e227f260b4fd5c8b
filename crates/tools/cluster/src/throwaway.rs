//! A local network that leaves no process, file or schema behind.

use std::{
    collections::BTreeMap,
    env,
    path::{Path, PathBuf},
    time::Duration,
};

use proxima_delivery::Delivery;
use proxima_queues::shaping::Cut;
use proxima_service::process::require_open_files;

use crate::{
    ClusterError, Death, LocalNetwork, NetworkDir, NodeId, Settings, files, janitor::Janitor,
};

/// A temporary local network. It is made in two steps, so that a start which fails or is cancelled
/// can still be awaited to its end with [`Throwaway::discard`]. If that is never called, the
/// janitor cleans up unwatched.
pub struct Throwaway {
    network: Option<LocalNetwork>,
    janitor: Janitor,
    program: PathBuf,
    delivery: Option<Delivery>,
    /// A cut is the network's doing, so it outlasts a node's restart.
    cuts: BTreeMap<NodeId, Cut>,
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
            cuts: BTreeMap::new(),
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

/// Faults. Each is harmless when it is repeated, or when the node is already so.
impl Throwaway {
    /// The URL of a node's API, whether or not the node is up.
    pub fn api_of(&self, node: NodeId) -> Option<String> {
        self.network.as_ref()?.api_of(node).ok()
    }

    /// Kills a node, and returns once it is gone. [`Throwaway::deaths`] does not report that.
    pub async fn crash(&mut self, node: NodeId) -> Result<(), ClusterError> {
        network_of(&mut self.network, node)?.crash(node).await
    }

    /// Starts a node that is down, from its store, and does not wait for it.
    pub fn restart(&mut self, node: NodeId) -> Result<(), ClusterError> {
        let network = network_of(&mut self.network, node)?;
        if network.own_process(node)?.is_some() {
            return Ok(());
        }
        let (janitor_pipe, cut) = (&self.janitor.janitor_pipe, self.cuts.get(&node).copied());
        network.start_node(&self.program, node, Some(janitor_pipe), cut)
    }

    /// Stops a node's process but not its clock. What is sent to it waits.
    pub fn pause(&mut self, node: NodeId) -> Result<(), ClusterError> {
        self.set_paused(node, true)
    }

    pub fn resume(&mut self, node: NodeId) -> Result<(), ClusterError> {
        self.set_paused(node, false)
    }

    /// Has a node's links drop frames both ways, in place of any earlier cut. Its API still answers.
    pub async fn cut_off(&mut self, node: NodeId, cut: Cut) -> Result<(), ClusterError> {
        self.set_cut(node, Some(cut)).await
    }

    pub async fn reconnect(&mut self, node: NodeId) -> Result<(), ClusterError> {
        self.set_cut(node, None).await
    }

    /// Returns once every node is ready, but for those that are down, paused or cut off.
    pub async fn await_ready(&mut self) -> Result<(), ClusterError> {
        let Some(network) = &mut self.network else {
            return Ok(());
        };
        for node in network.nodes() {
            // A node that has no process of its own can have no fault.
            let is_running = (network.own_process(node))
                .map_or(true, |process| process.is_some_and(|it| !it.is_paused()));
            if is_running && !self.cuts.contains_key(&node) {
                network.wait_until_ready(node).await?;
            }
        }
        Ok(())
    }

    fn set_paused(&mut self, node: NodeId, is_paused: bool) -> Result<(), ClusterError> {
        let process = network_of(&mut self.network, node)?.own_process(node)?;
        process.map_or(Ok(()), |it| it.set_paused(is_paused))
    }

    async fn set_cut(&mut self, node: NodeId, cut: Option<Cut>) -> Result<(), ClusterError> {
        let process = network_of(&mut self.network, node)?.own_process(node)?;
        let earlier = match cut {
            Some(cut) => self.cuts.insert(node, cut),
            None => self.cuts.remove(&node),
        };
        match process {
            Some(process) if earlier != cut => process.set_cut(cut).await,
            _ => Ok(()),
        }
    }
}

/// Before its start, a network has no nodes.
fn network_of(
    network: &mut Option<LocalNetwork>,
    node: NodeId,
) -> Result<&mut LocalNetwork, ClusterError> {
    network.as_mut().ok_or(ClusterError::NoSuchNode(node))
}

/// Each node takes two claims on ports and two connections, and its process a pipe and a handle.
fn open_files_for(settings: &Settings) -> usize {
    let validators = usize::from(settings.shard_count()) * settings.validator_count() as usize;
    let nodes = validators + settings.coordinator_count() as usize;
    nodes * if settings.shares_processes { 4 } else { 6 }
}
