//! What travels between nodes, how it is carried, and how it is counted.

use std::{
    collections::BTreeMap,
    hash::{DefaultHasher, Hash, Hasher},
};

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_ledger::{
    codec,
    exchange::{Purpose, ToCoordinator, ToValidator},
};
use proxima_replica::PeerMessage;

use super::{Micros, NodeId};

/// Any message between two nodes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Packet {
    Peer(PeerMessage),
    ToValidator(ToValidator),
    ToCoordinator(ToCoordinator),
}

impl Packet {
    pub fn purpose(&self) -> Purpose {
        match self {
            Self::Peer(message) => message.purpose(),
            Self::ToValidator(message) => message.purpose(),
            Self::ToCoordinator(message) => message.purpose(),
        }
    }

    /// Whether it goes between a validator and a coordinator.
    pub(crate) fn crosses_shards(&self) -> bool {
        !matches!(self, Self::Peer(_))
    }

    /// Its bytes, and what they decode to. `None` if they do not.
    pub(super) fn through_codec(&self) -> Option<(Vec<u8>, Self)> {
        fn round_trip<T: BorshSerialize + BorshDeserialize>(
            message: &T,
            wrap: fn(T) -> Packet,
        ) -> Option<(Vec<u8>, Packet)> {
            let bytes = codec::encode(message);
            let decoded = codec::decode(&bytes).ok()?;
            Some((bytes, wrap(decoded)))
        }
        match self {
            Self::Peer(message) => round_trip(message, Self::Peer),
            Self::ToValidator(message) => round_trip(message, Self::ToValidator),
            Self::ToCoordinator(message) => round_trip(message, Self::ToCoordinator),
        }
    }

    /// The length of its encoding, without framing or TLS.
    pub fn len_bytes(&self) -> usize {
        let length = match self {
            Self::Peer(message) => borsh::object_length(message),
            Self::ToValidator(message) => borsh::object_length(message),
            Self::ToCoordinator(message) => borsh::object_length(message),
        };
        size_of_val(&codec::FORMAT_VERSION) + length.unwrap_or_default()
    }
}

/// One packet on its way to one node.
#[derive(Clone, Copy, Debug)]
pub struct Trip<'a> {
    pub sent_at: Micros,
    pub from: NodeId,
    pub to: NodeId,
    pub packet: &'a Packet,
    pub bytes: usize,
}

/// The model of the network.
pub trait Links {
    /// Calls `arrive` with the time at which each copy arrives: never for a loss, twice for a
    /// duplicate.
    fn carry(&mut self, trip: Trip, arrive: &mut dyn FnMut(Micros));
}

/// Links that lose nothing and always take this many microseconds.
pub struct FixedDelay(pub u64);

impl Links for FixedDelay {
    fn carry(&mut self, trip: Trip, arrive: &mut dyn FnMut(Micros)) {
        arrive(trip.sent_at.plus_us(self.0));
    }
}

/// An amount of traffic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Volume {
    pub messages: u64,
    pub bytes: u64,
}

/// All that was sent, once for each recipient, whether it arrived or not.
pub type Traffic = BTreeMap<Purpose, Volume>;

/// Counts and hashes what nodes send.
#[derive(Default)]
pub(super) struct Tap {
    pub traffic: Traffic,
    trace: DefaultHasher,
}

impl Tap {
    pub fn count(&mut self, purpose: Purpose, bytes: usize) {
        let volume = self.traffic.entry(purpose).or_default();
        volume.messages += 1;
        volume.bytes += bytes as u64;
    }

    pub fn add_to_trace(&mut self, fact: impl Hash) {
        fact.hash(&mut self.trace);
    }

    pub fn trace(&self) -> u64 {
        self.trace.finish()
    }
}
