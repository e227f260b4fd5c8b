//! Imitates a distant, narrow, unsteady or cut link.

use std::{
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
    time::Duration,
};

use crate::interface::{Interface, Turns, time_on_wire};

/// How a sender slows a link. Give both ends the same value for a symmetric link. Frames that are
/// held back fill the send queue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Shaping {
    /// One-way latency. Frames are in flight together, as on a long wire.
    pub delay: Duration,
    /// The rate of the link, counting payloads and length prefixes.
    pub bytes_per_second: Option<u64>,
}

/// Which of a node's links drop their frames, in both directions. Clients still reach the node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cut {
    FromAll,
    /// Only the links between a validator and a coordinator.
    FromCoordinators,
}

impl Cut {
    /// Whether a link drops its frames. One that crosses shards has a coordinator at one end.
    pub fn severs(self, crosses_shards: bool) -> bool {
        self == Self::FromAll || crosses_shards
    }
}

/// What one link adds to its delay. That drifts between random values, and falls no faster than
/// time passes, so frames keep their order. A draw for each frame would instead hold a busy link
/// near its longest delay, and so punish whichever protocol sends more frames.
#[derive(Clone, Copy, Debug, Default)]
pub struct Jitter {
    most_ns: u128,
    seed: u64,
}

impl Jitter {
    /// From nothing up to `most`. Each link needs a seed of its own.
    pub fn new(most: Duration, seed: u64) -> Self {
        let most_ns = most.as_nanos();
        Self { most_ns, seed }
    }

    /// What is added for a frame that is sent at this time.
    pub fn at(self, sent_at: Duration) -> Duration {
        let Self { most_ns, seed } = self;
        let Some(period) = sent_at.as_nanos().checked_div(most_ns) else {
            return Duration::ZERO;
        };
        let hasher = BuildHasherDefault::<DefaultHasher>::default();
        let [from, to] =
            [period, period + 1].map(|it| u128::from(hasher.hash_one((seed, it))) % (most_ns + 1));
        let passed_ns = sent_at.as_nanos() % most_ns;
        Duration::from_nanos(((from * (most_ns - passed_ns) + to * passed_ns) / most_ns) as u64)
    }
}

/// Works out when each frame of one connection may be written, under its [`Shaping`].
pub struct Pacer {
    shaping: Shaping,
    jitter: Jitter,
    turns: Option<Turns>,
    wire_free_at: Duration,
}

impl Pacer {
    pub fn new(shaping: Shaping, connected_at: Duration) -> Self {
        Self {
            shaping,
            jitter: Jitter::default(),
            turns: None,
            wire_free_at: connected_at,
        }
    }

    #[must_use]
    pub fn with_jitter(self, jitter: Jitter) -> Self {
        Self { jitter, ..self }
    }

    /// For a link that shares its node's sending interface, if that has a rate.
    #[must_use]
    pub fn through(self, interface: Option<Interface>) -> Self {
        let turns = interface.map(Turns::on);
        Self { turns, ..self }
    }

    /// Whether frames are held back for a rate, the link's or its interface's.
    pub fn has_rate(&self) -> bool {
        self.shaping.bytes_per_second.is_some() || self.turns.is_some()
    }

    /// How long the next frame has waited for those before it. Its own way does not count. Without
    /// a rate, a frame sets out whenever the socket has room for it.
    pub(crate) fn waited(&self, queued_at: Duration, now: Duration) -> Duration {
        if self.has_rate() {
            self.wire_free_at.saturating_sub(queued_at)
        } else {
            now.saturating_sub(queued_at + self.shaping.delay)
        }
    }

    /// If the next frame has wholly left by `now`, says when it reaches the far end. If not, says
    /// when to ask again. `waiting_bytes` is of this frame and all behind it.
    pub(crate) fn send(
        &mut self,
        now: Duration,
        queued_at: Duration,
        frame_bytes: usize,
        waiting_bytes: usize,
    ) -> Result<Duration, Duration> {
        let ready_at = self.wire_free_at.max(queued_at);
        let on_link = (self.shaping.bytes_per_second).map(|rate| time_on_wire(frame_bytes, rate));
        let off_link_at = ready_at + on_link.unwrap_or_default();
        let passes_at = (self.turns.as_mut())
            .map(|turns| turns.passes_at(now, ready_at, frame_bytes, waiting_bytes));
        // The interface comes first: the frame may need further turns while the link is busy with it.
        if let Some(due_at) = (passes_at.into_iter().chain([off_link_at])).find(|at| *at > now) {
            return Err(due_at);
        }
        if let Some(turns) = &mut self.turns {
            turns.end_frame(frame_bytes);
        }
        let sent_at = off_link_at.max(passes_at.unwrap_or_default());
        self.wire_free_at = sent_at;
        Ok(sent_at + self.shaping.delay + self.jitter.at(sent_at))
    }
}
