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
use proxima_replica::{
    Event, GOSSIP_TRANSFERS, PeerMessage, Sender, SnapshotEvent, SnapshotMessage,
};
use proxima_service::senders::{Frames, QueueSlots, serve_each};
use tokio::{
    sync::{mpsc, oneshot},
    task::spawn_blocking,
};

use crate::{
    actor::{Arrival, Arrivals, Input},
    backfill::{BackfillMessage, Mailbox},
    deferred::{Deferred, PeerQueue, PeerWork},
    held_hints::HeldHints,
    metrics::Metrics,
    sync_server::{SyncRequests, Wanted},
};

/// A proposal, with the frame that counts towards its sender's memory.
type Proposal = (Event, Inbound);

/// Runs until the network or the actor has stopped.
pub async fn run(
    inbound: mpsc::Receiver<Inbound>,
    arrivals: Arrivals,
    verifier: Arc<TransferVerifier>,
    backfill: &Mailbox,
    backfill_requests: &SyncRequests,
    metrics: &Metrics,
) {
    let deferred = &Deferred::new(arrivals.gossip_patience.clone());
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
            backfill,
            backfill_requests,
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
    backfill: &'a Mailbox,
    backfill_requests: &'a SyncRequests,
    metrics: &'a Metrics,
}

impl Intake<'_> {
    /// Only a peer has a queue of `deferred` messages.
    async fn sort(
        &self,
        mut frames: Frames,
        deferred: Option<PeerQueue<'_, Proposal>>,
    ) -> Option<()> {
        let mut held_hints = HeldHints::default();
        while let Some(frame) = frames.next().await {
            if let Sender::Peer(from) = self.sender {
                self.backfill.hear(from);
                if BackfillMessage::is_in(&frame.frame) {
                    self.take_backfill_message(from, &frame);
                    continue;
                }
            }
            match self.decode(&frame) {
                Err(cause) => self.refuse(&frame, cause),
                Ok(Input::Event(Event::Peer {
                    message: PeerMessage::Gossip(transfers),
                    ..
                })) => {
                    let count = transfers.len();
                    if count > GOSSIP_TRANSFERS
                        || deferred.as_ref()?.push_gossip(transfers).await.is_err()
                    {
                        self.metrics.count_gossip_dropped(count);
                        self.slots.throttle();
                    }
                }
                Ok(Input::Event(event))
                    if peer_message(&event).is_some_and(PeerMessage::waits_for_gossip) =>
                {
                    deferred.as_ref()?.push_proposal((event, frame)).await;
                }
                Ok(Input::Event(event)) => {
                    let Some((earlier, event)) = held_hints.hold(event) else {
                        continue;
                    };
                    // A coordinator's messages keep their order: hints come before their offer.
                    let is_bulk = peer_message(&event).is_none_or(PeerMessage::is_bulk);
                    let queue = if is_bulk {
                        &self.arrivals.bulk
                    } else {
                        &self.arrivals.urgent
                    };
                    for hints in earlier {
                        self.pass(queue, Input::Event(hints), ()).await?;
                    }
                    self.pass(queue, Input::Event(event), frame).await?;
                }
                Ok(input) => self.pass(&self.arrivals.bulk, input, frame).await?,
            }
        }
        Some(())
    }

    /// The replica never sees these. An honest peer has one request at a time, and sends no page unasked.
    fn take_backfill_message(&self, from: ValidatorIndex, frame: &Inbound) {
        match codec::decode(&frame.frame) {
            Ok(BackfillMessage::Get(last)) => {
                if self.backfill_requests.has_any_of(from) {
                    self.slots.throttle();
                }
                self.backfill_requests
                    .request(from, Wanted::PastBlocks(last));
            }
            Ok(BackfillMessage::Page { last, blocks }) => {
                if !self.backfill.deliver(from, last, blocks) {
                    self.slots.throttle();
                }
            }
            Err(cause) => self.refuse(frame, cause),
        }
    }

    fn refuse(&self, frame: &Inbound, cause: codec::DecodeError) {
        self.metrics.node.malformed_frames.inc();
        self.slots.throttle();
        tracing::debug!("{} sent {cause}", frame.from);
    }

    fn decode(&self, Inbound { frame, .. }: &Inbound) -> Result<Input, codec::DecodeError> {
        Ok(match self.sender {
            Sender::Peer(from) if SnapshotMessage::is_in(frame) => {
                let message = codec::decode(frame)?;
                Input::Snapshot(SnapshotEvent::Peer { from, message })
            }
            Sender::Peer(from) => Input::Event(Event::Peer {
                from,
                message: codec::decode(frame)?,
            }),
            Sender::Coordinator(from) => Input::Event(Event::Coordinator {
                from,
                message: codec::decode(frame)?,
            }),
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
                    self.pass(bulk, Input::ShortGossip { from, transfers }, ())
                        .await?;
                    deferred.end_batch();
                }
                Work::VerifyAside(transfers) => {
                    self.verify(from, transfers).await?;
                    deferred.end_batch();
                }
                Work::Propose((event, frame)) => {
                    self.pass(bulk, Input::Event(event), frame).await?
                }
            }
        }
        Some(())
    }

    async fn verify(&self, from: ValidatorIndex, transfers: Vec<SignedTransfer>) -> Option<()> {
        let (reply, wanted) = oneshot::channel();
        let screen = Input::Screen {
            from,
            transfers,
            reply,
        };
        self.pass(&self.arrivals.bulk, screen, ()).await?;
        let wanted = wanted.await.ok()?;
        if wanted.is_empty() {
            return Some(());
        }
        let verifier = self.verifier.clone();
        let verdict = spawn_blocking(move || verifier.verify_together(&wanted));
        let input = match verdict.await.ok()? {
            Ok(verified) => Input::Event(Event::Gossip(verified)),
            Err(cause) => Input::BadGossip { from, cause },
        };
        self.pass(&self.arrivals.bulk, input, ()).await
    }

    async fn pass(
        &self,
        queue: &mpsc::Sender<Arrival>,
        input: Input,
        room: impl Send + 'static,
    ) -> Option<()> {
        let arrival = Arrival {
            input,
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
