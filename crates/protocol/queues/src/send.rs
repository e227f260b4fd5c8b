//! The frames on their way to one peer.

use std::{collections::VecDeque, iter, time::Duration};

use crate::{Next, shaping::Pacer};

/// A frame starts with its payload's length, as a little-endian `u32`.
pub const LENGTH_PREFIX_BYTES: usize = 4;
/// Frames waiting to go to one peer. Further ones are dropped.
pub const MAX_QUEUED_FRAMES: usize = 8192;
/// Payload bytes waiting to go to one peer. Further frames are dropped.
pub const MAX_QUEUED_BYTES: usize = 32 << 20;
/// Frames are coalesced, or cut, into flushes of at most this size.
pub const FLUSH_BYTES: usize = 64 << 10;
/// A frame that has waited this long is dropped if its peer cannot be reached, or if the frame is
/// expendable and its link congested.
pub const STALE_AFTER: Duration = Duration::from_secs(2);
/// A link is congested while more than this many payload bytes are queued.
pub const CONGESTED_BYTES: usize = 256 << 10;

/// The slots that an emptied queue keeps, so that one burst does not pin memory for good.
const IDLE_SLOTS: usize = 4;

/// A frame's claim on a link that has others waiting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Priority {
    /// The frame goes after every frame that was queued before it.
    InOrder,
    /// The frame may be overtaken, and is dropped if it has waited long on a congested link. The
    /// stamp is any number of the sender's that never falls.
    Expendable { stamp: u64 },
    /// The frame overtakes the waiting expendable frames with this stamp or a later one, and no others.
    Ahead { from_stamp: u64 },
}

impl Priority {
    /// Overtakes every expendable frame but those up to the last stamp that the frame needs.
    pub fn ahead_of_unneeded(last_needed_stamp: Option<u64>) -> Self {
        let from_stamp = last_needed_stamp.map_or(0, |stamp| stamp.saturating_add(1));
        Self::Ahead { from_stamp }
    }
}

/// A frame in a [`SendQueue`]. Its content is whatever its caller needs to write it.
#[derive(Debug)]
pub struct Frame<T> {
    pub content: T,
    pub payload_bytes: usize,
    pub queued_at: Duration,
    priority: Priority,
    /// The frame's place among all the frames of its queue.
    number: u64,
    /// When the frame reaches the far end. `None` until it has set out.
    arrives_at: Option<Duration>,
}

impl<T> Frame<T> {
    pub fn wire_bytes(&self) -> usize {
        LENGTH_PREFIX_BYTES + self.payload_bytes
    }

    /// A frame overtakes only one that had not yet set out when it was queued, so a link that is
    /// long but not narrow keeps its order.
    fn goes_before(&self, expendable: &Self, pacer: &Pacer, now: Duration) -> bool {
        let may_overtake = matches!(
            (self.priority, expendable.priority),
            (Priority::Ahead { from_stamp }, Priority::Expendable { stamp }) if stamp >= from_stamp
        );
        let sets_out_at = expendable.queued_at + pacer.waited(expendable.queued_at, now);
        self.number < expendable.number || (may_overtake && self.queued_at <= sets_out_at)
    }
}

/// The queue has no room for a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueueFull;

/// The send queue for one peer. Every frame that it accepts comes out exactly once, from
/// [`SendQueue::end_batch`] or from a method that drops frames.
pub struct SendQueue<T> {
    /// The frames that the writer is working on.
    batch: VecDeque<Frame<T>>,
    /// The frames that have set out, and are held back for the link's delay.
    in_flight: VecDeque<Frame<T>>,
    essential: VecDeque<Frame<T>>,
    expendable: VecDeque<Frame<T>>,
    payload_bytes: usize,
    /// The size on the wire of the frames that have not set out.
    waiting_bytes: usize,
    pushed_frames: u64,
}

impl<T> Default for SendQueue<T> {
    fn default() -> Self {
        Self {
            batch: VecDeque::new(),
            in_flight: VecDeque::new(),
            essential: VecDeque::new(),
            expendable: VecDeque::new(),
            payload_bytes: 0,
            waiting_bytes: 0,
            pushed_frames: 0,
        }
    }
}

impl<T> SendQueue<T> {
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn push(
        &mut self,
        now: Duration,
        content: T,
        payload_bytes: usize,
        priority: Priority,
    ) -> Result<(), QueueFull> {
        // Expendable frames leave half of the queue to the others.
        let is_expendable = matches!(priority, Priority::Expendable { .. });
        let share = if is_expendable { 2 } else { 1 };
        if self.len() >= MAX_QUEUED_FRAMES / share
            || self.payload_bytes + payload_bytes > MAX_QUEUED_BYTES / share
        {
            return Err(QueueFull);
        }
        self.payload_bytes += payload_bytes;
        self.pushed_frames += 1;
        let frame = Frame {
            content,
            payload_bytes,
            queued_at: now,
            priority,
            number: self.pushed_frames,
            arrives_at: None,
        };
        self.waiting_bytes += frame.wire_bytes();
        if is_expendable {
            self.expendable.push_back(frame);
        } else {
            self.essential.push_back(frame);
        }
        Ok(())
    }

    /// Drops the expendable frames that have waited long, if the link is congested. A writer calls
    /// this before each batch.
    pub fn shed(&mut self, now: Duration, pacer: &Pacer) -> Vec<Frame<T>> {
        if self.payload_bytes <= CONGESTED_BYTES {
            return Vec::new();
        }
        let is_stale = |frame: &mut Frame<T>| pacer.waited(frame.queued_at, now) > STALE_AFTER;
        let shed = iter::from_fn(|| self.expendable.pop_front_if(is_stale)).collect();
        self.forget(shed)
    }

    /// Chooses the frames that are due: as many as fit one flush, or one that is larger. They count
    /// towards the queue's limits until the batch ends.
    pub fn begin_batch(
        &mut self,
        now: Duration,
        pacer: &mut Pacer,
    ) -> Next<impl Iterator<Item = &Frame<T>> + use<'_, T>> {
        let (mut batch_bytes, mut sets_out_at) = (0, None);
        loop {
            let fits = |frame: &Frame<T>| {
                self.batch.is_empty() || batch_bytes + frame.wire_bytes() <= FLUSH_BYTES
            };
            let has_arrived = |frame: &&Frame<T>| frame.arrives_at <= Some(now);
            if let Some(frame) = self.in_flight.front().filter(has_arrived) {
                if !fits(frame) {
                    break;
                }
                batch_bytes += frame.wire_bytes();
                self.batch.extend(self.in_flight.pop_front());
                continue;
            }
            let is_essential_next = (self.essential.front()).is_some_and(|essential| {
                (self.expendable.front())
                    .is_none_or(|other| essential.goes_before(other, pacer, now))
            });
            let list = if is_essential_next {
                &mut self.essential
            } else {
                &mut self.expendable
            };
            // A frame that must wait for the next batch can still be overtaken or shed meanwhile.
            let Some(frame) = list.front_mut().filter(|frame| fits(frame)) else {
                break;
            };
            match pacer.send(now, frame.queued_at, frame.wire_bytes(), self.waiting_bytes) {
                Ok(arrives_at) => frame.arrives_at = Some(arrives_at),
                Err(due_at) => {
                    sets_out_at = Some(due_at);
                    break;
                }
            }
            self.waiting_bytes -= frame.wire_bytes();
            self.in_flight.extend(list.pop_front());
        }
        if !self.batch.is_empty() {
            return Next::Ready(self.batch.iter());
        }
        let arrives_at = self.in_flight.front().and_then(|frame| frame.arrives_at);
        let due_at = sets_out_at.into_iter().chain(arrives_at).min();
        due_at.map_or(Next::Idle, Next::WaitUntil)
    }

    /// Takes the batch out, whether it was written or its connection broke.
    pub fn end_batch(&mut self) -> Vec<Frame<T>> {
        let batch = self.batch.drain(..).collect();
        self.forget(batch)
    }

    /// Drops what has waited too long for a peer that cannot be reached.
    pub fn drop_stale(&mut self, now: Duration) -> Vec<Frame<T>> {
        self.drop_leading(|frame| now.saturating_sub(frame.queued_at) >= STALE_AFTER)
    }

    pub fn drop_all(&mut self) -> Vec<Frame<T>> {
        self.drop_leading(|_| true)
    }

    fn len(&self) -> usize {
        self.batch.len() + self.in_flight.len() + self.essential.len() + self.expendable.len()
    }

    fn lists(&mut self) -> [&mut VecDeque<Frame<T>>; 4] {
        [
            &mut self.batch,
            &mut self.in_flight,
            &mut self.essential,
            &mut self.expendable,
        ]
    }

    fn drop_leading(&mut self, is_dropped: impl Fn(&Frame<T>) -> bool) -> Vec<Frame<T>> {
        let mut dropped = Vec::new();
        for list in self.lists() {
            dropped.extend(iter::from_fn(|| {
                list.pop_front_if(|frame| is_dropped(frame))
            }));
        }
        self.forget(dropped)
    }

    /// Gives back the room of frames that have been taken out.
    fn forget(&mut self, frames: Vec<Frame<T>>) -> Vec<Frame<T>> {
        for frame in &frames {
            self.payload_bytes -= frame.payload_bytes;
            if frame.arrives_at.is_none() {
                self.waiting_bytes -= frame.wire_bytes();
            }
        }
        if self.is_empty() {
            for list in self.lists() {
                list.shrink_to(IDLE_SLOTS);
            }
        }
        frames
    }
}
