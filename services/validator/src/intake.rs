//! From frames to the actor's events, one queue for each sender.
//!
//! Gossip is deferred: once the replica has said which transfers it wants, their signatures are
//! verified off the actor's thread, unless they are few. A proposal is deferred too, so that the
//! transfers sent before it are in the mempool when it arrives. Votes and quorum certificates
//! overtake all bulk traffic.

use std::{sync::Arc, time::Duration};

use proxima_ledger::{
    SignedTransfer, TransferVerifier, ValidatorIndex, codec, exchange::CoordinatorId,
};
use proxima_net::{Inbound, Peer};
use proxima_replica::{
    Event, GOSSIP_TRANSFERS, GOSSIP_VERIFIED_TOGETHER, PROPOSAL_PATIENCE_MS, PeerMessage, Sender,
    SnapshotEvent, SnapshotMessage,
};
use proxima_service::{
    actor::has_idle_core,
    senders::{Frames, QueueSlots, serve_each},
};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot},
    task::spawn_blocking,
    time::{Instant, timeout_at},
};

use crate::{
    actor::{Arrival, Arrivals, Input},
    backfill::{BackfillMessage, Mailbox},
    held_hints::HeldHints,
    metrics::Metrics,
    sync_server::{SyncRequests, Wanted},
    tickets::{Ticket, Tickets},
};

/// One peer's deferred frames.
const MAX_DEFERRED_FRAMES: usize = 4096;
/// One peer's gossiped transfers that have not reached the mempool yet. Further ones are dropped,
/// and pushed if a block holds them.
const MAX_UNVERIFIED_GOSSIP: usize = 40_000;
/// So many at once come from a bulk load or a backlog, so more is probably on its way. Fewer never wait.
const BULK_GOSSIP_TRANSFERS: usize = 1_000;
/// Up to this many signatures cost the actor less than half a pairing, and little more than the
/// switches between threads that would take them elsewhere.
const SHORT_GOSSIP_TRANSFERS: usize = 16;
const PROPOSAL_PATIENCE: Duration = Duration::from_millis(PROPOSAL_PATIENCE_MS);

/// A message that waits for signature checks before it goes to the actor.
enum Deferred<'a> {
    Gossip(Vec<SignedTransfer>, Ticket<'a>, OwnedSemaphorePermit),
    Proposal {
        event: Event,
        frame: Inbound,
        /// The first ticket that was issued after it arrived.
        ahead_of: u64,
        arrived: Instant,
    },
}

/// Runs until the network or the actor has stopped.
pub async fn run(
    inbound: mpsc::Receiver<Inbound>,
    arrivals: Arrivals,
    verifier: Arc<TransferVerifier>,
    backfill: &Mailbox,
    backfill_requests: &SyncRequests,
    metrics: &Metrics,
) {
    let tickets = Tickets::default();
    let serve = |peer, frames: Frames| {
        let intake = Intake {
            sender: match peer {
                // The network admits no validator of another shard.
                Peer::Validator { index, .. } => Sender::Peer(ValidatorIndex(index)),
                Peer::Coordinator { instance } => Sender::Coordinator(CoordinatorId(instance)),
            },
            slots: frames.slots(),
            arrivals: &arrivals,
            tickets: &tickets,
            verifier: &verifier,
            backfill,
            backfill_requests,
            metrics,
        };
        async move {
            let (defer, deferred) = mpsc::channel(MAX_DEFERRED_FRAMES);
            let (sorted, verified) =
                tokio::join!(intake.sort(frames, defer), intake.verify_deferred(deferred));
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
    tickets: &'a Tickets,
    verifier: &'a Arc<TransferVerifier>,
    backfill: &'a Mailbox,
    backfill_requests: &'a SyncRequests,
    metrics: &'a Metrics,
}

impl<'a> Intake<'a> {
    async fn sort(&self, mut frames: Frames, defer: mpsc::Sender<Deferred<'a>>) -> Option<()> {
        let room = Arc::new(Semaphore::new(MAX_UNVERIFIED_GOSSIP));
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
                    let permit = (count <= GOSSIP_TRANSFERS)
                        .then(|| room.clone().try_acquire_many_owned(count as u32));
                    if let Some(Ok(permit)) = permit {
                        let slot = defer.reserve().await.ok()?;
                        slot.send(Deferred::Gossip(transfers, self.tickets.issue(), permit));
                    } else {
                        self.metrics.count_gossip_dropped(count);
                        self.slots.throttle();
                    }
                }
                Ok(Input::Event(event))
                    if peer_message(&event).is_some_and(PeerMessage::waits_for_gossip) =>
                {
                    let proposal = Deferred::Proposal {
                        event,
                        frame,
                        ahead_of: self.tickets.next_number(),
                        arrived: Instant::now(),
                    };
                    defer.send(proposal).await.ok()?;
                }
                Ok(Input::Event(event)) => {
                    let Some((earlier, event)) = held_hints.hold(event) else {
                        continue;
                    };
                    // A coordinator's messages keep their order: hints come before their offer.
                    let queue = match peer_message(&event).is_none_or(PeerMessage::is_bulk) {
                        true => &self.arrivals.bulk,
                        false => &self.arrivals.urgent,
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

    /// Verifies gossip in batches, each up to the next proposal. On a busy machine, a bulk load's
    /// waits a while for more.
    async fn verify_deferred(&self, mut deferred: mpsc::Receiver<Deferred<'a>>) -> Option<()> {
        let is_busy = || has_idle_core() == Some(false);
        while let Some(mut next) = deferred.recv().await.map(Some) {
            let (mut gathered, mut held) = (Vec::new(), Vec::new());
            let until = Instant::now() + *self.arrivals.gossip_patience.borrow();
            while let Some(Deferred::Gossip(transfers, ticket, permit)) =
                next.take_if(|item| matches!(item, Deferred::Gossip(..)))
            {
                gathered.extend(transfers);
                held.push((ticket, permit));
                if gathered.len() < GOSSIP_VERIFIED_TOGETHER {
                    next = deferred.try_recv().ok();
                    if next.is_none() && gathered.len() >= BULK_GOSSIP_TRANSFERS {
                        next = tokio::select! {
                            biased;
                            more = deferred.recv() => more,
                            () = held[0].0.due(until, is_busy) => None,
                        };
                    }
                }
            }
            if !held.is_empty() {
                self.verify(gathered).await?;
            }
            drop(held);
            if let Some(Deferred::Proposal {
                event,
                frame,
                ahead_of,
                arrived,
            }) = next
            {
                let earlier_gossip = self.tickets.closed_before(ahead_of);
                let _ = timeout_at(arrived + PROPOSAL_PATIENCE, earlier_gossip).await;
                (self.pass(&self.arrivals.bulk, Input::Event(event), frame)).await?;
            }
        }
        Some(())
    }

    async fn verify(&self, transfers: Vec<SignedTransfer>) -> Option<()> {
        let (Sender::Peer(from), verifier) = (self.sender, self.verifier.clone()) else {
            return Some(());
        };
        if transfers.len() <= SHORT_GOSSIP_TRANSFERS {
            let input = Input::ShortGossip { from, transfers };
            return self.pass(&self.arrivals.bulk, input, ()).await;
        }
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
