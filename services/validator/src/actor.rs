//! The actor that owns the replica, and performs what it asks for.

use std::{io, sync::Arc, task::Poll};

use actix::{Actor, AsyncContext, Context, StreamHandler, fut};
use bytes::Bytes;
use futures_util::{FutureExt, stream};
use proxima_ledger::{
    Height, SignedTransfer, TransferVerifier, ValidatorIndex, codec,
    exchange::{CoordinatorId, ToCoordinator},
};
use proxima_net::{Network, Peer, Priority};
use proxima_replica::{
    Action, Event, PeerMessage, Recipients, Refusal, Replica, Sender, Submission, WriteNumber,
};
use proxima_service::{
    actor::{self, Alarm, Ring},
    links::{self, validator_peer},
    senders::QueueSlot,
};
use tokio::sync::{mpsc, oneshot};

use crate::{
    journal::Journal,
    metrics::Metrics,
    readiness::Readiness,
    snapshots::{SnapshotQueues, Upkeep},
    sync_server::{SyncRequests, Wanted},
};

/// Messages from peers and coordinators that are waiting for the actor, in each of two queues.
const MAX_QUEUED_EVENTS: usize = 256;
/// Requests from the API that are waiting for the actor.
const MAX_QUEUED_REQUESTS: usize = 256;

/// What came from the network.
pub struct Arrival {
    pub event: Event,
    /// Takes the part of a peer's gossip that is worth verifying. Without it, the actor verifies that.
    pub verify_aside: Option<oneshot::Sender<Vec<SignedTransfer>>>,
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
    pub snapshots: mpsc::Sender<Event>,
}

/// Where the replica's actions go.
pub struct Outputs {
    pub network: Network,
    pub journal: Journal,
    pub sync_requests: SyncRequests,
    pub backfill_requests: SyncRequests,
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
    let events = Arrivals { urgent, bulk };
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
}

impl Actor for ReplicaActor {
    type Context = Context<Self>;
}

impl StreamHandler<Ring> for ReplicaActor {
    fn handle(&mut self, _: Ring, context: &mut Context<Self>) {
        self.step(Event::Tick, context);
    }
}

impl StreamHandler<WriteNumber> for ReplicaActor {
    fn handle(&mut self, number: WriteNumber, context: &mut Context<Self>) {
        self.step(Event::Durable(number), context);
    }
}

impl StreamHandler<Event> for ReplicaActor {
    fn handle(&mut self, event: Event, context: &mut Context<Self>) {
        self.step(event, context);
    }
}

impl StreamHandler<Arrival> for ReplicaActor {
    fn handle(&mut self, arrival: Arrival, context: &mut Context<Self>) {
        match (
            self.step(arrival.event, context).to_verify,
            arrival.verify_aside,
        ) {
            (wanted, Some(reply)) => drop(reply.send(wanted.map(|it| it.1).unwrap_or_default())),
            (Some((from, transfers)), None) => {
                let verdict = self.verifier.verify_together(&transfers);
                self.step(Event::Verified { from, verdict }, context);
            }
            (None, None) => {}
        }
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
                let answers = self.step(Event::Submit(submissions), context).answers;
                let _ = reply.send(Verdicts { answers, height });
            }
        }
    }
}

/// The actions that go back to whoever brought the event.
#[derive(Default)]
struct Replies {
    answers: Vec<Result<(), Refusal>>,
    to_verify: Option<(ValidatorIndex, Vec<SignedTransfer>)>,
}

impl ReplicaActor {
    /// Hands the replica an event, and then those that its actions ask for at once.
    fn step(&mut self, event: Event, context: &mut Context<Self>) -> Replies {
        let (mut replies, mut next) = (Replies::default(), Some(event));
        while let Some(event) = next {
            let actions = self.replica.handle(self.alarm.now(), event);
            next = self.perform(actions, &mut replies, context);
        }
        (self.verifier).expect_senders(self.replica.state().account_count());
        self.outputs.readiness.note_replica(&self.replica);
        self.alarm.set(self.replica.next_deadline());
        replies
    }

    /// Gives the event that is to follow at once, if any.
    fn perform(
        &self,
        actions: Vec<Action>,
        replies: &mut Replies,
        context: &mut Context<Self>,
    ) -> Option<Event> {
        let Outputs {
            journal,
            sync_requests,
            backfill_requests,
            snapshots,
            metrics,
            ..
        } = &self.outputs;
        let (mut writes, mut must_wake, mut must_measure) = (Vec::new(), false, false);
        for action in actions {
            match action {
                Action::Send { to, message } => self.send(to, &message),
                Action::Tell { to, message } => self.tell(to, &message),
                Action::Answer(answers) => replies.answers = answers,
                Action::Verify { from, transfers } => replies.to_verify = Some((from, transfers)),
                Action::Store { number, write } => writes.push((number, write)),
                Action::ServeBlocks { to, from } => sync_requests.request(to, Wanted::Blocks(from)),
                Action::ServePastBlocks { to, last } => {
                    backfill_requests.request(to, Wanted::PastBlocks(last))
                }
                Action::ServeChunk { to, height, index } => {
                    sync_requests.request(to, Wanted::Chunk(height, index))
                }
                // These queues have room for all that the replica begins, and close only when the node stops.
                Action::BuildSnapshot(job) => drop(snapshots.builds.try_send(job)),
                Action::WriteSnapshot(write) => {
                    drop(snapshots.writes.try_send(Upkeep::Snapshot(write)))
                }
                Action::Backfill(page) => drop(snapshots.writes.try_send(Upkeep::Backfill(page))),
                Action::MeasureCoreWait => must_measure = true,
                Action::Wake => must_wake = true,
                Action::Observe(observation) => metrics.observe(observation),
            }
        }
        if !writes.is_empty() {
            let mut queueing = Box::pin(journal.clone().append(writes));
            // With a full journal the actor takes no input until there is room, and its queues
            // pass that on to peers and users.
            if (&mut queueing).now_or_never().is_none() {
                context.wait(fut::wrap_future(queueing));
            }
        }
        let waited = must_measure.then(actor::time_waited_for_core).flatten();
        (waited.map(Event::CoreWait)).or(must_wake.then_some(Event::Tick))
    }

    fn send(&self, to: Recipients, message: &PeerMessage) {
        let priority = match message {
            // A copy behind a slow one was asked for in vain.
            PeerMessage::Block(_) | PeerMessage::Blocks(_) => Priority::Expendable { stamp: 0 },
            _ => Priority::InOrder,
        };
        let (seat, frame) = (self.replica.seat(), Bytes::from(codec::encode(message)));
        for index in to.resolve(seat) {
            let to = validator_peer(seat.shard, index);
            (self.outputs.network).send_as(to, message.purpose().as_str(), frame.clone(), priority);
        }
    }

    fn tell(&self, to: CoordinatorId, message: &ToCoordinator) {
        let priority = match message {
            ToCoordinator::Hints(_) => links::hints_priority(self.replica.now()),
            _ => links::exchange_priority(self.replica.last_hints_needed(message)),
        };
        self.outputs.network.send_as(
            Peer::Coordinator { instance: to.0 },
            message.purpose().as_str(),
            codec::encode(message).into(),
            priority,
        );
    }
}
