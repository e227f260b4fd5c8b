//! Virtual time, and the queue of future events.

use std::{cmp::Reverse, collections::BinaryHeap, fmt, time::Duration};

/// A moment of virtual time, in microseconds since the world began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Micros(pub u64);

impl From<Micros> for Duration {
    fn from(time: Micros) -> Self {
        Self::from_micros(time.0)
    }
}

/// Rounds up, so that nothing happens before it is due.
impl From<Duration> for Micros {
    fn from(time: Duration) -> Self {
        Self(time.as_nanos().div_ceil(1_000) as u64)
    }
}

impl Micros {
    #[must_use]
    pub fn plus_us(self, duration_us: u64) -> Self {
        Self(self.0.saturating_add(duration_us))
    }

    #[must_use]
    pub fn plus_ms(self, duration_ms: u64) -> Self {
        self.plus_us(duration_ms.saturating_mul(1_000))
    }
}

impl fmt::Display for Micros {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "{}.{:06} s",
            self.0 / 1_000_000,
            self.0 % 1_000_000
        )
    }
}

/// A priority queue by time. Entries of one moment come out in the order in which they were added.
pub struct EventQueue<T> {
    /// When, the order of adding, and the slot.
    order: BinaryHeap<Reverse<(Micros, u64, usize)>>,
    slots: Vec<Option<T>>,
    free_slots: Vec<usize>,
    added: u64,
}

impl<T> Default for EventQueue<T> {
    fn default() -> Self {
        Self {
            order: BinaryHeap::new(),
            slots: Vec::new(),
            free_slots: Vec::new(),
            added: 0,
        }
    }
}

impl<T> EventQueue<T> {
    pub fn add(&mut self, at: Micros, entry: T) {
        let slot = self.free_slots.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.slots[slot] = Some(entry);
        self.added += 1;
        self.order.push(Reverse((at, self.added, slot)));
    }

    pub fn next_at(&self) -> Option<Micros> {
        self.order.peek().map(|Reverse((at, ..))| *at)
    }

    /// The earliest entry, unless it is later than `limit`.
    pub fn take_by(&mut self, limit: Micros) -> Option<(Micros, T)> {
        self.next_at().filter(|at| *at <= limit)?;
        let Reverse((at, _, slot)) = self.order.pop()?;
        self.free_slots.push(slot);
        Some((at, self.slots[slot].take()?))
    }
}
