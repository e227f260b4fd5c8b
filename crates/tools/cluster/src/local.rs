//! A network whose nodes are children of this process.

use std::{ffi::OsString, io::PipeWriter, net::SocketAddr, path::Path, time::Duration};

use proxima_client::{Client, api::FaultView};
use proxima_delivery::Delivery;
use proxima_queues::shaping::Cut;
use proxima_service::config::Rejoin;
use tokio::time::{Instant, sleep};

use crate::{
    ClusterError, Death, Faulty, HOST_COMMAND, Manifest, NetworkDir, NodeId, Origin, Roster,
    Settings, Target,
    configs::Configs,
    database,
    directory::Lock,
    files,
    init::lock_and_init,
    layout::{Layout, http_url},
    lost_stores,
    ports::Ports,
    process::NodeProcess,
    prometheus,
};

/// How long one more node may take to become ready.
const READY_PATIENCE: Duration = Duration::from_secs(120);
const READY_POLL: Duration = Duration::from_millis(25);
/// How often the cause is looked for while a node is not ready.
const CAUSE_POLL: Duration = Duration::from_millis(500);
/// How long one readiness request may take, so that a silent node does not hide a dead one.
const PROBE_PATIENCE: Duration = Duration::from_secs(2);
const DEATH_POLL: Duration = Duration::from_millis(200);
/// A node has this long to stop by itself.
const STOP_GRACE: Duration = Duration::from_secs(5);
/// The nodes of an `up` that was killed a moment ago may still hold their ports.
const PORT_PATIENCE: Duration = Duration::from_secs(2);

/// A network of child processes on this machine. Dropping it kills the nodes;
/// [`LocalNetwork::stop`] lets them stop by themselves.
pub struct LocalNetwork {
    processes: Vec<NodeProcess>,
    dir: NetworkDir,
    origin: Origin,
    manifest: Manifest,
    configs: Configs,
    with_own_retention: Vec<NodeId>,
    shard_size: u32,
    byzantine: Option<Faulty>,
    rejoins: Vec<Rejoin>,
    delivery: Option<Delivery>,
    shares_processes: bool,
    _ports: Ports,
    _lock: Lock,
}

impl LocalNetwork {
    /// Creates or resumes the network in `dir`, and claims its ports. No node runs yet.
    pub async fn prepare(dir: &NetworkDir, settings: &Settings) -> Result<Self, ClusterError> {
        // A URL that does not work must not become the one that a new network is bound to.
        if !dir.holds_network() {
            settings.check()?;
            settings.check_database().await?;
        }
        let (lock, origin) = lock_and_init(dir, Target::Local, settings)?;
        let dir = dir.absolute()?;
        files::remove_if_present(&dir.roster_file())?;
        let (mut manifest, genesis) = (dir.manifest()?, dir.genesis()?);
        let shard_size = genesis
            .shards
            .first()
            .map_or(0, |it| it.validators.len() as u32);
        if let Some(faulty) = &settings.byzantine {
            faulty.check(shard_size)?;
        }
        if origin == Origin::Existing {
            database::resume(&dir, manifest.storage, settings.database_url.as_ref()).await?;
            lost_stores::refuse(&dir).await?;
        }

        let mut configs = Configs::read(&dir, &genesis, manifest.coordinators)?;
        let mut ports = Ports::default();
        let mut kept = keep_free(&mut ports, configs.listeners())
            .await?
            .into_iter();
        let layout = Layout::local(&genesis, manifest.coordinators, || {
            kept.next().flatten().map_or_else(|| ports.claim_any(), Ok)
        })?;
        let with_own_retention = configs.update(&dir, &layout, settings.retention)?;
        (manifest.gateway, manifest.validators) = (layout.gateway, layout.outside);
        files::write_json(&dir.manifest_file(), &manifest)?;
        let scrapes = prometheus::scrape_config(&configs, &genesis);
        files::write_public(&dir.prometheus_file(), &scrapes)?;
        Ok(Self {
            processes: Vec::new(),
            dir,
            origin,
            manifest,
            configs,
            with_own_retention,
            shard_size,
            byzantine: settings.byzantine.clone(),
            rejoins: Vec::new(),
            delivery: None,
            shares_processes: settings.shares_processes,
            _ports: ports,
            _lock: lock,
        })
    }

    /// Has every validator offer its digest batches by this method, when it starts.
    pub fn set_delivery(&mut self, delivery: Delivery) {
        self.delivery = Some(delivery);
    }

    /// Has these validators vote again when they start, at heights that they would sit out.
    pub fn rejoin(&mut self, rejoins: Vec<Rejoin>) -> Result<(), ClusterError> {
        let exists = |rejoin: &Rejoin| {
            self.configs
                .nodes()
                .any(|(node, _)| node == named_by(rejoin))
        };
        if !rejoins.iter().all(exists) {
            return Err(ClusterError::Settings(
                "--rejoin names a validator that this network does not have; `proxima status` gives the value",
            ));
        }
        self.rejoins = rejoins;
        Ok(())
    }

    /// Runs `program` once a node, waits until all are ready, and writes `cluster.json`. A
    /// validator of a halted shard is not waited for, since its API is what says how to go on. Nor
    /// is a backfill, which needs the network to keep running.
    pub async fn start(&mut self, program: &Path) -> Result<Roster, ClusterError> {
        self.start_with_janitor(program, None).await
    }

    pub(crate) async fn start_with_janitor(
        &mut self,
        program: &Path,
        janitor_pipe: Option<&PipeWriter>,
    ) -> Result<Roster, ClusterError> {
        files::require_room(self.dir.path())?;
        for node in self.nodes() {
            self.start_node(program, node, janitor_pipe, None)?;
        }
        for node in self.nodes() {
            self.wait_until_ready(node).await?;
        }
        let roster = Roster {
            gateway: self.manifest.gateway.clone(),
            nodes: self.processes.iter().map(|it| it.entry.clone()).collect(),
        };
        files::write_json(&self.dir.roster_file(), &roster)?;
        Ok(roster)
    }

    /// The directory, under its absolute path.
    pub fn dir(&self) -> &NetworkDir {
        &self.dir
    }

    pub fn origin(&self) -> Origin {
        self.origin
    }

    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// The nodes that keep a retention which was set by hand, in place of the one asked for.
    pub fn with_own_retention(&self) -> &[NodeId] {
        &self.with_own_retention
    }

    /// Waits for a node to end, and reaps it. The node stays dead. Safe to cancel.
    pub async fn next_death(&mut self) -> Death {
        loop {
            if let Some(death) = self.reap_one() {
                return death;
            }
            sleep(DEATH_POLL).await;
        }
    }

    /// Stops every node, and returns once all are gone.
    pub async fn stop(self) -> Result<(), ClusterError> {
        self.stop_within(STOP_GRACE).await
    }

    pub(crate) async fn stop_within(mut self, grace: Duration) -> Result<(), ClusterError> {
        let removed = files::remove_if_present(&self.dir.roster_file());
        self.processes.iter_mut().for_each(NodeProcess::ask_to_stop);
        let deadline = Instant::now() + grace;
        for process in &mut self.processes {
            process.end_by(deadline).await;
        }
        removed
    }

    /// A node that has ended since the last call, if any has.
    pub(crate) fn reap_one(&mut self) -> Option<Death> {
        let mut processes = self.processes.iter_mut().enumerate();
        let (position, death) = processes.find_map(|(at, process)| Some((at, process.death()?)))?;
        self.processes.remove(position);
        Some(death)
    }

    pub(crate) fn nodes(&self) -> Vec<NodeId> {
        self.configs.nodes().map(|(node, _)| node).collect()
    }

    pub(crate) fn api_of(&self, node: NodeId) -> Result<String, ClusterError> {
        let found = self.configs.nodes().find(|(each, _)| *each == node);
        let (_, config) = found.ok_or(ClusterError::NoSuchNode(node))?;
        Ok(http_url(config.api_listen))
    }

    /// The process that runs this node and no other. `None` while the node is down.
    pub(crate) fn own_process(
        &mut self,
        node: NodeId,
    ) -> Result<Option<&mut NodeProcess>, ClusterError> {
        self.api_of(node)?;
        if self.shares_processes && matches!(node, NodeId::Validator { .. }) {
            return Err(ClusterError::Settings(
                "a shard's validators share one process here, so none can fail by itself",
            ));
        }
        Ok(self.processes.iter_mut().find(|it| it.entry.node == node))
    }

    /// Kills a node without counting that as a death. One that has died already still counts.
    pub(crate) async fn crash(&mut self, node: NodeId) -> Result<(), ClusterError> {
        let is_alive = (self.own_process(node)?).is_some_and(|it| it.death().is_none());
        let position = self.processes.iter().position(|it| it.entry.node == node);
        match position.filter(|_| is_alive) {
            Some(position) => self.processes.remove(position).kill().await,
            None => Ok(()),
        }
    }

    /// Starts a node's process, unless another hosts the node.
    pub(crate) fn start_node(
        &mut self,
        program: &Path,
        node: NodeId,
        janitor_pipe: Option<&PipeWriter>,
        cut: Option<Cut>,
    ) -> Result<(), ClusterError> {
        if let Some(arguments) = self.arguments(node) {
            let api = self.api_of(node)?;
            let process =
                NodeProcess::start(program, &self.dir, node, api, arguments, janitor_pipe, cut)?;
            let position = self.processes.partition_point(|it| it.entry.node < node);
            self.processes.insert(position, process);
        }
        Ok(())
    }

    /// What to run for a node. `None` for a validator that its shard's first one hosts.
    fn arguments(&self, node: NodeId) -> Option<Vec<OsString>> {
        let mut arguments = vec![
            node.role().into(),
            "--config".into(),
            self.dir.config_file(node).into(),
        ];
        match (node, &self.byzantine) {
            (NodeId::Validator { shard, index }, _) if self.shares_processes => {
                if index.0 != 0 {
                    return None;
                }
                arguments = vec![
                    HOST_COMMAND.into(),
                    self.dir.path().into(),
                    shard.to_string().into(),
                ];
            }
            (NodeId::Validator { index, .. }, Some(faulty))
                if index.0 >= self.shard_size - faulty.validators =>
            {
                arguments.extend(["--strategy".into(), faulty.strategy.into()]);
            }
            _ => {}
        }
        if let (NodeId::Validator { .. }, Some(delivery)) = (node, self.delivery) {
            arguments.extend(["--delivery".into(), delivery.name().into()]);
        }
        for rejoin in self.rejoins.iter().filter(|it| named_by(it) == node) {
            arguments.extend(["--rejoin".into(), rejoin.to_string().into()]);
        }
        Some(arguments)
    }

    pub(crate) async fn wait_until_ready(&mut self, node: NodeId) -> Result<(), ClusterError> {
        let client = Client::new(&self.api_of(node)?)?.with_timeout(PROBE_PATIENCE);
        let deadline = Instant::now() + READY_PATIENCE;
        let mut next_check = Instant::now() + CAUSE_POLL;
        loop {
            let is_ready = client.readyz().await.is_ok();
            let death = self.reap_one();
            // On a full disk a node cannot log why it has ended, or what it is waiting for.
            let is_check_due = Instant::now() >= next_check;
            if death.is_some() || is_check_due {
                files::require_room(self.dir.path())?;
                next_check = Instant::now() + CAUSE_POLL;
            }
            if let Some(death) = death {
                return Err(ClusterError::Start(death));
            }
            if is_ready || (is_check_due && has_lasting_fault(&client).await) {
                return Ok(());
            }
            if Instant::now() >= deadline {
                let host = self.processes.iter().rfind(|it| it.entry.node <= node);
                return Err(ClusterError::NotReady {
                    node,
                    waited: READY_PATIENCE,
                    last_line: host.and_then(NodeProcess::last_line).unwrap_or_default(),
                });
            }
            sleep(READY_POLL).await;
        }
    }
}

fn named_by(rejoin: &Rejoin) -> NodeId {
    let Rejoin { shard, index, .. } = *rejoin;
    NodeId::Validator { shard, index }
}

/// Whether it serves, and may stay unready for longer than a start can wait.
async fn has_lasting_fault(client: &Client) -> bool {
    client.node().validator_status().await.is_ok_and(|answer| {
        let is_backfilling =
            |fault: &FaultView| fault.kind == FaultView::ARCHIVE_GAP && !answer.syncing;
        (answer.faults.iter()).any(|fault| fault.halts_shard() || is_backfilling(fault))
    })
}

/// Claims each address that is free, and gives `None` in place of the others.
async fn keep_free(
    ports: &mut Ports,
    addresses: Vec<SocketAddr>,
) -> Result<Vec<Option<SocketAddr>>, ClusterError> {
    let deadline = Instant::now() + PORT_PATIENCE;
    let mut kept = Vec::new();
    for address in addresses {
        let mut is_claimed = ports.claim(address)?;
        while !is_claimed && Instant::now() < deadline {
            sleep(READY_POLL).await;
            is_claimed = ports.claim(address)?;
        }
        kept.push(is_claimed.then_some(address));
    }
    Ok(kept)
}
