//! The configuration files of all nodes.

use std::{collections::BTreeMap, net::SocketAddr, path::PathBuf};

use proxima_ledger::{Genesis, snapshot::Retention};
use proxima_service::config::{
    Addresses, CoordinatorConfig, Database, NodeConfig, ValidatorConfig, retention_in,
    retention_to_toml,
};

use crate::{
    ClusterError, NetworkDir, NodeId, Settings, Storage,
    directory::{DATABASE_URL_FILE, GENESIS_FILE},
    files,
    layout::Layout,
    node::validators_of,
};

/// The network's directory, as seen from a node's. Relative paths let the directory move.
const ROOT_FROM_NODE: &str = "../..";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Configs {
    validators: Vec<ValidatorConfig>,
    coordinators: Vec<CoordinatorConfig>,
    retentions: BTreeMap<NodeId, Retention>,
}

impl Configs {
    pub fn new(layout: &Layout, settings: &Settings) -> Self {
        let root = PathBuf::from(ROOT_FROM_NODE);
        let node = |api_listen| {
            let mut node = NodeConfig::new(root.join(GENESIS_FILE), api_listen, addresses(layout));
            if settings.storage() == Storage::Postgres {
                node.database = Database::UrlFile(root.join(DATABASE_URL_FILE));
            }
            settings.tune(&mut node);
            node
        };
        let validators = layout.validators.iter().map(|place| ValidatorConfig {
            shard: place.address.shard,
            index: place.address.index,
            peer_listen: place.peer_listen,
            node: node(place.api_listen),
        });
        let coordinators = layout.coordinators.iter().map(|listen| CoordinatorConfig {
            advertise_url: None,
            node: node(*listen),
        });
        Self {
            validators: validators.collect(),
            coordinators: coordinators.collect(),
            retentions: BTreeMap::new(),
        }
    }

    /// Reads the files as they are now, with whatever a user has changed in them.
    pub fn read(
        dir: &NetworkDir,
        genesis: &Genesis,
        coordinators: u32,
    ) -> Result<Self, ClusterError> {
        let validators = validators_of(genesis).map(|(shard, index)| {
            let id = NodeId::Validator { shard, index };
            let mut config = ValidatorConfig::load_with(Some(&dir.config_file(id)), Vec::new())?;
            make_relative(&mut config.node, dir, id);
            Ok(config)
        });
        let coordinators = (0..coordinators).map(|replica| {
            let id = NodeId::Coordinator { replica };
            let mut config = CoordinatorConfig::load_with(Some(&dir.config_file(id)), Vec::new())?;
            make_relative(&mut config.node, dir, id);
            Ok(config)
        });
        let mut configs = Self {
            validators: validators.collect::<Result<_, ClusterError>>()?,
            coordinators: coordinators.collect::<Result<_, ClusterError>>()?,
            retentions: BTreeMap::new(),
        };
        let retentions =
            (configs.nodes()).map(|(id, _)| Ok((id, retention_in(&dir.config_file(id))?)));
        configs.retentions = retentions.collect::<Result<_, ClusterError>>()?;
        Ok(configs)
    }

    /// Gives every node these choices, and leaves it its others.
    pub fn retain(&mut self, chosen: Retention) {
        for id in Vec::from_iter(self.nodes().map(|(id, _)| id)) {
            let own = self.retentions.entry(id).or_default();
            *own = chosen.or(*own);
        }
    }

    pub fn write(&self, dir: &NetworkDir) -> Result<(), ClusterError> {
        let validators = self.validators.iter().map(ValidatorConfig::to_toml);
        let texts = validators.chain(self.coordinators.iter().map(CoordinatorConfig::to_toml));
        for ((id, node), text) in self.nodes().zip(texts) {
            let retention = self.retentions.get(&id).copied().unwrap_or_default();
            let text = retention_to_toml(retention) + &text?;
            match node.database {
                Database::Url(_) => files::write_private(&dir.config_file(id), &text)?,
                _ => files::write_public(&dir.config_file(id), &text)?,
            }
        }
        Ok(())
    }

    /// Validators first.
    pub fn nodes(&self) -> impl Iterator<Item = (NodeId, &NodeConfig)> {
        let validators = self.validators.iter().map(|config| {
            let (shard, index) = (config.shard, config.index);
            (NodeId::Validator { shard, index }, &config.node)
        });
        let coordinators = ((0..).zip(&self.coordinators))
            .map(|(replica, config)| (NodeId::Coordinator { replica }, &config.node));
        validators.chain(coordinators)
    }

    /// Every address that a node listens on, in the order in which [`Layout::local`] draws them.
    pub fn listeners(&self) -> Vec<SocketAddr> {
        let validators = self.validators.iter();
        validators
            .flat_map(|config| [config.peer_listen, config.node.api_listen])
            .chain(self.coordinators.iter().map(|it| it.node.api_listen))
            .collect()
    }

    /// Changes the hosts and ports, and nothing else.
    pub fn move_to(&mut self, layout: &Layout) {
        for (config, place) in self.validators.iter_mut().zip(&layout.validators) {
            config.peer_listen = place.peer_listen;
            config.node.api_listen = place.api_listen;
            config.node.addresses = addresses(layout);
        }
        for (config, listen) in self.coordinators.iter_mut().zip(&layout.coordinators) {
            config.node.api_listen = *listen;
            config.node.addresses = addresses(layout);
        }
    }
}

fn addresses(layout: &Layout) -> Addresses {
    let places = layout.validators.iter();
    Addresses::listed(places.map(|place| place.address.clone()).collect())
}

/// Undoes what loading did to the paths, so that the file is written back as it was.
fn make_relative(node: &mut NodeConfig, dir: &NetworkDir, id: NodeId) {
    let database = match &mut node.database {
        Database::Embedded(path) | Database::UrlFile(path) => Some(path),
        Database::Url(_) => None,
    };
    let paths = [&mut node.genesis, &mut node.key_file];
    for path in paths.into_iter().chain(database) {
        if let Ok(relative) = path.strip_prefix(dir.node_dir(id)) {
            *path = relative.to_owned();
        }
    }
}
