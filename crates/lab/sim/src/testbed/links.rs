//! Links that lose nothing, and are as long as their ends lie apart.

use proxima_regions::{Geography, Site};

use crate::world::{Links, Micros, Packet, Trip};

pub(super) struct PlacedLinks {
    /// By node.
    pub sites: Vec<Site>,
    pub regions: Option<Geography>,
    /// What every link takes.
    pub latency_us: u64,
    /// What a link between a validator and a coordinator adds.
    pub cross_shard_delay_us: u64,
    /// A live node imitates a delay with a timer, which is this late.
    pub timer_us: u64,
}

impl Links for PlacedLinks {
    fn carry(&mut self, trip: Trip, arrive: &mut dyn FnMut(Micros)) {
        let [from, to] = [trip.from, trip.to].map(|node| self.sites[node.0]);
        let distance = self.regions.as_ref().map(|it| it.delay(from, to));
        let added_us = match trip.packet {
            Packet::Peer(_) => 0,
            Packet::ToValidator(_) | Packet::ToCoordinator(_) => self.cross_shard_delay_us,
        };
        let delay_us = match distance.unwrap_or_default().as_micros() as u64 + added_us {
            0 => 0,
            delay_us => delay_us + self.timer_us,
        };
        arrive(trip.sent_at.plus_us(self.latency_us + delay_us));
    }
}
