//! From frames to the actor's events, one queue for each sender.
//!
//! Gossip is deferred: once the replica has said which transfers it wants, their signatures are
//! verified off the actor's thread, unless they are few. A proposal is deferred too, so that the
//! transfers sent before it are in the mempool when it arrives. Votes and quorum certificates
//! overtake all bulk traffic.

use std::sync::Arc;

use proxima_ledger::{
    SignedTransfer, TransferVerifier, ValidatorIndex, codec, exchange::CoordinatorId,
};
use proxima_net::{Inbound, Peer};
use proxima_queues::gossip::Work;
use proxima_replica::{Event, GOSSIP_TRANSFERS, PeerMessage, Sender};
use proxima_service::senders::{Frames, QueueSlots, serve_each};
use tokio::{
    sync::{mpsc, oneshot},
    task::spawn_blocking,
};

use crate::{
    actor::{Arrival, Arrivals},
    deferred::{Deferred, PeerQueue, PeerWork},
    metrics::Metrics,
};

/// A proposal, with the frame that counts towards its sender's memory.
type Proposal = (Event, Inbound);

/// Runs until the network or the actor has stopped.
pub async fn run(
    inbound: mpsc::Receiver<Inbound>,
    arrivals: Arrivals,
    verifier: Arc<TransferVerifier>,
    metrics: &Metrics,
) {
    let deferred = &Deferred::new();
    let serve = |peer, frames: Frames| {
        let intake = Intake {
            sender: match peer {
                // The network admits no validator of another shard.
                Peer::Validator { index, .. } => Sender::Peer(ValidatorIndex(index)),
                Peer::Coordinator { instance } => Sender::Coordinator(CoordinatorId(instance)),
            },
            slots: frames.slots(),
            arrivals: &arrivals,
            verifier: &verifier,
            metrics,
        };
        async move {
            let Sender::Peer(from) = intake.sender else {
                return intake.sort(frames, None).await;
            };
            let (queue, work) = deferred.for_peer(from);
            let (sorted, verified) = tokio::join!(
                intake.sort(frames, Some(queue)),
                intake.pass_deferred(from, work)
            );
            sorted.and(verified)
        }
    };
    serve_each(inbound, serve).await;
}

/// Decodes one sender's frames and queues them for the actor. Its methods give `None` if the actor
/// has stopped.
struct Intake<'a> {
    sender: Sender,
    slots: QueueSlots,
    arrivals: &'a Arrivals,
    verifier: &'a Arc<TransferVerifier>,
    metrics: &'a Metrics,
}

impl Intake<'_> {
    /// Only a peer has a queue of `deferred` messages.
    async fn sort(
        &self,
        mut frames: Frames,
        deferred: Option<PeerQueue<'_, Proposal>>,
    ) -> Option<()> {
        while let Some(frame) = frames.next().await {
            match self.decode(&frame) {
                Err(cause) => {
                    self.metrics.node.malformed_frames.inc();
                    self.slots.throttle();
                    tracing::debug!("{} sent {cause}", frame.from);
                }
                Ok(Event::Peer {
                    message: PeerMessage::Gossip(transfers),
                    ..
                }) => {
                    let count = transfers.len();
                    if count > GOSSIP_TRANSFERS
                        || deferred.as_ref()?.push_gossip(transfers).await.is_err()
                    {
                        self.metrics.count_gossip_dropped(count);
                        self.slots.throttle();
                    }
                }
                Ok(event) if peer_message(&event).is_some_and(PeerMessage::waits_for_gossip) => {
                    deferred.as_ref()?.push_proposal((event, frame)).await;
                }
                Ok(event) => {
                    // A coordinator's messages keep their order: hints come before their offer.
                    let is_bulk = peer_message(&event).is_none_or(PeerMessage::is_bulk);
                    let queue = if is_bulk {
                        &self.arrivals.bulk
                    } else {
                        &self.arrivals.urgent
                    };
                    self.pass(queue, event, None, frame).await?;
                }
            }
        }
        Some(())
    }

    fn decode(&self, Inbound { frame, .. }: &Inbound) -> Result<Event, codec::DecodeError> {
        Ok(match self.sender {
            Sender::Peer(from) => Event::Peer {
                from,
                message: codec::decode(frame)?,
            },
            Sender::Coordinator(from) => Event::Coordinator {
                from,
                message: codec::decode(frame)?,
            },
        })
    }

    async fn pass_deferred(
        &self,
        from: ValidatorIndex,
        mut deferred: PeerWork<'_, Proposal>,
    ) -> Option<()> {
        let bulk = &self.arrivals.bulk;
        while let Some(work) = deferred.next().await {
            match work {
                Work::VerifyInPlace(transfers) => {
                    self.pass(bulk, gossip(from, transfers), None, ()).await?;
                    deferred.end_batch();
                }
                Work::VerifyAside(transfers) => {
                    self.verify(from, transfers).await?;
                    deferred.end_batch();
                }
                Work::Propose((event, frame)) => self.pass(bulk, event, None, frame).await?,
            }
        }
        Some(())
    }

    async fn verify(&self, from: ValidatorIndex, transfers: Vec<SignedTransfer>) -> Option<()> {
        let (reply, wanted) = oneshot::channel();
        (self.pass(
            &self.arrivals.bulk,
            gossip(from, transfers),
            Some(reply),
            (),
        ))
        .await?;
        let wanted = wanted.await.ok()?;
        if wanted.is_empty() {
            return Some(());
        }
        let verifier = self.verifier.clone();
        let verdict = spawn_blocking(move || verifier.verify_together(&wanted));
        let verdict = verdict.await.ok()?;
        (self.pass(
            &self.arrivals.bulk,
            Event::Verified { from, verdict },
            None,
            (),
        ))
        .await
    }

    async fn pass(
        &self,
        queue: &mpsc::Sender<Arrival>,
        event: Event,
        verify_aside: Option<oneshot::Sender<Vec<SignedTransfer>>>,
        room: impl Send + 'static,
    ) -> Option<()> {
        let arrival = Arrival {
            event,
            verify_aside,
            sender: self.sender,
            slot: self.slots.take().await?,
            room: Box::new(room),
        };
        queue.send(arrival).await.ok()
    }
}

fn peer_message(event: &Event) -> Option<&PeerMessage> {
    match event {
        Event::Peer { message, .. } => Some(message),
        _ => None,
    }
}

fn gossip(from: ValidatorIndex, transfers: Vec<SignedTransfer>) -> Event {
    let message = PeerMessage::Gossip(transfers);
    Event::Peer { from, message }
}
