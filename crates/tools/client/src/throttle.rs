//! Paces the requests to one server so that they get through a proxy's rate limit.
//!
//! The pause between requests doubles with each refusal and halves with each answer. Requests wait
//! in one line, so those that poll cannot starve the rest.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

/// How long a request is repeated. A limit that counts by the minute has room again by then.
pub(crate) const LIMIT_PATIENCE: Duration = Duration::from_secs(70);
const LEAST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// What a rate limit has done to a client and its clones so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Limited {
    pub refusals: u64,
    /// The time in which no request got through, but for the first second of each such stretch.
    pub shut_out: Duration,
}

#[derive(Debug, Default)]
pub(crate) struct Throttle {
    line: tokio::sync::Mutex<()>,
    pace: Mutex<Pace>,
}

#[derive(Debug, Default)]
struct Pace {
    pause: Duration,
    /// When the pause last grew.
    slowed_at: Option<Instant>,
    next_turn: Option<Instant>,
    /// The first refusal since the last answer.
    refused_since: Option<Instant>,
    /// Up to the last answer.
    limited: Limited,
}

impl Pace {
    fn limited(&self) -> Limited {
        let stretch = (self.refused_since).map_or(Duration::ZERO, |since| since.elapsed());
        let excess = stretch.min(LIMIT_PATIENCE).saturating_sub(LONGEST_PAUSE);
        Limited {
            shut_out: self.limited.shut_out + excess,
            ..self.limited
        }
    }
}

impl Throttle {
    /// Waits until a request may be sent, and gives that moment.
    pub async fn take_turn(&self) -> Instant {
        let _first_in_line = self.line.lock().await;
        loop {
            let turn = {
                let (mut pace, now) = (self.pace.lock(), Instant::now());
                let Some(turn) = pace.next_turn.filter(|turn| *turn > now) else {
                    pace.next_turn = Some(now + pace.pause);
                    return now;
                };
                turn
            };
            sleep_until(turn).await;
        }
    }

    pub fn note_answer(&self) {
        let mut pace = self.pace.lock();
        pace.limited = pace.limited();
        pace.refused_since = None;
        pace.pause /= 2;
        if pace.pause < LEAST_PAUSE {
            pace.pause = Duration::ZERO;
        }
    }

    /// Notes the refusal of a request that was `first_sent`, and `last_sent`, at these moments. Gives
    /// whether its next turn comes within `patience`. That also runs from the first refusal of any
    /// request since the last answer, so a limit that lets nothing through is waited for only once.
    pub fn note_refusal(
        &self,
        [first_sent, last_sent]: [Instant; 2],
        retry_after: Option<Duration>,
        patience: Duration,
    ) -> bool {
        let (mut pace, now) = (self.pace.lock(), Instant::now());
        pace.limited.refusals += 1;
        let waited = now - first_sent.min(*pace.refused_since.get_or_insert(now));
        // Requests that were under way together are one sign of the limit, and not several.
        if Some(last_sent) >= pace.slowed_at {
            pace.pause = (2 * pace.pause).clamp(LEAST_PAUSE, LONGEST_PAUSE);
            pace.slowed_at = Some(now);
        }
        let wait = retry_after.unwrap_or_default().max(pace.pause);
        if waited.saturating_add(wait) > patience {
            pace.pause = LEAST_PAUSE;
            return false;
        }
        pace.next_turn = pace.next_turn.max(Some(now + wait));
        true
    }

    pub fn limited(&self) -> Limited {
        self.pace.lock().limited()
    }
}
