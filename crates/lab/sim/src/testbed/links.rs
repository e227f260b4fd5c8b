//! Links that lose nothing, and are as long as their ends lie apart.

use std::time::Duration;

use proxima_queues::shaping::Jitter;
use proxima_regions::{Geography, Site};

use crate::world::{Links, Micros, Trip};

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
    /// The most that jitter adds to any link.
    pub jitter: Duration,
    pub jitter_seed: u64,
}

impl Links for PlacedLinks {
    fn carry(&mut self, trip: Trip, arrive: &mut dyn FnMut(Micros)) {
        let [from, to] = [trip.from, trip.to].map(|node| self.sites[node.0]);
        let distance = self.regions.as_ref().map(|it| it.delay(from, to));
        let added_us = if trip.packet.crosses_shards() {
            self.cross_shard_delay_us
        } else {
            0
        };
        let link = trip.from.0 * self.sites.len() + trip.to.0;
        let jitter = Jitter::new(self.jitter, self.jitter_seed ^ link as u64);
        let varying = distance.unwrap_or_default() + jitter.at(trip.sent_at.into());
        let delay_us = varying.as_micros() as u64 + added_us;
        let needs_timer = delay_us > 0 || !self.jitter.is_zero();
        let late_us = if needs_timer { self.timer_us } else { 0 };
        arrive(trip.sent_at.plus_us(self.latency_us + delay_us + late_us));
    }
}
