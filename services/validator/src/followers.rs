//! Keeps blocks from being pruned just before a client that follows the chain reads them.

use std::time::Duration;

use proxima_ledger::Height;
use tokio::{
    sync::watch,
    time::{Instant, timeout_at},
};

/// A poll from a later height stands for all followers once the last one noted is this old.
const SLOWEST_FOR: Duration = Duration::from_millis(250);
/// How long after its last poll a follower is waited for, and the longest that one step waits.
const PATIENCE: Duration = Duration::from_secs(3);

/// A load follows outcomes, and its audit follows blocks at a pace of its own.
#[derive(Default)]
pub struct Followers {
    pub of_outcomes: Slowest,
    pub of_blocks: Slowest,
}

impl Followers {
    /// Waits a while for followers to get to `oldest`.
    pub async fn let_pass(&self, oldest: Height) {
        tokio::join!(
            self.of_outcomes.let_pass(oldest),
            self.of_blocks.let_pass(oldest)
        );
    }
}

/// The height from which the slowest follower last polled, and when.
#[derive(Default)]
pub struct Slowest(watch::Sender<Option<(Height, Instant)>>);

impl Slowest {
    pub fn note_poll(&self, from: Height) {
        self.0.send_if_modified(|slowest| {
            let is_slowest =
                slowest.is_none_or(|(it, at)| from <= it || at.elapsed() >= SLOWEST_FOR);
            if is_slowest {
                *slowest = Some((from, Instant::now()));
            }
            is_slowest
        });
    }

    async fn let_pass(&self, oldest: Height) {
        let mut polls = self.0.subscribe();
        let Some((_, polled_at)) = *polls.borrow_and_update() else {
            return;
        };
        let has_passed = polls.wait_for(|slowest| slowest.is_none_or(|(from, _)| from >= oldest));
        drop(timeout_at(polled_at + PATIENCE, has_passed).await);
    }
}
