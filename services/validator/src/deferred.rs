//! A [`GossipIntake`] that the peers' tasks share, with a clock and wake-ups.

use parking_lot::Mutex;
use proxima_ledger::{SignedTransfer, ValidatorIndex};
use proxima_queues::{
    Next,
    gossip::{GossipIntake, TooMuchGossip, Work},
};
use tokio::{
    sync::{Notify, mpsc},
    time::{Instant, sleep_until},
};

/// The gossip and proposals that have not gone to the actor yet.
pub struct Deferred<Proposal> {
    intake: Mutex<GossipIntake<ValidatorIndex, SignedTransfer, Proposal>>,
    origin: Instant,
    /// Told of each change that can end another peer's wait.
    changed: Notify,
}

impl<Proposal> Deferred<Proposal> {
    pub fn new() -> Self {
        Self {
            intake: Mutex::default(),
            origin: Instant::now(),
            changed: Notify::new(),
        }
    }

    /// The two ends of one peer's queue.
    pub fn for_peer(
        &self,
        from: ValidatorIndex,
    ) -> (PeerQueue<'_, Proposal>, PeerWork<'_, Proposal>) {
        let (bell, rings) = mpsc::channel(1);
        (
            PeerQueue {
                all: self,
                from,
                bell,
            },
            PeerWork {
                all: self,
                from,
                rings,
            },
        )
    }
}

/// Takes one peer's messages.
pub struct PeerQueue<'a, Proposal> {
    all: &'a Deferred<Proposal>,
    from: ValidatorIndex,
    /// Wakes this peer's worker alone. A full bell has rung already.
    bell: mpsc::Sender<()>,
}

impl<Proposal> PeerQueue<'_, Proposal> {
    pub async fn push_gossip(&self, transfers: Vec<SignedTransfer>) -> Result<(), TooMuchGossip> {
        self.wait_for_room().await;
        self.all.intake.lock().push_gossip(self.from, transfers)?;
        let _ = self.bell.try_send(());
        Ok(())
    }

    pub async fn push_proposal(&self, proposal: Proposal) {
        let arrived_at = self.all.origin.elapsed();
        self.wait_for_room().await;
        (self.all.intake.lock()).push_proposal(arrived_at, self.from, proposal);
        let _ = self.bell.try_send(());
    }

    async fn wait_for_room(&self) {
        loop {
            let changed = self.all.changed.notified();
            if self.all.intake.lock().has_room(self.from) {
                return;
            }
            changed.await;
        }
    }
}

/// Gives out one peer's messages when they are due.
pub struct PeerWork<'a, Proposal> {
    all: &'a Deferred<Proposal>,
    from: ValidatorIndex,
    rings: mpsc::Receiver<()>,
}

impl<Proposal> PeerWork<'_, Proposal> {
    /// `None` once the [`PeerQueue`] has been dropped and nothing is left.
    pub async fn next(&mut self) -> Option<Work<SignedTransfer, Proposal>> {
        let all = self.all;
        loop {
            let changed = all.changed.notified();
            let next = all.intake.lock().next(all.origin.elapsed(), self.from);
            match next {
                Next::Ready(work) => return Some(work),
                Next::Idle => self.rings.recv().await?,
                Next::WaitUntil(due_at) => tokio::select! {
                    Some(()) = self.rings.recv() => {}
                    () = changed => {}
                    () = sleep_until(all.origin + due_at) => {}
                },
            }
        }
    }

    /// To be called when the gossip that [`PeerWork::next`] gave is in the actor's queue.
    pub fn end_batch(&self) {
        self.all.intake.lock().end_batch(self.from);
        self.all.changed.notify_waiters();
    }
}

#[cfg(test)]
mod tests {
    use std::{pin::pin, time::Duration};

    use futures_util::FutureExt;
    use proxima_queues::gossip::MAX_WAITING_MESSAGES;

    use super::*;

    fn deferred() -> Deferred<&'static str> {
        let mut deferred = Deferred::new();
        // The clock stands still at zero, so no wait ends by itself.
        deferred.origin += Duration::from_secs(3_600);
        deferred
    }

    #[tokio::test]
    async fn the_end_of_one_peers_batch_wakes_anothers_proposal() {
        let deferred = deferred();
        let (gossiper, mut gossip) = deferred.for_peer(ValidatorIndex(0));
        let (leader, mut proposals) = deferred.for_peer(ValidatorIndex(1));
        gossiper.push_gossip(Vec::new()).await.unwrap();
        leader.push_proposal("block").await;
        drop(leader);
        {
            let mut proposal = pin!(proposals.next());
            assert_eq!(gossip.next().await, Some(Work::VerifyInPlace(Vec::new())));
            assert_eq!(proposal.as_mut().now_or_never(), None);
            gossip.end_batch();
            assert_eq!(proposal.now_or_never(), Some(Some(Work::Propose("block"))));
        }
        assert_eq!(proposals.next().await, None);
    }

    #[tokio::test]
    async fn a_peer_with_a_full_queue_waits_until_a_batch_has_ended() {
        let deferred = deferred();
        let (queue, mut work) = deferred.for_peer(ValidatorIndex(0));
        for _ in 0..MAX_WAITING_MESSAGES {
            queue.push_gossip(Vec::new()).await.unwrap();
        }
        let mut one_more = pin!(queue.push_gossip(Vec::new()));
        assert_eq!(one_more.as_mut().now_or_never(), None);
        work.next().await.unwrap();
        work.end_batch();
        assert_eq!(one_more.now_or_never(), Some(Ok(())));
    }
}
