//! Imitates a distant or narrow link.

use std::time::Duration;

/// How a sender slows a link. Give both ends the same value for a symmetric link. Frames that are
/// held back fill the send queue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Shaping {
    /// One-way latency. Frames are in flight together, as on a long wire.
    pub delay: Duration,
    /// The rate of the link, counting payloads and length prefixes.
    pub bytes_per_second: Option<u64>,
}

/// Works out when each frame of one connection may be written, under its [`Shaping`].
pub struct Pacer {
    shaping: Shaping,
    wire_free_at: Duration,
}

impl Pacer {
    pub fn new(shaping: Shaping, connected_at: Duration) -> Self {
        Self {
            shaping,
            wire_free_at: connected_at,
        }
    }

    /// How long the next frame has waited for those before it. Its own way does not count. Without
    /// a rate, a frame sets out whenever the socket has room for it.
    pub(crate) fn waited(&self, queued_at: Duration, now: Duration) -> Duration {
        match self.shaping.bytes_per_second {
            Some(_) => self.wire_free_at.saturating_sub(queued_at),
            None => now.saturating_sub(queued_at + self.shaping.delay),
        }
    }

    /// Lets the next frame go if it would have reached the far end by `now`. If not, says when.
    pub(crate) fn release(
        &mut self,
        queued_at: Duration,
        bytes: usize,
        now: Duration,
    ) -> Result<(), Duration> {
        let on_wire = (self.shaping.bytes_per_second).map_or(Duration::ZERO, |rate| {
            Duration::from_secs_f64(bytes as f64 / rate.max(1) as f64)
        });
        let sent_at = self.wire_free_at.max(queued_at) + on_wire;
        let arrives_at = sent_at + self.shaping.delay;
        if arrives_at > now {
            return Err(arrives_at);
        }
        self.wire_free_at = sent_at;
        Ok(())
    }
}
