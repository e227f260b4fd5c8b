//! Drops the blocks that nobody can ask for any more, so that a long run takes no more memory than a
//! short one. No node can tell the difference.

use proxima_ledger::{Height, ShardId, State};

use super::{Links, Name, NodeId, Watcher, World};

impl<L: Links, W: Watcher> World<L, W> {
    /// Gives each shard's lowest height that is still kept: all its validators hold that block durably,
    /// and no request for an earlier one is under way. From here on no disk may be rolled back. A world
    /// without machines or with snapshots forgets nothing.
    pub(crate) fn forget_old_blocks(&mut self) -> Vec<(ShardId, Height)> {
        let Some(machines) =
            (self.machines.as_mut()).filter(|_| self.settings.snapshots.is_empty())
        else {
            return Vec::new();
        };
        let seat = |node: NodeId| match self.nodes[node].name {
            Name::Validator(shard, _) => Some((node, shard)),
            Name::Coordinator(_) => None,
        };
        let validators = Vec::from_iter(self.nodes.ids().filter_map(seat));
        let held = (validators.iter()).map(|(it, _)| (*it, self.nodes[*it].disk.durable_height()));
        let mut floors = vec![Height(u64::MAX); self.chain.shard_count().into()];
        for (node, height) in held.chain(machines.owed_blocks()) {
            if let Some((_, shard)) = seat(node) {
                let floor = &mut floors[usize::from(shard.0)];
                *floor = height.min(*floor);
            }
        }
        for (node, shard) in validators {
            let (disk, floor) = (&mut self.nodes[node].disk, floors[usize::from(shard.0)]);
            let genesis = || State::genesis(self.chain.clone(), shard);
            if let Err(cause) = disk.fold_below(floor, genesis) {
                (self.watcher).broke(node, format!("it could not start from its disk: {cause}"));
            }
        }
        machines.forget_unused_blocks();
        self.chain.shards().zip(floors).collect()
    }

    /// How many writes, blocks, batches, transfers and rows it holds outside its nodes' processes.
    pub(crate) fn retained(&self) -> usize {
        let on_disks: usize = self.nodes().map(|node| self.disk(node).retained()).sum();
        let shared = self.machines.as_ref().map_or(0, |it| it.shared_blocks());
        on_disks + shared + self.verifier.retained() + self.log.len()
    }
}
