//! Links with a rate: frames queue for them, and hints give way as they do on a live link.

use std::{collections::BTreeMap, rc::Rc, time::Duration};

use proxima_ledger::exchange::Purpose;
use proxima_queues::{
    Next,
    interface::Interface,
    send::{Frame, Priority, SendQueue},
    shaping::{Pacer, Shaping},
};

use super::{Arrival, Hardware, Machine, Machines, Occurrence, Thread};
use crate::world::{
    Links, Micros, Name, NodeId, Packet, Trip, Volume, node::Input, timeline::Timeline,
};

/// TLS 1.3 adds this much to each record, which holds up to 16 KiB of frames.
const RECORD_OVERHEAD_BYTES: usize = 22;
const RECORD_BYTES: usize = 16 << 10;
/// A live writer's timer is no finer than this.
const TIMER_TICK: Duration = Duration::from_millis(1);

/// What nodes have written to their links, counted as a live node counts it.
#[derive(Clone, Debug, Default)]
pub struct Written {
    /// With their length prefixes.
    pub frames: BTreeMap<Purpose, Volume>,
    pub tls_bytes: u64,
    /// The part of both that went between a validator and a coordinator.
    pub cross_shard_bytes: u64,
}

impl Written {
    fn add(&mut self, frame: &Frame<Rc<Packet>>, tls_bytes: usize) {
        let volume = self.frames.entry(frame.content.purpose()).or_default();
        volume.messages += 1;
        volume.bytes += frame.wire_bytes() as u64;
        self.tls_bytes += tls_bytes as u64;
        if frame.content.crosses_shards() {
            self.cross_shard_bytes += (frame.wire_bytes() + tls_bytes) as u64;
        }
    }
}

/// One direction of one link. Its delay is not here, but in the world's [`Links`].
pub(super) struct Link {
    queue: SendQueue<Rc<Packet>>,
    /// Holds frames back if the link or its interface is narrow, as a live node does.
    pacer: Pacer,
    is_narrow: bool,
    bytes_per_second: u64,
    /// Whether an [`Occurrence::WriterDue`] is on its way.
    is_writer_waiting: bool,
    /// In nanoseconds, since a frame holds a fast link for less than a microsecond.
    free_at_ns: u64,
    pub busy_ns: u64,
    /// When the last TLS record was begun, and the room that is left in it.
    record: (Micros, usize),
}

impl Link {
    fn new(
        now: Micros,
        hardware: Hardware,
        crosses_shards: bool,
        interface: Option<Interface>,
    ) -> Self {
        let limit = hardware
            .cross_shard_bytes_per_second
            .filter(|_| crosses_shards);
        let shaping = Shaping {
            delay: Duration::ZERO,
            bytes_per_second: limit,
        };
        let fastest = (hardware.bytes_per_second).max(hardware.node_bytes_per_second.unwrap_or(0));
        Self {
            queue: SendQueue::default(),
            pacer: Pacer::new(shaping, now.into()).through(interface),
            is_narrow: limit.is_some(),
            bytes_per_second: limit.unwrap_or(fastest).max(1),
            is_writer_waiting: false,
            free_at_ns: 0,
            busy_ns: 0,
            record: (now, 0),
        }
    }

    pub fn drop_frames(&mut self) {
        self.queue.drop_all();
    }

    /// The sender has crashed, so its [`Occurrence::WriterDue`] will never come.
    pub fn lose_writer(&mut self) {
        self.drop_frames();
        self.is_writer_waiting = false;
    }

    fn free_at(&self) -> Micros {
        Micros(self.free_at_ns.div_ceil(1_000))
    }

    /// How long the link has carried frames by `now`.
    pub fn busy_us(&self, now: Micros) -> u64 {
        (self.busy_ns / 1_000).saturating_sub(self.free_at().0.saturating_sub(now.0))
    }

    /// The frames that leave next. The writer chooses none while the last are still leaving.
    fn next_batch(&mut self, now: Micros) -> Next<Vec<Frame<Rc<Packet>>>> {
        if now < self.free_at() && !self.queue.is_empty() {
            return Next::WaitUntil(self.free_at().into());
        }
        self.queue.shed(now.into(), &self.pacer);
        match self.queue.begin_batch(now.into(), &mut self.pacer) {
            Next::Ready(_) => {}
            Next::WaitUntil(due_at) => return Next::WaitUntil(due_at),
            Next::Idle => return Next::Idle,
        }
        Next::Ready(self.queue.end_batch())
    }

    /// Puts a frame on the wire. Gives when it has left, and the bytes that TLS adds to it.
    fn write(&mut self, now: Micros, frame: &Frame<Rc<Packet>>) -> (Micros, usize) {
        let bytes = frame.wire_bytes();
        let on_wire_ns = (bytes as u64 * 1_000_000_000).div_ceil(self.bytes_per_second);
        self.busy_ns += on_wire_ns;
        // The pacer has held the frame for its time on the wire already.
        if self.pacer.has_rate() {
            let is_prompt = !self.is_narrow && Duration::from(now) < frame.queued_at + TIMER_TICK;
            let written_at = if is_prompt {
                frame.queued_at.into()
            } else {
                now
            };
            return (now, self.seal(written_at, bytes));
        }
        self.free_at_ns = self.free_at_ns.max(now.0 * 1_000) + on_wire_ns;
        // A live writer has a thread of its own, and finds all that one step has queued.
        (self.free_at(), self.seal(frame.queued_at.into(), bytes))
    }

    /// The bytes that TLS adds to a frame. Frames that are written together share records.
    fn seal(&mut self, written_at: Micros, bytes: usize) -> usize {
        let (begun_at, room) = self.record;
        let room = if begun_at == written_at { room } else { 0 };
        let records = bytes.saturating_sub(room).div_ceil(RECORD_BYTES);
        self.record = (written_at, room + records * RECORD_BYTES - bytes);
        records * RECORD_OVERHEAD_BYTES
    }
}

impl Machines {
    /// Queues a packet for the link from one machine to another. Gives whether the link's
    /// writer should [write](Machines::write_frames) at once.
    pub(in crate::world) fn queue_frame(
        &mut self,
        trip: Trip,
        packet: Rc<Packet>,
        priority: Priority,
    ) -> bool {
        let Trip {
            sent_at: now,
            from,
            to,
            bytes,
            ..
        } = trip;
        if self.each[to.0].is_crashed || self.each[from.0].is_cut_from(&packet) {
            return false;
        }
        let cost_ns = self.meter.costs().frame_ns(bytes);
        self.processors.run(now, from, Thread::Links, cost_ns);
        let Machine { links, sending, .. } = &mut self.each[from.0];
        let open = || Link::new(now, self.hardware, packet.crosses_shards(), sending.clone());
        let link = links.entry(to).or_insert_with(open);
        // A frame that finds no room is lost, and the protocols send again.
        link.queue.push(now.into(), packet, bytes, priority).is_ok() && !link.is_writer_waiting
    }

    /// Sends what is due on a link, and sets a time for the rest.
    pub(in crate::world) fn write_frames(
        &mut self,
        timeline: &mut Timeline,
        links: &mut impl Links,
        sender: Name,
        from: NodeId,
        to: NodeId,
    ) {
        let now = timeline.now();
        let [senders_crashes, receivers_crashes] = [from, to].map(|it| self.each[it.0].crashes);
        let Some(link) = self.each[from.0].links.get_mut(&to) else {
            return;
        };
        link.is_writer_waiting = false;
        let due_at = loop {
            let batch = match link.next_batch(now) {
                Next::Ready(batch) => batch,
                Next::WaitUntil(due_at) => break due_at,
                Next::Idle => return,
            };
            for frame in batch {
                let (sent_at, tls_bytes) = link.write(now, &frame);
                self.written.add(&frame, tls_bytes);
                let packet = &frame.content;
                let bytes = frame.payload_bytes;
                let trip = Trip {
                    sent_at,
                    from,
                    to,
                    packet,
                    bytes,
                };
                links.carry(trip, &mut |at| {
                    let arrival = Arrival {
                        sender,
                        packet: packet.clone(),
                        payload_bytes: bytes,
                    };
                    let arrived = Input::Machine {
                        crashes: receivers_crashes,
                        occurrence: Occurrence::Arrived(from, arrival),
                    };
                    timeline.schedule(at, to, arrived);
                });
            }
        };
        link.is_writer_waiting = true;
        let writer_due = Input::Machine {
            crashes: senders_crashes,
            occurrence: Occurrence::WriterDue(to),
        };
        timeline.schedule(due_at.into(), from, writer_due);
    }
}
