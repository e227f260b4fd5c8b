//! Every node of a world, and how a name leads to one.

use std::{
    ops::{Index, IndexMut, Range},
    sync::Arc,
};

use proxima_ledger::{Chain, ShardId, Signer, ValidatorIndex, exchange::CoordinatorId};
use proxima_replica::Recipients;

use super::{Name, NodeId, node::Node};

/// The validators shard by shard, then the coordinators, then any twins.
pub(super) struct Nodes {
    all: Vec<Node>,
    shards: Vec<Range<usize>>,
    coordinators: Range<usize>,
}

impl Nodes {
    pub fn new(
        chain: &Chain,
        coordinators: usize,
        mut signer_of: impl FnMut(ShardId, ValidatorIndex) -> Arc<dyn Signer>,
    ) -> Self {
        let mut all = Vec::new();
        let mut shards = Vec::new();
        for shard in chain.shards() {
            let first = all.len();
            for index in chain
                .committee(shard)
                .into_iter()
                .flat_map(|it| it.members())
            {
                all.push(Node::new(
                    Name::Validator(shard, index),
                    Some(signer_of(shard, index)),
                ));
            }
            shards.push(first..all.len());
        }
        let coordinators = all.len()..all.len() + coordinators;
        // A coordinator draws its name at each start.
        all.resize_with(coordinators.end, || {
            Node::new(Name::Coordinator(CoordinatorId(0)), None)
        });
        Self {
            all,
            shards,
            coordinators,
        }
    }

    pub fn ids(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..self.all.len()).map(NodeId)
    }

    pub fn validator(&self, shard: ShardId, index: ValidatorIndex) -> NodeId {
        NodeId(self.shards[usize::from(shard.0)].start + index.0 as usize)
    }

    pub fn coordinators(&self) -> impl Iterator<Item = NodeId> + use<> {
        self.coordinators.clone().map(NodeId)
    }

    pub fn coordinator(&self, id: CoordinatorId) -> Option<NodeId> {
        self.coordinators()
            .find(|node| self[*node].name == Name::Coordinator(id))
    }

    /// Those of a validator's peers that it addresses.
    pub fn peers(&self, shard: ShardId, own: ValidatorIndex, to: Recipients) -> Vec<NodeId> {
        let size = self.shards[usize::from(shard.0)].len() as u32;
        let indexes = match to {
            Recipients::All => (0..size).map(ValidatorIndex).collect(),
            Recipients::Some(indexes) => indexes,
        };
        (indexes.into_iter())
            .filter(|index| *index != own && index.0 < size)
            .map(|index| self.validator(shard, index))
            .collect()
    }

    pub fn add_twin(&mut self, of: NodeId) -> NodeId {
        let twin = NodeId(self.all.len());
        self[of].twin = Some(twin);
        self.all
            .push(Node::new(self[of].name, self[of].signer.clone()));
        twin
    }

    pub fn with_twins(&self, nodes: impl IntoIterator<Item = NodeId>) -> Vec<NodeId> {
        let copies = (nodes.into_iter()).flat_map(|node| [Some(node), self[node].twin]);
        copies.flatten().collect()
    }

    /// A node's name in a report.
    pub fn label(&self, node: NodeId) -> String {
        match self[node].name {
            Name::Validator(shard, index) => format!("validator {shard}-{index}"),
            Name::Coordinator(_) => format!("coordinator {}", node.0 - self.coordinators.start),
        }
    }
}

impl Index<NodeId> for Nodes {
    type Output = Node;

    fn index(&self, node: NodeId) -> &Node {
        &self.all[node.0]
    }
}

impl IndexMut<NodeId> for Nodes {
    fn index_mut(&mut self, node: NodeId) -> &mut Node {
        &mut self.all[node.0]
    }
}
