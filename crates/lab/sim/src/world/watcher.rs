//! How a checker or an experiment sees a world.

use proxima_ledger::{journal::Write, snapshot::SnapshotWrite};
use proxima_relay as relay;
use proxima_replica as replica;

use super::{Disk, Micros, NodeId, Packet};

/// Callbacks through which a checker or an experiment observes every node.
#[allow(unused_variables)]
pub trait Watcher {
    /// A node has handled an event. That step's packets and observations follow.
    fn stepped(&mut self, now: Micros, node: NodeId) {}

    /// Once for all recipients. `disk` is the sender's.
    fn sent(&mut self, node: NodeId, packet: &Packet, disk: &Disk) {}

    fn validator_observed(&mut self, node: NodeId, observation: replica::Observation) {}

    fn coordinator_observed(&mut self, node: NodeId, observation: relay::Observation) {}

    /// A validator on a machine has made these writes durable.
    fn stored(&mut self, node: NodeId, writes: &[Write]) {}

    /// The write is about to change `disk`.
    fn snapshot_written(&mut self, node: NodeId, write: &SnapshotWrite, disk: &Disk) {}

    /// `disk` holds the writes that survived.
    fn crashed(&mut self, node: NodeId, disk: &Disk) {}

    /// A replica or relay broke its contract with the code that drives it, or could not start.
    fn broke(&mut self, node: NodeId, cause: String) {
        panic!("{node:?} broke: {cause}");
    }
}

impl Watcher for () {}
