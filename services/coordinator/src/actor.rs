//! The actor that owns the relay, and performs what it asks for.

use std::{
    io,
    sync::Arc,
    time::{Duration, Instant},
};

use actix::{Actor, AsyncContext, Context, StreamHandler};
use bytes::Bytes;
use proxima_ledger::{
    ShardId, ValidatorIndex, codec,
    exchange::{BatchId, ToCoordinator, ToValidator},
};
use proxima_net::{Inbound, Network, Peer};
use proxima_relay::{Action, Event, Observation, Relay};
use proxima_service::{
    actor::{self, Alarm, Ring},
    http::{Answer, HttpError},
    links::{self, validator_peer},
    senders::{Frames, QueueSlot, serve_each},
};
use tokio::{
    sync::{mpsc, oneshot},
    time::timeout,
};

use crate::{
    exchange_log::ExchangeLog, fault::Fault, metrics::Metrics, sightings::Sightings,
    snapshot::Snapshot,
};

/// Validators' messages that are waiting for the actor.
const MAX_QUEUED_ARRIVALS: usize = 256;
/// Requests from the API that are waiting for the actor.
const MAX_QUEUED_INSPECTIONS: usize = 64;
const INSPECTION_DEADLINE: Duration = Duration::from_secs(2);

pub struct Inspection(oneshot::Sender<Snapshot>);
pub type Inspections = mpsc::Receiver<Inspection>;

/// The handle through which the API asks the actor for a [`Snapshot`].
pub struct Inspector(mpsc::Sender<Inspection>);

pub fn inspections() -> (Inspector, Inspections) {
    let (inspector, inspections) = mpsc::channel(MAX_QUEUED_INSPECTIONS);
    (Inspector(inspector), inspections)
}

impl Inspector {
    pub async fn snapshot(&self) -> Answer<Snapshot> {
        let (reply, snapshot) = oneshot::channel();
        let asking = async {
            self.0.send(Inspection(reply)).await.ok()?;
            snapshot.await.ok()
        };
        let snapshot = timeout(INSPECTION_DEADLINE, asking).await.ok().flatten();
        snapshot.ok_or_else(|| HttpError::unavailable("this coordinator is too busy to answer"))
    }
}

/// Where the relay's actions go.
pub struct Outputs {
    pub network: Network,
    pub log: ExchangeLog,
    pub fault: Fault,
    pub sightings: Arc<Sightings>,
    pub metrics: Arc<Metrics>,
}

/// Starts the actor's thread. The future resolves when it has stopped, as it does with the network.
pub fn spawn(
    relay: Relay,
    inbound: mpsc::Receiver<Inbound>,
    inspections: Inspections,
    logged: mpsc::Receiver<Vec<BatchId>>,
    outputs: Outputs,
) -> io::Result<impl Future<Output = ()>> {
    let (queue, arrivals) = mpsc::channel(MAX_QUEUED_ARRIVALS);
    let metrics = outputs.metrics.clone();
    let stopped = actor::spawn("relay", move |context: &mut Context<RelayActor>| {
        let (alarm, rings) = Alarm::start();
        context.add_stream(rings);
        context.add_stream(actor::stream(arrivals));
        context.add_stream(actor::stream(inspections));
        context.add_stream(actor::stream(logged));
        RelayActor {
            relay,
            alarm,
            outputs,
        }
    })?;
    Ok(async move {
        tokio::select! {
            () = stopped => {}
            () = serve_each(inbound, |peer, frames| decode(peer, frames, &queue, &metrics)) => {}
        }
    })
}

/// A validator's message.
struct Arrival {
    shard: ShardId,
    index: ValidatorIndex,
    message: ToCoordinator,
    slot: QueueSlot,
    /// It counts against its sender's memory until it has been handled.
    _frame: Inbound,
}

/// Passes on one validator's frames. `None` if the actor has stopped.
async fn decode(
    peer: Peer,
    mut frames: Frames,
    queue: &mpsc::Sender<Arrival>,
    metrics: &Metrics,
) -> Option<()> {
    let slots = frames.slots();
    while let Some(frame) = frames.next().await {
        let (Peer::Validator { shard, index }, Ok(message)) = (peer, codec::decode(&frame.frame))
        else {
            metrics.node.malformed_frames.inc();
            slots.throttle();
            continue;
        };
        let arrival = Arrival {
            shard: ShardId(shard),
            index: ValidatorIndex(index),
            message,
            slot: slots.take().await?,
            _frame: frame,
        };
        queue.send(arrival).await.ok()?;
    }
    Some(())
}

struct RelayActor {
    relay: Relay,
    alarm: Alarm,
    outputs: Outputs,
}

impl Actor for RelayActor {
    type Context = Context<Self>;
}

impl StreamHandler<Ring> for RelayActor {
    fn handle(&mut self, _: Ring, _: &mut Context<Self>) {
        self.step(Event::Tick);
    }
}

impl StreamHandler<Arrival> for RelayActor {
    fn handle(&mut self, arrival: Arrival, _: &mut Context<Self>) {
        let Arrival { shard, index, .. } = arrival;
        let is_tip = matches!(arrival.message, ToCoordinator::Tip(_));
        self.step(Event::Validator {
            shard,
            index,
            message: arrival.message,
        });
        if is_tip && let Some(height) = self.relay.height(shard) {
            self.outputs.sightings.note(shard, height, Instant::now());
        }
        let metrics = &self.outputs.metrics;
        (arrival.slot).release(self.relay.is_throttled(shard, index), &metrics.node);
    }
}

impl StreamHandler<Inspection> for RelayActor {
    fn handle(&mut self, Inspection(reply): Inspection, _: &mut Context<Self>) {
        let _ = reply.send(Snapshot {
            status: self.relay.status(),
            is_ready: self.relay.is_ready(),
            unlogged_batches: self.outputs.log.unlogged(),
        });
    }
}

impl StreamHandler<Vec<BatchId>> for RelayActor {
    fn handle(&mut self, newest: Vec<BatchId>, _: &mut Context<Self>) {
        self.step(Event::Logged(newest));
    }

    /// The log is read only once, and the relay goes on.
    fn finished(&mut self, _: &mut Context<Self>) {}
}

impl RelayActor {
    fn step(&mut self, event: Event) {
        let Outputs {
            network,
            log,
            fault,
            metrics,
            ..
        } = &self.outputs;
        let now = self.alarm.now();
        for action in self.relay.handle(now, event) {
            match action {
                Action::Send { shard, to, message } => {
                    let (purpose, frame) = (
                        message.purpose().as_str(),
                        Bytes::from(codec::encode(&message)),
                    );
                    let priority = match message {
                        ToValidator::Hints(_) => links::hints_priority(now),
                        _ => links::exchange_priority(self.relay.last_hints_needed(&message)),
                    };
                    for index in to {
                        let to = validator_peer(shard, index);
                        network.send_as(to, purpose, frame.clone(), priority);
                    }
                }
                Action::Log(exchange) => log.append(exchange),
                Action::Observe(observation) => {
                    if let Observation::Forgotten(forgotten) = observation {
                        fault.set(forgotten);
                    }
                    metrics.observe(observation);
                }
            }
        }
        self.alarm.set(self.relay.next_deadline());
    }
}
