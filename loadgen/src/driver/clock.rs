//! A clock that stands still while this process does, as under Ctrl-Z or a debugger, and while a
//! proxy's rate limit shuts it out.
//!
//! Patience is measured on it. By the wall clock, a load that had been paused would find that the
//! network had done nothing for a long time.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use proxima_client::Client;
use tokio::time::{Instant, sleep};

const BEAT: Duration = Duration::from_millis(50);
/// A longer time between two beats is a pause.
const LONGEST_GAP: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub(super) struct Clock {
    beats: Arc<Mutex<Beats>>,
    client: Client,
}

struct Beats {
    last: Instant,
    paused: Duration,
}

impl Beats {
    /// Gives all pauses so far, with one that has only just ended.
    fn beat(beats: &Mutex<Self>) -> Duration {
        let mut beats = beats.lock();
        let now = Instant::now();
        let gap = now - std::mem::replace(&mut beats.last, now);
        if gap > LONGEST_GAP {
            beats.paused += gap;
        }
        beats.paused
    }
}

impl Clock {
    pub fn start(client: &Client) -> Self {
        let beats = Arc::new(Mutex::new(Beats {
            last: Instant::now(),
            paused: Duration::ZERO,
        }));
        let shared = Arc::downgrade(&beats);
        tokio::spawn(async move {
            while shared.upgrade().map(|it| Beats::beat(&it)).is_some() {
                sleep(BEAT).await;
            }
        });
        let client = client.clone();
        Self { beats, client }
    }

    pub fn paused(&self) -> Duration {
        Beats::beat(&self.beats)
    }

    pub fn shut_out(&self) -> Duration {
        self.client.limited().shut_out
    }

    pub fn now(&self) -> Instant {
        let excused = self.paused() + self.shut_out();
        Instant::now() - excused
    }
}
