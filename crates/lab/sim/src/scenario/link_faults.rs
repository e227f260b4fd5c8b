//! Link faults: loss, duplication, reordering and partitions; and links that are slow for good.

use std::collections::BTreeMap;

use proxima_ledger::{FastMap, exchange::Purpose};

use crate::{
    rng::{SeededRng, Stream},
    world::{Links, Micros, NodeId, Trip},
};

/// How often links lose, duplicate and delay packets in the fault phase. Outside it they are fair:
/// they deliver every packet, in order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinkFaults {
    /// A fair link takes between this and twice this.
    pub fair_delay_us: u64,
    pub loss: f64,
    pub duplication: f64,
    /// The share of packets that are held up, and overtaken.
    pub lateness: f64,
    pub max_lateness_ms: u64,
    /// A kind of packet that is lost far more often, with its chance. Losing one phase's messages
    /// leads to corners of the view change that even loss seldom reaches.
    pub unlucky: Option<(Purpose, f64)>,
}

impl LinkFaults {
    pub fn fair(fair_delay_us: u64) -> Self {
        Self {
            fair_delay_us,
            loss: 0.0,
            duplication: 0.0,
            lateness: 0.0,
            max_lateness_ms: 0,
            unlucky: None,
        }
    }

    pub(super) fn worsen(&mut self, rng: &mut SeededRng) {
        self.loss = rng.pick(&[0.0, 0.0, 0.02, 0.1, 0.3]);
        self.duplication = rng.pick(&[0.0, 0.05, 0.3]);
        self.lateness = rng.pick(&[0.0, 0.05, 0.5]);
        self.max_lateness_ms = rng.pick(&[10, 100, 600, 3_000]);
        let any = rng.pick(Purpose::ALL);
        let purpose = rng.pick(&[Purpose::Certificate, Purpose::Vote, any, any]);
        self.unlucky = rng
            .chance(0.5)
            .then(|| (purpose, rng.pick(&[0.5, 0.8, 1.0])));
    }
}

/// Links that are slow or narrow for a whole run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SlowLinks {
    /// They are the links of node i, if bit i is set.
    pub nodes: u64,
    /// What each link adds to a packet's delay.
    pub delay_ms: u64,
    /// The bandwidth of each link, if it is limited.
    pub bytes_per_second: Option<u64>,
}

impl SlowLinks {
    /// About how long one step of a protocol can take on these links.
    pub(crate) fn step_ms(&self) -> u64 {
        self.delay_ms + self.transmit_ms(2_000)
    }

    pub(super) fn transmit_ms(&self, bytes: u64) -> u64 {
        (self.bytes_per_second).map_or(0, |rate| bytes * 1_000 / rate.max(1))
    }
}

/// A network of at most 64 nodes whose links suffer [`LinkFaults`], and may be [`SlowLinks`].
pub struct FaultyLinks {
    faults: LinkFaults,
    slow: SlowLinks,
    /// When each narrow link has taken in its last packet.
    wire_free_at: FastMap<(NodeId, NodeId), Micros>,
    pub(crate) is_fault_phase: bool,
    /// A bit for each node's side of the partition, and when the partition ends.
    pub(crate) partition: (u64, Micros),
    /// For each twin, the nodes that it is linked to in the fault phase.
    pub(crate) twin_peers: BTreeMap<NodeId, u64>,
    /// When each link delivers its last packet that is in order.
    busy_until: FastMap<(NodeId, NodeId), Micros>,
    rng: SeededRng,
}

impl FaultyLinks {
    pub(crate) fn new(seed: u64, faults: LinkFaults, slow: SlowLinks) -> Self {
        Self {
            faults,
            slow,
            wire_free_at: FastMap::default(),
            is_fault_phase: false,
            partition: (0, Micros(0)),
            twin_peers: BTreeMap::new(),
            busy_until: FastMap::default(),
            rng: SeededRng::new(seed, Stream::Links),
        }
    }

    /// When a packet has got through the bandwidth limit and added delay of its link, if it has
    /// any.
    fn after_slow_link(&mut self, trip: &Trip) -> Micros {
        if !has(self.slow.nodes, trip.from) && !has(self.slow.nodes, trip.to) {
            return trip.sent_at;
        }
        let mut sent_at = trip.sent_at;
        if let Some(rate) = self.slow.bytes_per_second {
            let free_at = self.wire_free_at.entry((trip.from, trip.to)).or_default();
            let on_wire_us = trip.bytes as u64 * 1_000_000 / rate.max(1);
            *free_at = sent_at.max(*free_at).plus_us(on_wire_us);
            sent_at = *free_at;
        }
        sent_at.plus_ms(self.slow.delay_ms)
    }

    fn is_cut(&self, trip: &Trip) -> bool {
        let is_unlinked = |one, other| {
            self.twin_peers
                .get(&one)
                .is_some_and(|set| !has(*set, other))
        };
        let (sides, until) = self.partition;
        (trip.sent_at < until && has(sides, trip.from) != has(sides, trip.to))
            || is_unlinked(trip.from, trip.to)
            || is_unlinked(trip.to, trip.from)
    }
}

fn has(set: u64, node: NodeId) -> bool {
    set >> (node.0 % 64) & 1 == 1
}

impl Links for FaultyLinks {
    fn carry(&mut self, trip: Trip, arrive: &mut dyn FnMut(Micros)) {
        let faults = self.faults;
        let delay_us = faults.fair_delay_us + self.rng.below(faults.fair_delay_us);
        let sent_at = self.after_slow_link(&trip);
        let busy_until = self.busy_until.entry((trip.from, trip.to)).or_default();
        *busy_until = sent_at.plus_us(delay_us).max(*busy_until);
        let in_order = *busy_until;
        if !self.is_fault_phase {
            return arrive(in_order);
        }
        let loss = match faults.unlucky {
            Some((purpose, loss)) if purpose == trip.packet.purpose() => loss,
            _ => faults.loss,
        };
        if self.is_cut(&trip) || self.rng.chance(loss) {
            return;
        }
        for copy in 0..=u8::from(self.rng.chance(faults.duplication)) {
            let is_late = copy > 0 || self.rng.chance(faults.lateness);
            let lateness_us = self.rng.below(faults.max_lateness_ms * 1_000);
            arrive(in_order.plus_us(if is_late { lateness_us } else { 0 }));
        }
    }
}
