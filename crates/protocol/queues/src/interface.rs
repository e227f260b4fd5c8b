//! Imitates a network interface, whose rate all of a node's links share.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use parking_lot::Mutex;

use crate::{
    Next,
    send::{FLUSH_BYTES, LENGTH_PREFIX_BYTES, MAX_QUEUED_BYTES, QueueFull},
};

/// A link's turn is one Ethernet packet, or more on an interface so fast that there would be more
/// turns than this in a second.
const MIN_TURN_BYTES: u64 = 1_500;
const TURNS_PER_SECOND: u64 = 10_000;

pub(crate) fn time_on_wire(bytes: usize, bytes_per_second: u64) -> Duration {
    Duration::from_secs_f64(bytes as f64 / bytes_per_second.max(1) as f64)
}

/// One direction of a node's interface. Links that have bytes waiting take short turns on it, so
/// each gets an equal part of the rate. Clones are the same interface, and need the same clock.
#[derive(Clone, Debug)]
pub struct Interface {
    bytes_per_second: u64,
    bookings: Arc<Mutex<Bookings>>,
}

#[derive(Debug, Default)]
struct Bookings {
    free_at: Duration,
    total: Duration,
}

impl Interface {
    pub fn new(bytes_per_second: u64) -> Self {
        Self {
            bytes_per_second,
            bookings: Arc::default(),
        }
    }

    /// How long the interface has carried bytes by `now`, since it was made.
    pub fn busy_time(&self, now: Duration) -> Duration {
        let Bookings { free_at, total } = *self.bookings.lock();
        total.saturating_sub(free_at.saturating_sub(now))
    }

    fn time_for(&self, bytes: usize) -> Duration {
        time_on_wire(bytes, self.bytes_per_second)
    }

    fn turn_bytes(&self) -> usize {
        (self.bytes_per_second / TURNS_PER_SECOND).clamp(MIN_TURN_BYTES, FLUSH_BYTES as u64)
            as usize
    }

    /// Books a turn after all others, and says when it ends. `ready_at` may have passed, so a link
    /// whose timer is late loses none of the rate.
    fn book(&self, ready_at: Duration, bytes: usize) -> Duration {
        let (mut bookings, length) = (self.bookings.lock(), self.time_for(bytes));
        bookings.total += length;
        bookings.free_at = bookings.free_at.max(ready_at) + length;
        bookings.free_at
    }
}

/// One link's turns on an [`Interface`]. It books the next only when the last has ended.
pub(crate) struct Turns {
    interface: Interface,
    /// Bytes that have been given a turn, and belong to frames that have not passed yet.
    booked_bytes: usize,
    last_ends_at: Duration,
}

impl Turns {
    pub fn on(interface: Interface) -> Self {
        Self {
            interface,
            booked_bytes: 0,
            last_ends_at: Duration::ZERO,
        }
    }

    /// When the link's next frame has passed. A time after `now` is only when to ask again.
    /// `waiting_bytes` includes the frames behind it, which fill up its last turn.
    pub fn passes_at(
        &mut self,
        now: Duration,
        ready_at: Duration,
        frame_bytes: usize,
        waiting_bytes: usize,
    ) -> Duration {
        let interface = &self.interface;
        // The frames for which bytes were booked may have been dropped since.
        self.booked_bytes = self.booked_bytes.min(waiting_bytes);
        while self.booked_bytes < frame_bytes {
            if self.last_ends_at > now {
                return self.last_ends_at;
            }
            let bytes = (waiting_bytes - self.booked_bytes).min(interface.turn_bytes());
            self.last_ends_at = interface.book(ready_at.max(self.last_ends_at), bytes);
            self.booked_bytes += bytes;
        }
        let for_later_frames = interface.time_for(self.booked_bytes - frame_bytes);
        (self.last_ends_at.saturating_sub(for_later_frames))
            .max(ready_at + interface.time_for(frame_bytes))
    }

    /// The frame that [`Turns::passes_at`] was asked about has gone.
    pub fn end_frame(&mut self, frame_bytes: usize) {
        self.booked_bytes -= frame_bytes;
    }
}

/// The frames of one link that have reached a node, and wait for its receiving [`Interface`].
pub struct ReceiveQueue<T> {
    turns: Turns,
    frames: VecDeque<Arrival<T>>,
    waiting_bytes: usize,
}

struct Arrival<T> {
    content: T,
    wire_bytes: usize,
    began_at: Duration,
}

impl<T> ReceiveQueue<T> {
    pub fn new(interface: Interface) -> Self {
        Self {
            turns: Turns::on(interface),
            frames: VecDeque::new(),
            waiting_bytes: 0,
        }
    }

    /// Adds a frame whose last byte has come just now. Its first came earlier, so a frame that has
    /// the interface to itself takes no longer than it took to send.
    pub fn push(
        &mut self,
        now: Duration,
        content: T,
        payload_bytes: usize,
    ) -> Result<(), QueueFull> {
        let wire_bytes = LENGTH_PREFIX_BYTES + payload_bytes;
        if self.waiting_bytes + wire_bytes > MAX_QUEUED_BYTES {
            return Err(QueueFull);
        }
        self.waiting_bytes += wire_bytes;
        self.frames.push_back(Arrival {
            content,
            wire_bytes,
            began_at: now.saturating_sub(self.turns.interface.time_for(wire_bytes)),
        });
        Ok(())
    }

    /// The next frame, once it has passed the interface.
    pub fn next(&mut self, now: Duration) -> Next<T> {
        let Some(frame) = self.frames.pop_front() else {
            return Next::Idle;
        };
        let passes_at =
            (self.turns).passes_at(now, frame.began_at, frame.wire_bytes, self.waiting_bytes);
        if passes_at > now {
            self.frames.push_front(frame);
            return Next::WaitUntil(passes_at);
        }
        self.turns.end_frame(frame.wire_bytes);
        self.waiting_bytes -= frame.wire_bytes;
        Next::Ready(frame.content)
    }
}
