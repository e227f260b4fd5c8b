//! A gateway with every node of its network.

use proxima_ledger::{ShardId, ValidatorIndex};

use crate::{Client, ClientError, Node};

/// A way to every node of a network.
#[derive(Clone, Debug)]
pub struct Cluster {
    pub gateway: Client,
    /// By shard, then by index.
    pub validators: Vec<Vec<Node>>,
    pub coordinators: Vec<Node>,
}

impl Cluster {
    /// Every node at its own URL: validators by shard and index. With no `coordinators`, the
    /// gateway is the only one. It connects to nothing yet.
    pub fn direct(
        gateway: &str,
        validators: &[Vec<String>],
        coordinators: &[String],
    ) -> Result<Self, ClientError> {
        let nodes = |urls: &[String]| {
            urls.iter()
                .map(|url| Node::at(url))
                .collect::<Result<Vec<_>, _>>()
        };
        let gateway = Client::new(gateway)?;
        Ok(Self {
            validators: validators
                .iter()
                .map(|shard| nodes(shard))
                .collect::<Result<_, _>>()?,
            coordinators: match coordinators {
                [] => vec![gateway.node()],
                urls => nodes(urls)?,
            },
            gateway,
        })
    }

    /// Asks a gateway for its network, and reaches every node through it. Coordinators change
    /// their ids when they restart, so discover again after that.
    pub async fn discover(gateway: Client) -> Result<Self, ClientError> {
        let (network, coordinators) = tokio::try_join!(gateway.network(), gateway.coordinators())?;
        let validators = network.shards.iter().map(|shard| {
            (shard.validators.iter())
                .map(|validator| gateway.validator(shard.shard, validator.index))
                .collect()
        });
        Ok(Self {
            validators: validators.collect(),
            coordinators,
            gateway,
        })
    }

    /// A shard's validators by index, and none for a shard that the cluster does not have.
    pub fn shard(&self, shard: ShardId) -> &[Node] {
        self.validators
            .get(usize::from(shard.0))
            .map_or(&[], Vec::as_slice)
    }

    /// Every validator with its place in genesis.
    pub fn each_validator(&self) -> impl Iterator<Item = (ShardId, ValidatorIndex, &Node)> {
        (0..=u16::MAX)
            .zip(&self.validators)
            .flat_map(|(shard, nodes)| {
                (0..)
                    .zip(nodes)
                    .map(move |(index, node)| (ShardId(shard), ValidatorIndex(index), node))
            })
    }

    /// The validators, then the coordinators.
    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.validators.iter().flatten().chain(&self.coordinators)
    }
}
