//! The paper's three tiers of links, which count what they carry.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    rc::Rc,
    sync::Arc,
};

use proxima_consensus::{Message, Tree};
use proxima_ledger::{BlockHash, Chain, Phase, ValidatorIndex, exchange::Purpose};
use proxima_replica::PeerMessage;
use proxima_sim::world::{Links, Micros, NodeId, Packet, Traffic, Trip, Volume};

use super::observer::Processors;

pub const LOCAL_RTT_MS: u64 = 1;
pub const REGIONAL_RTT_MS: u64 = 80;
pub const GLOBAL_RTT_MS: u64 = 200;

/// What was sent for one height, once for each recipient.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sent {
    pub by_purpose: Traffic,
    /// Of the paper's count, the messages from and to Byzantine validators.
    pub with_byzantine: u64,
    /// The paper's count along a tree's edges, by the level of the lower end. Leaves are level 0.
    pub by_level: BTreeMap<u64, u64>,
    /// The honest validators to whom the leader had to send the proposal past their relays.
    pub reached_directly: BTreeSet<NodeId>,
    /// The votes in the prepare quorum certificate.
    pub prepare_votes: usize,
    pub proposed_at: Option<Micros>,
}

impl Sent {
    pub fn of(&self, purpose: Purpose) -> Volume {
        self.by_purpose.get(&purpose).copied().unwrap_or_default()
    }

    pub fn total(&self) -> Volume {
        total(&self.by_purpose, |_| true)
    }

    /// Without proposals and gossip.
    pub fn as_the_paper_counts(&self) -> Volume {
        total(&self.by_purpose, is_in_the_papers_count)
    }
}

fn is_in_the_papers_count(purpose: Purpose) -> bool {
    !matches!(purpose, Purpose::Proposal | Purpose::Gossip)
}

pub(crate) fn total(traffic: &Traffic, counts: impl Fn(Purpose) -> bool) -> Volume {
    let volumes = traffic.iter().filter(|(purpose, _)| counts(**purpose));
    volumes.fold(Volume::default(), |sum, (_, each)| Volume {
        messages: sum.messages + each.messages,
        bytes: sum.bytes + each.bytes,
    })
}

/// What becomes of gossip. The experiment fills each mempool itself, at no cost.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Gossip {
    Carried,
    Lost,
    Instant,
}

pub(super) struct Network {
    pub gossip: Gossip,
    /// Whether a tree's edges are as short as the paper takes them to be. All other links are
    /// global.
    pub has_tiers: bool,
    /// By height from 1, up to the latest proposed.
    pub sent: Vec<Sent>,
    pub trees: Vec<Tree>,
    chain: Arc<Chain>,
    is_byzantine: Vec<bool>,
    processors: Rc<RefCell<Processors>>,
    heights: BTreeMap<BlockHash, usize>,
}

impl Network {
    pub fn new(
        chain: Arc<Chain>,
        trees: Vec<Tree>,
        is_byzantine: Vec<bool>,
        processors: Rc<RefCell<Processors>>,
    ) -> Self {
        Self {
            gossip: Gossip::Carried,
            has_tiers: true,
            sent: Vec::new(),
            trees,
            chain,
            is_byzantine,
            processors,
            heights: BTreeMap::new(),
        }
    }

    /// A message that names no height is put down to the latest.
    fn height_of(&mut self, message: &PeerMessage) -> usize {
        let latest = self.sent.len().max(1);
        match message {
            PeerMessage::Consensus(message) => {
                let height = message.height().0 as usize;
                if let Message::Proposal(proposal) = message
                    && height > self.sent.len()
                {
                    self.heights
                        .insert(proposal.header.hash(&self.chain), height);
                }
                height
            }
            PeerMessage::Need { block, .. } | PeerMessage::Supply { block, .. } => {
                self.heights.get(block).copied().unwrap_or(latest)
            }
            _ => latest,
        }
    }

    /// The level and the round trip of a tree's edge, if the trip is along one.
    fn edge(&self, height: usize, trip: &Trip) -> Option<(u64, u64)> {
        let tree = self.trees.get(height - 1)?;
        let [from, to] = [trip.from, trip.to].map(|node| ValidatorIndex(node.0 as u32));
        let (child, parent) = [(from, to), (to, from)]
            .into_iter()
            .find(|(child, parent)| tree.parent(*child) == Some(*parent))?;
        let level = tree.levels_below(child);
        let rtt_ms = match level {
            _ if !self.has_tiers || tree.parent(parent).is_none() => GLOBAL_RTT_MS,
            0 => LOCAL_RTT_MS,
            _ => REGIONAL_RTT_MS,
        };
        Some((level, rtt_ms))
    }

    fn count(&mut self, height: usize, trip: &Trip, message: &PeerMessage, level: Option<u64>) {
        if self.sent.len() < height {
            self.sent.resize_with(height, Sent::default);
        }
        let (sent, purpose) = (&mut self.sent[height - 1], message.purpose());
        let volume = sent.by_purpose.entry(purpose).or_default();
        volume.messages += 1;
        volume.bytes += trip.bytes as u64;
        if is_in_the_papers_count(purpose) {
            sent.with_byzantine +=
                u64::from(self.is_byzantine[trip.from.0] || self.is_byzantine[trip.to.0]);
            if let Some(level) = level {
                *sent.by_level.entry(level).or_default() += 1;
            }
        }
        match message {
            PeerMessage::Consensus(Message::Proposal(_)) => {
                sent.proposed_at.get_or_insert(trip.sent_at);
                if level.is_none() && !self.trees.is_empty() && !self.is_byzantine[trip.to.0] {
                    sent.reached_directly.insert(trip.to);
                }
            }
            PeerMessage::Consensus(Message::Certificate(certificate))
                if sent.prepare_votes == 0 && certificate.statement.phase == Phase::Prepare =>
            {
                sent.prepare_votes = certificate.signers.count();
            }
            _ => {}
        }
    }
}

impl Links for Network {
    fn carry(&mut self, trip: Trip, arrive: &mut dyn FnMut(Micros)) {
        let Packet::Peer(message) = trip.packet else {
            return;
        };
        match (message, self.gossip) {
            (PeerMessage::Gossip(_), Gossip::Lost) => return,
            (PeerMessage::Gossip(_), Gossip::Instant) => return arrive(trip.sent_at),
            _ => {}
        }
        let height = self.height_of(message);
        let (level, rtt_ms) = self.edge(height, &trip).unzip();
        self.count(height, &trip, message, level);
        let leaves_at = self.processors.borrow().free_at(trip.from, trip.sent_at);
        arrive(leaves_at.plus_us(rtt_ms.unwrap_or(GLOBAL_RTT_MS) * 1_000 / 2));
    }
}
