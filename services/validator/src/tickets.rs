//! How long gossip may wait to be verified, and how a proposal waits for it.

use std::{
    collections::BTreeSet,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use tokio::{
    sync::watch,
    time::{Instant, sleep_until},
};

use crate::actor::IDLE_POLL_MS;

/// Numbers all peers' deferred gossip in the order of arrival, so that a proposal can wait for what
/// came before it.
#[derive(Default)]
pub struct Tickets {
    next: AtomicU64,
    open: watch::Sender<BTreeSet<u64>>,
    /// A proposal waits, or has waited, for the tickets before this one.
    awaited: watch::Sender<u64>,
}

/// Open until it is dropped.
pub struct Ticket<'a>(u64, &'a Tickets);

impl Tickets {
    pub fn issue(&self) -> Ticket<'_> {
        let number = self.next.fetch_add(1, Relaxed);
        self.open.send_modify(|open| open.extend([number]));
        Ticket(number, self)
    }

    pub fn next_number(&self) -> u64 {
        self.next.load(Relaxed)
    }

    pub async fn closed_before(&self, number: u64) {
        self.awaited.send_modify(|it| *it = number.max(*it));
        let are_closed = |open: &BTreeSet<u64>| open.first().is_none_or(|first| *first >= number);
        drop(self.open.subscribe().wait_for(are_closed).await);
    }
}

impl Ticket<'_> {
    /// Ends when this gossip should wait for no more: a proposal needs it, a core could verify it for
    /// free, or `until` has come.
    pub async fn due(&self, until: Instant, is_busy: impl Fn() -> bool) {
        let mut awaited = self.1.awaited.subscribe();
        let while_busy = async {
            while Instant::now() < until && is_busy() {
                sleep_until(until.min(Instant::now() + Duration::from_millis(IDLE_POLL_MS))).await;
            }
        };
        tokio::select! {
            biased;
            _ = awaited.wait_for(|before| self.0 < *before) => {}
            () = while_busy => {}
        }
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        self.1.open.send_modify(|open| {
            open.remove(&self.0);
        });
    }
}

#[cfg(test)]
mod tests {
    use std::{cell::Cell, pin::pin};

    use futures_util::FutureExt;

    use super::*;

    fn in_an_hour() -> Instant {
        Instant::now() + Duration::from_secs(3_600)
    }

    #[tokio::test]
    async fn a_proposal_hurries_and_awaits_the_gossip_before_it_and_no_other() {
        let tickets = Tickets::default();
        let earlier = tickets.issue();
        let mut proposal = pin!(tickets.closed_before(tickets.next_number()));
        let later = tickets.issue();
        {
            let mut due = pin!(earlier.due(in_an_hour(), || true));
            assert_eq!(due.as_mut().now_or_never(), None);
            assert_eq!(proposal.as_mut().now_or_never(), None);
            assert_eq!(due.now_or_never(), Some(()));
        }
        drop(earlier);
        assert_eq!(proposal.now_or_never(), Some(()));
        assert_eq!(later.due(in_an_hour(), || true).now_or_never(), None);
    }

    #[tokio::test]
    async fn gossip_waits_only_while_the_cores_are_busy_and_its_time_lasts() {
        let (tickets, looks) = (Tickets::default(), Cell::new(0));
        let ticket = tickets.issue();
        assert_eq!(ticket.due(Instant::now(), || true).now_or_never(), Some(()));
        let is_busy = || looks.replace(looks.get() + 1) < 2;
        ticket.due(in_an_hour(), is_busy).await;
        assert_eq!(looks.get(), 3);
    }
}
