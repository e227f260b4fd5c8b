//! The requests for stored blocks that have been sent and not yet read.

use std::rc::{Rc, Weak};

use proxima_ledger::Height;
use proxima_replica::PeerMessage;

use crate::world::{NodeId, Packet};

/// A request waits in one of many queues, or is lost. It is under way for as long as its packet lives.
#[derive(Default)]
pub(in crate::world) struct BlockRequests(Vec<(NodeId, Height, Weak<Packet>)>);

impl BlockRequests {
    pub fn note(&mut self, to: NodeId, packet: &Rc<Packet>) {
        if let Packet::Peer(
            PeerMessage::GetBlocks { from: height } | PeerMessage::GetBlock { height, .. },
        ) = **packet
        {
            self.0.push((to, height, Rc::downgrade(packet)));
        }
    }

    /// Whom each asks, and from which height on.
    pub fn under_way(&mut self) -> impl Iterator<Item = (NodeId, Height)> {
        self.0.retain(|(.., packet)| packet.strong_count() > 0);
        self.0.iter().map(|(to, height, _)| (*to, *height))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_is_under_way_until_its_packet_is_gone() {
        let (mut requests, node, from) = (BlockRequests::default(), NodeId(2), Height(7));
        let packet = Rc::new(Packet::Peer(PeerMessage::GetBlocks { from }));
        requests.note(node, &packet);
        assert_eq!(Vec::from_iter(requests.under_way()), [(node, from)]);
        drop(packet);
        assert_eq!(requests.under_way().count(), 0);
    }
}
