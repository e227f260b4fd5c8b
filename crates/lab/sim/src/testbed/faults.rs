//! Crashes, pauses and cuts in a testbed. Each is harmless when it is repeated, or when the node is
//! already so.

use proxima_ledger::{ShardId, ValidatorIndex};
use proxima_queues::shaping::Cut;

use super::Testbed;
use crate::world::NodeId;

/// One node of a testbed. Naming one that the network does not have is a bug, and panics.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Member {
    Validator(ShardId, ValidatorIndex),
    Coordinator(u32),
}

impl Testbed {
    /// Kills a node. It loses its queues, its step under way and whatever is not durable.
    pub fn crash(&mut self, member: Member) {
        let node = self.node_of(member);
        self.world.crash(node);
        self.note_fault(node);
    }

    /// Starts a node that is down, from its disk.
    pub fn restart(&mut self, member: Member) {
        self.world.start(self.node_of(member));
        self.collect();
    }

    /// Stops a node but not its clock. What is sent to it waits.
    pub fn pause(&mut self, member: Member) {
        let node = self.node_of(member);
        self.world.pause(node);
        self.note_fault(node);
    }

    pub fn resume(&mut self, member: Member) {
        self.world.resume(self.node_of(member));
        self.collect();
    }

    /// Has a node's links drop frames both ways, in place of any earlier cut, and also after a
    /// restart. Clients still reach the node.
    pub fn cut_off(&mut self, member: Member, cut: Cut) {
        let node = self.node_of(member);
        self.world.set_cut(node, Some(cut));
        self.note_fault(node);
    }

    pub fn reconnect(&mut self, member: Member) {
        self.world.set_cut(self.node_of(member), None);
    }

    /// Whether a node runs, and has all its links.
    pub(super) fn is_sound(&self, node: NodeId) -> bool {
        self.world.is_running(node) && !self.world.is_cut_off(node)
    }

    fn note_fault(&mut self, node: NodeId) {
        self.gateway.note_fault(&mut self.world, node);
        self.collect();
    }

    fn node_of(&self, member: Member) -> NodeId {
        let node = match member {
            Member::Validator(shard, index) => (self.chain().committee(shard))
                .filter(|committee| (index.0 as usize) < committee.size())
                .map(|_| self.world.validator(shard, index)),
            Member::Coordinator(replica) => self.world.coordinators().nth(replica as usize),
        };
        node.unwrap_or_else(|| panic!("this network has no {member:?}"))
    }
}
