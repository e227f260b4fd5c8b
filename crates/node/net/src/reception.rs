//! The way from one connection to the inbox, through the node's receiving interface if it has one.

use std::convert::Infallible;
use std::future;

use bytes::Bytes;
use parking_lot::Mutex;
use proxima_queues::Next;
use proxima_queues::interface::ReceiveQueue;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

use crate::conditions::Conditions;
use crate::inbound::Inbox;
use crate::{Inbound, Peer};

pub(crate) struct Reception<'a> {
    inbox: &'a Inbox,
    origin: Instant,
    /// Its frames hold their room in the inbox, so a backlog here stops the socket.
    queue: Option<Mutex<ReceiveQueue<Inbound>>>,
    pushed: Notify,
}

impl<'a> Reception<'a> {
    pub fn new(conditions: &Conditions, inbox: &'a Inbox) -> Self {
        Self {
            inbox,
            origin: conditions.origin,
            queue: (conditions.receiving.clone()).map(|it| Mutex::new(ReceiveQueue::new(it))),
            pushed: Notify::new(),
        }
    }

    /// Takes a frame that has been read, once its peer has room for it.
    pub async fn take(&self, from: Peer, frame: Bytes) {
        let Some(queue) = &self.queue else {
            return self.inbox.deliver(from, frame).await;
        };
        let payload_bytes = frame.len();
        if let Some(inbound) = self.inbox.claim_room(from, frame).await {
            // The queue holds more than a peer's room does.
            let _ = (queue.lock()).push(self.origin.elapsed(), inbound, payload_bytes);
            self.pushed.notify_one();
        }
    }

    /// Moves frames to the inbox as they pass the interface.
    pub async fn pass_on(&self) -> Infallible {
        let Some(queue) = &self.queue else {
            return future::pending().await;
        };
        loop {
            let next = queue.lock().next(self.origin.elapsed());
            match next {
                Next::Ready(inbound) => self.inbox.hand_over(inbound).await,
                Next::WaitUntil(due_at) => sleep_until(self.origin + due_at).await,
                Next::Idle => self.pushed.notified().await,
            }
        }
    }
}
