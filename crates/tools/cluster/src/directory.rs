//! Where everything lies in a network's directory.

use std::{
    fs::{File, TryLockError},
    path::{Path, PathBuf},
    sync::Arc,
};

use proxima_files::{read_chain, read_genesis, read_key, read_regions, regions_beside};
use proxima_ledger::{AccountKey, Chain, Genesis, ShardId, snapshot::Retention};
use proxima_regions::Geography;
use proxima_service::config::{ValidatorConfig, retention_in};

use crate::{ClusterError, Manifest, NodeId, Roster, files, node::validators_of};

pub(crate) const GENESIS_FILE: &str = "genesis.json";
pub(crate) const DATABASE_URL_FILE: &str = "keys/database.url";

/// A directory that holds a network, or is about to.
#[derive(Clone, Debug)]
pub struct NetworkDir(PathBuf);

/// While this lives, no other process sets up or runs the directory.
#[derive(Debug)]
pub(crate) struct Lock {
    _directory: File,
}

impl NetworkDir {
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self(path.into())
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// The manifest is written last, so a directory that has one is complete.
    pub fn holds_network(&self) -> bool {
        self.manifest_file().exists()
    }

    pub fn manifest(&self) -> Result<Manifest, ClusterError> {
        self.require(&self.manifest_file())?;
        Ok(files::read_json(&self.manifest_file())?)
    }

    /// Genesis, with its keys not yet checked.
    pub fn genesis(&self) -> Result<Genesis, ClusterError> {
        self.require(&self.genesis_file())?;
        Ok(read_genesis(&self.genesis_file())?)
    }

    pub fn chain(&self) -> Result<Arc<Chain>, ClusterError> {
        self.require(&self.genesis_file())?;
        Ok(read_chain(&self.genesis_file())?)
    }

    pub(crate) fn regions(&self) -> Result<Option<Geography>, ClusterError> {
        Ok(read_regions(&self.genesis_file())?)
    }

    /// What the network was told to keep. One validator's file may since have been given another.
    pub fn retention(&self) -> Result<Retention, ClusterError> {
        Ok(retention_in(
            &self.config_file(NodeId::Coordinator { replica: 0 }),
        )?)
    }

    /// What each validator keeps, as a sentence for whoever starts the network.
    pub fn what_is_kept(&self) -> Result<String, ClusterError> {
        let retention = self.retention()?;
        let budget = retention.budget_bytes().and(retention.retain_bytes);
        let kept = match (retention.window_blocks(), budget) {
            (None, None) => return Ok("Validators keep every block.".into()),
            (None, Some(bytes)) => format!("every block until its store nears {bytes}"),
            (Some(blocks), None) => format!("its newest {blocks} blocks"),
            (Some(blocks), Some(bytes)) => format!("its newest {blocks} blocks, within {bytes}"),
        };
        Ok(format!(
            "Each validator keeps {kept}. Older blocks are then deleted, with their history; \
             --retain-blocks all keeps everything."
        ))
    }

    /// It exists only while `up` runs, or if that was killed.
    pub fn roster(&self) -> Result<Roster, ClusterError> {
        Ok(files::read_json(&self.roster_file())?)
    }

    /// The keys from which loads fund their accounts, one a shard.
    pub fn faucets(&self) -> Result<Vec<AccountKey>, ClusterError> {
        let shards = (0..self.genesis()?.shards.len() as u16).map(ShardId);
        shards
            .map(|shard| Ok(AccountKey::from_seed(read_key(&self.faucet_file(shard))?)))
            .collect()
    }

    /// The configurations of one shard's validators, with the process's variables applied.
    pub fn validator_configs(&self, shard: ShardId) -> Result<Vec<ValidatorConfig>, ClusterError> {
        let genesis = self.genesis()?;
        let members = validators_of(&genesis).filter(|(of, _)| *of == shard);
        let files =
            members.map(|(shard, index)| self.config_file(NodeId::Validator { shard, index }));
        files
            .map(|file| Ok(ValidatorConfig::load(Some(&file))?))
            .collect()
    }

    pub fn genesis_file(&self) -> PathBuf {
        self.0.join(GENESIS_FILE)
    }

    pub fn roster_file(&self) -> PathBuf {
        self.0.join("cluster.json")
    }

    pub fn prometheus_file(&self) -> PathBuf {
        self.0.join("prometheus.yml")
    }

    /// The key of a funded account that no load touches.
    pub fn wallet_file(&self) -> PathBuf {
        self.keys_dir().join("wallet.key")
    }

    pub fn node_dir(&self, node: NodeId) -> PathBuf {
        self.0.join("nodes").join(node.to_string())
    }

    pub fn config_file(&self, node: NodeId) -> PathBuf {
        self.node_dir(node).join("config.toml")
    }

    pub fn log_file(&self, node: NodeId) -> PathBuf {
        self.node_dir(node).join("log")
    }

    pub(crate) fn regions_file(&self) -> PathBuf {
        regions_beside(&self.genesis_file())
    }

    pub(crate) fn node_key_file(&self, node: NodeId) -> PathBuf {
        self.node_dir(node).join("node.key")
    }

    pub(crate) fn manifest_file(&self) -> PathBuf {
        self.0.join("network.json")
    }

    pub(crate) fn given_file(&self) -> PathBuf {
        self.0.join("given.json")
    }

    pub(crate) fn keys_dir(&self) -> PathBuf {
        self.0.join("keys")
    }

    pub(crate) fn faucet_file(&self, shard: ShardId) -> PathBuf {
        self.keys_dir().join(format!("faucet-{shard}.key"))
    }

    pub(crate) fn database_url_file(&self) -> PathBuf {
        self.0.join(DATABASE_URL_FILE)
    }

    /// Creates the directory if need be. The lock ends with the process, so it is never stale.
    pub(crate) fn lock(&self) -> Result<Lock, ClusterError> {
        files::make_dir(&self.0)?;
        let directory = File::open(&self.0).map_err(ClusterError::io("open", &self.0))?;
        match directory.try_lock() {
            Ok(()) => Ok(Lock {
                _directory: directory,
            }),
            Err(TryLockError::WouldBlock) => Err(ClusterError::Locked(self.0.clone())),
            Err(TryLockError::Error(cause)) => Err(ClusterError::io("lock", &self.0)(cause)),
        }
    }

    /// The same directory, under a name that holds in any working directory.
    pub(crate) fn absolute(&self) -> Result<Self, ClusterError> {
        let path = self.0.canonicalize();
        path.map(Self).map_err(ClusterError::io("find", &self.0))
    }

    fn require(&self, file: &Path) -> Result<(), ClusterError> {
        match file.try_exists() {
            Ok(false) => Err(ClusterError::NoNetwork(self.0.display().to_string())),
            // Reading it gives the better message.
            Ok(true) | Err(_) => Ok(()),
        }
    }
}
