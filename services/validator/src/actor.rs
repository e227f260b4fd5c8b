//! The actor that owns the replica, and performs what it asks for.

use std::{io, sync::Arc, task::Poll, time::Duration};

use actix::{Actor, AsyncContext, Context, StreamHandler, fut};
use bytes::Bytes;
use futures_util::{FutureExt, stream};
use proxima_ledger::{
    Height, Millis, SignedTransfer, TransferError, TransferVerifier, ValidatorIndex, codec,
    exchange::{Purpose, ToCoordinator},
    journal::Write,
};
use proxima_net::{Network, Peer, Priority};
use proxima_replica::{
    Action, Event, PeerMessage, Recipients, Refusal, Replica, Sender, SnapshotAction,
    SnapshotEvent, Submission, WriteNumber,
};
use proxima_service::{
    actor::{self, Alarm, Ring},
    links::{self, validator_peer},
    senders::QueueSlot,
};
use tokio::sync::{mpsc, oneshot, watch};

use crate::{
    journal::Journal,
    metrics::Metrics,
    readiness::Readiness,
    snapshots::SnapshotQueues,
    sync_server::{SyncRequests, Wanted},
};

/// Messages from peers and coordinators that are waiting for the actor, in each of two queues.
const MAX_QUEUED_EVENTS: usize = 256;
/// Requests from the API that are waiting for the actor.
const MAX_QUEUED_REQUESTS: usize = 256;

/// How often a wait that only a busy machine needs looks for an idle core.
pub const IDLE_POLL_MS: u64 = 20;

/// What came from the network.
pub enum Input {
    Event(Event),
    Snapshot(SnapshotEvent),
    /// So few transfers that the actor verifies them itself.
    ShortGossip {
        from: ValidatorIndex,
        transfers: Vec<SignedTransfer>,
    },
    /// Asks which of a peer's gossiped transfers are worth verifying.
    Screen {
        from: ValidatorIndex,
        transfers: Vec<SignedTransfer>,
        reply: oneshot::Sender<Vec<SignedTransfer>>,
    },
    BadGossip {
        from: ValidatorIndex,
        cause: TransferError,
    },
}

pub struct Arrival {
    pub input: Input,
    pub sender: Sender,
    pub slot: QueueSlot,
    /// Its share of its sender's memory, given back once it has been handled.
    pub room: Box<dyn Send>,
}

/// The two queues for messages from the network. The actor takes bulk only while nothing urgent
/// waits.
pub struct Arrivals {
    pub urgent: mpsc::Sender<Arrival>,
    pub bulk: mpsc::Sender<Arrival>,
    /// The latest [`Replica::gossip_patience`].
    pub gossip_patience: watch::Receiver<Duration>,
}

/// What the API asks of the actor.
pub enum Request {
    Admit(Vec<Submission>, oneshot::Sender<Verdicts>),
    Inspect(Box<dyn FnOnce(&Replica) + Send>),
}

/// One answer for each submission, and the height at which they were judged.
pub struct Verdicts {
    pub answers: Vec<Result<(), Refusal>>,
    pub height: Height,
}

/// The queues into the actor. It stops when any is closed.
pub struct Inputs {
    pub events: Arrivals,
    pub requests: mpsc::Sender<Request>,
    /// The results of the work on snapshots.
    pub snapshots: mpsc::Sender<SnapshotEvent>,
}

/// Where the replica's actions go.
pub struct Outputs {
    pub network: Network,
    pub journal: Journal,
    pub sync_requests: SyncRequests,
    pub snapshots: SnapshotQueues,
    pub readiness: Arc<Readiness>,
    pub metrics: Arc<Metrics>,
}

/// Starts the actor's thread. The future resolves when it has stopped.
pub fn spawn(
    replica: Replica,
    verifier: Arc<TransferVerifier>,
    outputs: Outputs,
) -> io::Result<(Inputs, impl Future<Output = ()>)> {
    let (urgent, mut urgent_arrivals) = mpsc::channel(MAX_QUEUED_EVENTS);
    let (bulk, mut bulk_arrivals) = mpsc::channel(MAX_QUEUED_EVENTS);
    let arrivals = stream::poll_fn(move |task| match urgent_arrivals.poll_recv(task) {
        Poll::Pending => bulk_arrivals.poll_recv(task),
        ready => ready,
    });
    let (gossip_patience, patience) = watch::channel(Duration::ZERO);
    let events = Arrivals {
        urgent,
        bulk,
        gossip_patience: patience,
    };
    let (requests, from_api) = mpsc::channel(MAX_QUEUED_REQUESTS);
    let (snapshots, from_keeper) = mpsc::channel(1);
    let stopped = actor::spawn("replica", move |context: &mut Context<ReplicaActor>| {
        let (alarm, rings) = Alarm::start();
        let progress = stream::unfold(outputs.journal.durable(), async |mut durable| {
            durable.changed().await.ok()?;
            let number = *durable.borrow_and_update();
            Some((number, durable))
        });
        context.add_stream(rings);
        context.add_stream(progress);
        context.add_stream(arrivals);
        context.add_stream(actor::stream(from_api));
        context.add_stream(actor::stream(from_keeper));
        ReplicaActor {
            replica,
            verifier,
            alarm,
            outputs,
            gossip_patience,
        }
    })?;
    let inputs = Inputs {
        events,
        requests,
        snapshots,
    };
    Ok((inputs, stopped))
}

struct ReplicaActor {
    replica: Replica,
    verifier: Arc<TransferVerifier>,
    alarm: Alarm,
    outputs: Outputs,
    gossip_patience: watch::Sender<Duration>,
}

impl Actor for ReplicaActor {
    type Context = Context<Self>;
}

impl StreamHandler<Ring> for ReplicaActor {
    fn handle(&mut self, _: Ring, context: &mut Context<Self>) {
        if self.replica.could_use_idle_core() && actor::has_idle_core() == Some(true) {
            let actions = self.replica.use_idle_core(self.alarm.now());
            return self.perform(actions, context);
        }
        self.step(Event::Tick, context);
    }
}

impl StreamHandler<WriteNumber> for ReplicaActor {
    fn handle(&mut self, number: WriteNumber, context: &mut Context<Self>) {
        self.step(Event::Durable(number), context);
    }
}

impl StreamHandler<SnapshotEvent> for ReplicaActor {
    fn handle(&mut self, event: SnapshotEvent, context: &mut Context<Self>) {
        let actions = self.replica.handle_snapshot(self.alarm.now(), event);
        self.perform(actions, context);
    }
}

impl StreamHandler<Arrival> for ReplicaActor {
    fn handle(&mut self, arrival: Arrival, context: &mut Context<Self>) {
        let now = self.alarm.now();
        let actions = match arrival.input {
            Input::Event(event) => self.replica.handle(now, event),
            Input::Snapshot(event) => self.replica.handle_snapshot(now, event),
            Input::BadGossip { from, cause } => self.replica.refuse_gossip(from, cause),
            Input::ShortGossip { from, transfers } => {
                let (wanted, mut actions) = self.replica.screen_gossip(now, from, transfers);
                actions.extend(match self.verifier.verify_together(&wanted) {
                    Ok(verified) => self.replica.handle(now, Event::Gossip(verified)),
                    Err(cause) => self.replica.refuse_gossip(from, cause),
                });
                actions
            }
            Input::Screen {
                from,
                transfers,
                reply,
            } => {
                let (wanted, actions) = self.replica.screen_gossip(now, from, transfers);
                let _ = reply.send(wanted);
                actions
            }
        };
        self.perform(actions, context);
        let is_throttled = self.replica.is_throttled(arrival.sender);
        (arrival.slot).release(is_throttled, &self.outputs.metrics.node);
        drop(arrival.room);
    }
}

impl StreamHandler<Request> for ReplicaActor {
    fn handle(&mut self, request: Request, context: &mut Context<Self>) {
        match request {
            Request::Inspect(look) => look(&self.replica),
            Request::Admit(submissions, reply) => {
                let height = self.replica.state().height();
                let (answers, actions) = self.replica.admit(self.alarm.now(), &submissions);
                self.perform(actions, context);
                let _ = reply.send(Verdicts { answers, height });
            }
        }
    }
}

impl ReplicaActor {
    fn step(&mut self, event: Event, context: &mut Context<Self>) {
        let actions = self.replica.handle(self.alarm.now(), event);
        self.perform(actions, context);
    }

    fn perform(&mut self, actions: Vec<Action>, context: &mut Context<Self>) {
        let Outputs {
            network,
            journal,
            sync_requests,
            readiness,
            metrics,
            ..
        } = &self.outputs;
        metrics.time_inbound_batches(self.replica.take_inbound_waits());
        let mut writes = Vec::new();
        for action in actions {
            match action {
                Action::Send { to, message } => {
                    let priority = match message {
                        // A copy behind a slow one was asked for in vain.
                        PeerMessage::Block(_) | PeerMessage::Blocks(_) => {
                            Priority::Expendable { stamp: 0 }
                        }
                        _ => Priority::InOrder,
                    };
                    self.send(to, message.purpose(), codec::encode(&message), priority);
                }
                Action::Tell { to, message } => {
                    let priority = match message {
                        ToCoordinator::Hints(_) => links::hints_priority(self.replica.now()),
                        _ => links::exchange_priority(self.replica.last_hints_needed(&message)),
                    };
                    network.send_as(
                        Peer::Coordinator { instance: to.0 },
                        message.purpose().as_str(),
                        codec::encode(&message).into(),
                        priority,
                    );
                }
                Action::Store { number, write } => writes.push((number, write)),
                Action::ServeBlocks { to, from } => sync_requests.request(to, Wanted::Blocks(from)),
                Action::Observe(observation) => metrics.observe(observation),
            }
        }
        let has_finalized = (writes.iter()).any(|(_, write)| matches!(write, Write::Final(_)));
        if !writes.is_empty() {
            let mut queueing = Box::pin(journal.clone().append(writes));
            // With a full journal the actor takes no input until there is room, and its queues
            // pass that on to peers and users.
            if (&mut queueing).now_or_never().is_none() {
                context.wait(fut::wrap_future(queueing));
            }
        }
        self.replica.sign_deferred_vote();
        if has_finalized
            && self.replica.follows_core_wait()
            && let Some(total) = actor::time_waited_for_core()
        {
            self.replica.note_core_wait(total);
        }
        if has_finalized {
            (self.gossip_patience).send_replace(self.replica.gossip_patience());
        }
        (self.verifier).expect_senders(self.replica.state().account_count());
        readiness.note_replica(&self.replica);
        let mut deadline = self.replica.next_deadline();
        if self.replica.could_use_idle_core() {
            // On a fixed grid, so that a stream of events cannot put it off.
            let poll_at = (self.replica.now().0 + 1).next_multiple_of(IDLE_POLL_MS);
            deadline = deadline.min(Millis(poll_at));
        }
        self.alarm.set(deadline);
        for action in self.replica.take_snapshot_actions() {
            self.perform_about_snapshots(action);
        }
    }

    /// The queues have room for all that the replica begins, and close only when the node stops.
    fn perform_about_snapshots(&self, action: SnapshotAction) {
        let SnapshotQueues { builds, writes } = &self.outputs.snapshots;
        match action {
            SnapshotAction::Send { to, message } => {
                self.send(
                    to,
                    Purpose::Sync,
                    codec::encode(&message),
                    Priority::InOrder,
                );
            }
            SnapshotAction::Build(job) => drop(builds.try_send(job)),
            SnapshotAction::Write(write) => drop(writes.try_send(write)),
            SnapshotAction::ServeChunk { to, height, index } => {
                (self.outputs.sync_requests).request(to, Wanted::Chunk(height, index));
            }
        }
    }

    fn send(&self, to: Recipients, purpose: Purpose, frame: Vec<u8>, priority: Priority) {
        let (seat, frame) = (self.replica.seat(), Bytes::from(frame));
        for index in to.resolve(seat) {
            let to = validator_peer(seat.shard, index);
            (self.outputs.network).send_as(to, purpose.as_str(), frame.clone(), priority);
        }
    }
}
