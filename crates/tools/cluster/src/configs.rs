//! The configuration files of all nodes.

use std::{net::SocketAddr, path::PathBuf};

use proxima_ledger::{Genesis, snapshot::Retention};
use proxima_service::config::{
    Addresses, CoordinatorConfig, Database, NodeConfig, ValidatorAddress, ValidatorConfig,
    retention_in, retention_to_toml,
};

use crate::{
    ClusterError, NetworkDir, NodeId, Settings, Storage,
    config_edit::ConfigEdit,
    directory::{DATABASE_URL_FILE, GENESIS_FILE},
    files,
    given::Given,
    layout::{Layout, http_url},
    node::validators_of,
};

/// The network's directory, as seen from a node's. Relative paths let the directory move.
const ROOT_FROM_NODE: &str = "../..";

#[derive(Debug)]
pub(crate) struct Configs {
    validators: Vec<ValidatorConfig>,
    coordinators: Vec<CoordinatorConfig>,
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
            delivery: Default::default(),
            rejoins: Vec::new(),
            node: node(place.api_listen),
        });
        let coordinators = layout.coordinators.iter().map(|listen| CoordinatorConfig {
            advertise_url: None,
            node: node(*listen),
        });
        Self {
            validators: validators.collect(),
            coordinators: coordinators.collect(),
        }
    }

    /// Reads the files as they are now, with whatever a user has changed in them.
    pub fn read(
        dir: &NetworkDir,
        genesis: &Genesis,
        coordinators: u32,
    ) -> Result<Self, ClusterError> {
        let validators = validators_of(genesis).map(|(shard, index)| {
            let file = dir.config_file(NodeId::Validator { shard, index });
            ValidatorConfig::load_with(Some(&file), Vec::new())
        });
        let coordinators = (0..coordinators).map(|replica| {
            let file = dir.config_file(NodeId::Coordinator { replica });
            CoordinatorConfig::load_with(Some(&file), Vec::new())
        });
        Ok(Self {
            validators: validators.collect::<Result<_, _>>()?,
            coordinators: coordinators.collect::<Result<_, _>>()?,
        })
    }

    /// Writes the files of a new network.
    pub fn create(&self, dir: &NetworkDir, retention: Retention) -> Result<(), ClusterError> {
        let validators = self.validators.iter().map(ValidatorConfig::to_toml);
        let texts = validators.chain(self.coordinators.iter().map(CoordinatorConfig::to_toml));
        for ((id, _), text) in self.nodes().zip(texts) {
            let text = retention_to_toml(retention) + &text?;
            files::write_public(&dir.config_file(id), &text)?;
        }
        files::write_json(&dir.given_file(), &self.as_given(retention))
    }

    /// Moves the nodes to `layout` and gives them the `chosen` retention, but for what an operator
    /// has set by hand. It names the nodes that therefore keep another retention.
    pub fn update(
        &mut self,
        dir: &NetworkDir,
        layout: &Layout,
        chosen: Retention,
    ) -> Result<Vec<NodeId>, ClusterError> {
        let mut given = if dir.given_file().exists() {
            files::read_json(&dir.given_file())?
        } else {
            self.as_given(dir.retention()?)
        };
        let addresses = addresses(layout).validators;
        let mut earlier = std::mem::replace(&mut given.addresses, addresses.clone());
        // An entry that names a listener follows it too, whoever wrote it.
        earlier.extend(self.validators.iter().map(|config| ValidatorAddress {
            shard: config.shard,
            index: config.index,
            peer: config.peer_listen.to_string(),
            api: http_url(config.node.api_listen),
        }));
        let (moves, mut overruled) = (self.move_listeners(layout), Vec::new());
        for (id, _) in self.nodes() {
            let file = dir.config_file(id);
            let change = given.give(id, retention_in(&file)?, chosen);
            overruled.extend(change.is_overruled.then_some(id));
            ConfigEdit::apply(&file, |edit| {
                for (key, value) in &change.keys {
                    edit.set(key, value.as_deref());
                }
                for (_, key, address) in moves.iter().filter(|(node, ..)| *node == id) {
                    edit.set(key, Some(&address.to_string()));
                }
                for (earlier, now) in earlier.iter().zip(addresses.iter().cycle()) {
                    edit.readdress(earlier, now);
                }
            })?;
        }
        files::write_json(&dir.given_file(), &given)?;
        Ok(overruled)
    }

    /// What the files would have been given if nobody had changed them. A validator's entry for
    /// itself is the one that an operator has no reason to change.
    fn as_given(&self, retention: Retention) -> Given {
        let addresses = self.validators.iter().map(|config| {
            let (shard, index, listed) = (config.shard, config.index, &config.node.addresses);
            ValidatorAddress {
                shard,
                index,
                peer: listed.peer(shard, index).unwrap_or_default(),
                api: listed.api(shard, index).unwrap_or_default(),
            }
        });
        let nodes = self.nodes().map(|(id, _)| id);
        Given::new(nodes, retention, addresses.collect())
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

    /// Gives each listener that has moved, as its node, its key and its new address.
    fn move_listeners(&mut self, layout: &Layout) -> Vec<(NodeId, &'static str, SocketAddr)> {
        let mut moves = Vec::new();
        let mut set = |id, key, listener: &mut SocketAddr, address| {
            if std::mem::replace(listener, address) != address {
                moves.push((id, key, address));
            }
        };
        for (config, place) in self.validators.iter_mut().zip(&layout.validators) {
            let (shard, index) = (config.shard, config.index);
            let id = NodeId::Validator { shard, index };
            set(
                id,
                "peer_listen",
                &mut config.peer_listen,
                place.peer_listen,
            );
            set(
                id,
                "api_listen",
                &mut config.node.api_listen,
                place.api_listen,
            );
        }
        let coordinators = self.coordinators.iter_mut().zip(&layout.coordinators);
        for (replica, (config, listen)) in (0..).zip(coordinators) {
            let id = NodeId::Coordinator { replica };
            set(id, "api_listen", &mut config.node.api_listen, *listen);
        }
        moves
    }
}

fn addresses(layout: &Layout) -> Addresses {
    let places = layout.validators.iter();
    Addresses::listed(places.map(|place| place.address.clone()).collect())
}
