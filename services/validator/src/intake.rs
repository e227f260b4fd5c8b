//! From frames to the actor's events.
//!
//! Gossip takes a side road on which its signatures are verified, off the actor's thread. A
//! proposal takes it too, so that it finds the transfers that were sent before it in the pool.
//! Everything else goes straight on, in the order of arrival.

use std::sync::Arc;

use proxima_ledger::{ChainId, SignedTransfer, ValidatorIndex, codec, exchange::CoordinatorId};
use proxima_net::{Inbound, Peer};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use crate::{
    actor::Arrival,
    admission::{VERIFIED_TOGETHER, verify},
    metrics::Metrics,
    replica::{Event, GOSSIP_TRANSFERS, PeerMessage},
};

/// Frames on the side road.
const MAX_DETOURED_FRAMES: usize = 4096;
/// Gossiped transfers that have not reached the pool yet. Further ones are dropped, which bounds how
/// long a proposal waits; whichever of them it holds are then pushed.
const MAX_UNVERIFIED_GOSSIP: usize = 40_000;

enum Detour {
    Gossip(Vec<SignedTransfer>, OwnedSemaphorePermit),
    Follower(Arrival),
}

/// Runs until the network or the actor has stopped.
pub async fn run(
    inbound: mpsc::Receiver<Inbound>,
    events: mpsc::Sender<Arrival>,
    chain: ChainId,
    metrics: &Metrics,
) {
    let (detour, detoured) = mpsc::channel(MAX_DETOURED_FRAMES);
    tokio::select! {
        _ = sort(inbound, &detour, &events, metrics) => {}
        _ = verify_gossip(detoured, &events, chain, metrics) => {}
    }
}

async fn sort(
    mut inbound: mpsc::Receiver<Inbound>,
    detour: &mpsc::Sender<Detour>,
    events: &mpsc::Sender<Arrival>,
    metrics: &Metrics,
) -> Option<()> {
    let room = Arc::new(Semaphore::new(MAX_UNVERIFIED_GOSSIP));
    loop {
        let frame = inbound.recv().await?;
        match decode(&frame) {
            Err(cause) => {
                metrics.node.malformed_frames.inc();
                tracing::debug!("{} sent {cause}", frame.from);
            }
            Ok(Event::Peer {
                message: PeerMessage::Gossip(transfers),
                ..
            }) => {
                let count = transfers.len();
                let permit = (count <= GOSSIP_TRANSFERS)
                    .then(|| room.clone().try_acquire_many_owned(count as u32));
                match permit {
                    Some(Ok(permit)) => {
                        detour.send(Detour::Gossip(transfers, permit)).await.ok()?
                    }
                    _ => metrics.count_gossip_dropped(count),
                }
            }
            Ok(event) => {
                let follows_gossip =
                    matches!(&event, Event::Peer { message, .. } if message.waits_for_gossip());
                let arrival = Arrival::new(event, frame);
                match follows_gossip {
                    true => detour.send(Detour::Follower(arrival)).await.ok()?,
                    false => events.send(arrival).await.ok()?,
                }
            }
        }
    }
}

fn decode(inbound: &Inbound) -> Result<Event, codec::DecodeError> {
    Ok(match inbound.from {
        // The network admits no validator of another shard.
        Peer::Validator { index, .. } => Event::Peer {
            from: ValidatorIndex(index),
            message: codec::decode(&inbound.frame)?,
        },
        Peer::Coordinator { instance } => Event::Coordinator {
            from: CoordinatorId(instance),
            message: codec::decode(&inbound.frame)?,
        },
    })
}

/// Verifies whatever gossip has gathered in one batch, up to the next proposal.
async fn verify_gossip(
    mut detoured: mpsc::Receiver<Detour>,
    events: &mpsc::Sender<Arrival>,
    chain: ChainId,
    metrics: &Metrics,
) -> Option<()> {
    loop {
        let (mut gathered, mut room, mut follower) = (Vec::new(), Vec::new(), None);
        let mut next = Some(detoured.recv().await?);
        while let Some(detour) = next.take() {
            match detour {
                Detour::Follower(arrival) => follower = Some(arrival),
                Detour::Gossip(transfers, permit) => {
                    gathered.extend(transfers);
                    room.push(permit);
                    if gathered.len() < VERIFIED_TOGETHER {
                        next = detoured.try_recv().ok();
                    }
                }
            }
        }
        if !gathered.is_empty() {
            let count = gathered.len();
            let verified: Vec<_> = verify(gathered, chain)
                .await?
                .into_iter()
                .flatten()
                .collect();
            metrics.count_invalid(count - verified.len());
            events
                .send(Arrival::new(Event::Gossip(verified), room))
                .await
                .ok()?;
        }
        if let Some(arrival) = follower {
            events.send(arrival).await.ok()?;
        }
    }
}
