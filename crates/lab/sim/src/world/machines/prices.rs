//! What a step of a replica or a relay costs.
//!
//! Validators' signatures are counted as they are made and checked. Work on transfers, items,
//! leaves and paths is priced from the messages that a node reads and the blocks that it writes.

use proxima_consensus::Message;
use proxima_digest::Supply;
use proxima_ledger::{
    Block, Chain, LaneHeader, LaneProof,
    exchange::{BatchOffer, ToCoordinator, ToValidator},
};
use proxima_replica::PeerMessage;

use crate::{Cost, Costs, world::Packet};

impl Costs {
    /// For a sender or a receiver.
    pub(in crate::world) fn frame_ns(&self, bytes: usize) -> u64 {
        self.ns(Cost::Frame, 1) + self.ns(Cost::FrameKilobyte, bytes) / 1_000
    }

    /// Checking users' signatures in one batch.
    pub(in crate::world) fn transfers_ns(&self, count: usize) -> u64 {
        match count {
            0 => 0,
            _ => self.ns(Cost::Verify, 1) + self.ns(Cost::VerifyTransfer, count - 1),
        }
    }

    /// Hashing a header's leaves, and as many nodes above them.
    pub(in crate::world) fn header_ns(&self, chain: &Chain) -> u64 {
        let leaves = usize::from(chain.has_lane_leaves()) * usize::from(chain.shard_count());
        self.ns(Cost::HashItem, 2 * leaves)
    }

    /// What a replica or a relay does with a packet. `header_ns` is its chain's [`Costs::header_ns`].
    pub(in crate::world) fn packet_ns(&self, packet: &Packet, header_ns: u64) -> u64 {
        self.contents_ns(packet) + self.proofs_ns(packet, header_ns)
    }

    /// Hashing a packet's headers and lane proofs.
    fn proofs_ns(&self, packet: &Packet, header_ns: u64) -> u64 {
        let block_ns = |block: &Block| {
            let inbound = block.inbound.iter().map(|batch| self.path_ns(&batch.proof));
            header_ns + inbound.sum::<u64>()
        };
        match packet {
            Packet::Peer(PeerMessage::Consensus(Message::Proposal(_)))
            | Packet::ToCoordinator(ToCoordinator::Tip(_)) => header_ns,
            Packet::Peer(PeerMessage::Block(block)) => block_ns(block),
            Packet::Peer(PeerMessage::Blocks(page)) => {
                page.iter().map(|each| block_ns(&each.block)).sum()
            }
            Packet::Peer(PeerMessage::Batch(batch)) => self.path_ns(&batch.proof),
            Packet::ToValidator(ToValidator::Batch(batch))
            | Packet::ToCoordinator(ToCoordinator::Batch(batch)) => self.path_ns(&batch.proof),
            Packet::ToValidator(ToValidator::Offer { offer, .. })
            | Packet::ToCoordinator(ToCoordinator::Offer(offer)) => self.path_ns(&offer.proof),
            Packet::ToValidator(ToValidator::Applied(proof)) => self.path_ns(proof),
            _ => 0,
        }
    }

    /// Hashing a leaf, each node on its path, and the short header.
    fn path_ns(&self, proof: &LaneProof) -> u64 {
        match &proof.header {
            LaneHeader::Whole(_) => 0,
            LaneHeader::Short(short) => self.ns(Cost::HashItem, short.path.len() + 2),
        }
    }

    /// Checking a packet's transfers and items.
    fn contents_ns(&self, packet: &Packet) -> u64 {
        match packet {
            Packet::Peer(PeerMessage::Supply { supply, .. }) => self.transfers_ns(members(supply)),
            Packet::Peer(PeerMessage::Block(block)) => self.block_ns(block),
            Packet::Peer(PeerMessage::Blocks(page)) => {
                page.iter().map(|each| self.block_ns(&each.block)).sum()
            }
            Packet::Peer(PeerMessage::Batch(batch)) => self.items_ns(batch.items.len()),
            Packet::ToValidator(ToValidator::Batch(batch))
            | Packet::ToCoordinator(ToCoordinator::Batch(batch)) => {
                self.items_ns(batch.items.len())
            }
            Packet::ToValidator(ToValidator::Hints(hints))
            | Packet::ToCoordinator(ToCoordinator::Hints(hints)) => {
                self.ns(Cost::HashItem, hints.len())
            }
            Packet::ToValidator(ToValidator::Offer { offer, .. })
            | Packet::ToCoordinator(ToCoordinator::Offer(offer)) => {
                self.ns(Cost::CommitToItem, offered(offer))
            }
            Packet::ToValidator(ToValidator::Supply { supply, .. })
            | Packet::ToCoordinator(ToCoordinator::Supply { supply, .. }) => {
                self.items_ns(members(supply))
            }
            _ => 0,
        }
    }

    /// Checking a block that came whole. Its execution is paid for when it is written.
    fn block_ns(&self, block: &Block) -> u64 {
        let inbound = block.inbound.iter().map(|batch| batch.items.len());
        self.transfers_ns(block.transfers.len()) + self.items_ns(inbound.sum())
    }

    fn items_ns(&self, count: usize) -> u64 {
        self.ns(Cost::HashItem, count) + self.ns(Cost::CommitToItem, count)
    }
}

fn members<T>(supply: &Supply<T>) -> usize {
    match supply {
        Supply::Members(members) => members.len(),
        Supply::Ids(_) => 0,
    }
}

fn offered(offer: &BatchOffer) -> usize {
    let commitment = offer.proof.header.outbound_on(offer.lane);
    commitment.map_or(0, |each| each.items.count as usize)
}
