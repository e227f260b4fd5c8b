//! The network that a node imitates for an experiment: delays, rates and cuts.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use proxima_queues::interface::Interface;
use proxima_queues::shaping::{Jitter, Pacer, Shaping};
use tokio::time::Instant;

use crate::{Config, CutSwitch, Distances, Peer};

/// What all links of one node have in common.
pub(crate) struct Conditions {
    /// The times of the node's queues count from here.
    pub origin: Instant,
    pub receiving: Option<Interface>,
    sending: Option<Interface>,
    local: Peer,
    shaping: Shaping,
    distances: Distances,
    jitter: Duration,
    cut: CutSwitch,
}

impl Conditions {
    pub fn new(local: Peer, config: &Config, distances: Distances) -> Self {
        Self {
            origin: Instant::now(),
            receiving: config.node_bytes_per_second.map(Interface::new),
            sending: config.node_bytes_per_second.map(Interface::new),
            local,
            shaping: config.shaping.unwrap_or_default(),
            distances,
            jitter: config.jitter,
            cut: config.cut.clone(),
        }
    }

    /// The pacer of a connection that has just opened.
    pub fn pacer(&self, peer: Peer) -> Pacer {
        let mut shaping = if self.crosses_shards(peer) {
            self.shaping
        } else {
            Shaping::default()
        };
        shaping.delay += (self.distances)(peer);
        Pacer::new(shaping, self.origin.elapsed())
            .with_jitter(Jitter::new(self.jitter, RandomState::new().hash_one(peer)))
            .through(self.sending.clone())
    }

    pub fn is_cut_from(&self, peer: Peer) -> bool {
        self.cut.severs(self.crosses_shards(peer))
    }

    fn crosses_shards(&self, peer: Peer) -> bool {
        peer.is_coordinator() || self.local.is_coordinator()
    }
}
