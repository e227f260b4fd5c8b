//! The bounded queue that carries frames from all sockets to the one consumer.

use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use crate::Peer;
use crate::limits::{MAX_INBOUND_FRAMES, MAX_PEER_INBOUND_BYTES, MAX_PEER_INBOUND_FRAMES};

/// A received frame. Until this value is dropped it counts against its sender's
/// [`MAX_PEER_INBOUND_BYTES`], also in a mailbox further on. To keep the payload, move `frame` out
/// of it.
#[derive(Debug)]
pub struct Inbound {
    /// The sender, as its key proved.
    pub from: Peer,
    pub frame: Bytes,
    _room: OwnedSemaphorePermit,
}

#[derive(Clone)]
pub(crate) struct Inbox {
    frames: mpsc::Sender<Inbound>,
    free_bytes: Arc<Semaphore>,
}

impl Inbox {
    pub fn new() -> (Self, mpsc::Receiver<Inbound>) {
        let (frames, receiver) = mpsc::channel(MAX_INBOUND_FRAMES);
        (Self::with_own_room(frames), receiver)
    }

    /// For one link, so that a peer whose frames are not being handled stops its own socket alone.
    pub fn for_one_peer(&self) -> Self {
        Self::with_own_room(self.frames.clone())
    }

    fn with_own_room(frames: mpsc::Sender<Inbound>) -> Self {
        let free_bytes = Arc::new(Semaphore::new(MAX_PEER_INBOUND_BYTES));
        Self { frames, free_bytes }
    }

    pub async fn deliver(&self, from: Peer, frame: Bytes) {
        if let Some(inbound) = self.claim_room(from, frame).await {
            self.hand_over(inbound).await;
        }
    }

    /// Waits for room. Only a whole frame claims any, so a peer that stalls halfway through one
    /// holds up nobody else.
    pub async fn claim_room(&self, from: Peer, frame: Bytes) -> Option<Inbound> {
        let least = MAX_PEER_INBOUND_BYTES / MAX_PEER_INBOUND_FRAMES;
        let bytes = frame.len().clamp(least, MAX_PEER_INBOUND_BYTES);
        let room = self.free_bytes.clone().acquire_many_owned(bytes as u32);
        let _room = room.await.ok()?;
        Some(Inbound { from, frame, _room })
    }

    pub async fn hand_over(&self, inbound: Inbound) {
        // A node that dropped its receiver can still send.
        let _ = self.frames.send(inbound).await;
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;
    use std::task::{Context, Waker};

    use super::*;
    use crate::MAX_FRAME_BYTES;

    #[tokio::test]
    async fn delivery_waits_until_its_own_peers_bytes_are_freed() {
        let from = Peer::Coordinator { instance: 1 };
        let (inbox, mut receiver) = Inbox::new();
        inbox.deliver(from, vec![0; MAX_FRAME_BYTES].into()).await;
        let mut one_more = pin!(inbox.deliver(from, Bytes::from_static(b"x")));
        let mut context = Context::from_waker(Waker::noop());
        assert!(one_more.as_mut().poll(&mut context).is_pending());
        let other = inbox.for_one_peer();
        let others_frame = pin!(other.deliver(from, Bytes::from_static(b"y")));
        assert!(others_frame.poll(&mut context).is_ready());
        let _kept_payload = receiver.recv().await.unwrap().frame;
        assert!(one_more.poll(&mut context).is_ready());
    }
}
