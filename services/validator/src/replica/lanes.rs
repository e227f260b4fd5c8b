//! A validator's side of the exchange with coordinators.

use std::collections::BTreeMap;

use proxima_digest::supply;
use proxima_ledger::{
    CertifiedBatch, CertifiedHeader, Height, Item, LaneItem, Millis, Mode, ShardId, Transfer,
    exchange::{
        BatchId, BatchOffer, CoordinatorId, MAX_COORDINATORS, Report, ToCoordinator, ToValidator,
    },
    journal::Write,
};

use super::{GOSSIP_TRANSFERS, Observation, Replica};

/// Hints need no signature check, so under load a destination holds several times as many as this
/// validator has transfers. Allowing for that costs an offer three bits an item.
const HINTS_PER_BACKLOG_ITEM: usize = 4;

struct Poller {
    heard: Millis,
    follows: bool,
}

/// The coordinator replicas that poll this validator.
#[derive(Default)]
pub struct Coordinators(BTreeMap<CoordinatorId, Poller>);

impl Coordinators {
    /// Only a poll retires the silent, so a validator that was itself paused forgets nobody early.
    fn polled(&mut self, now: Millis, id: CoordinatorId, follows: bool, silence_ms: u64) {
        self.0
            .retain(|_, poller| now.since(poller.heard) <= silence_ms);
        if self.0.len() < MAX_COORDINATORS || self.0.contains_key(&id) {
            self.0.insert(
                id,
                Poller {
                    heard: now,
                    follows,
                },
            );
        }
    }

    fn live(&self) -> Vec<CoordinatorId> {
        self.0.keys().copied().collect()
    }

    pub fn serving(&self, source: ShardId) -> Option<CoordinatorId> {
        CoordinatorId::serving(source, &self.live())
    }

    /// Those that want each header as it becomes final.
    pub fn followers(&self) -> Vec<CoordinatorId> {
        self.0
            .iter()
            .filter(|(_, poller)| poller.follows)
            .map(|(id, _)| *id)
            .collect()
    }
}

impl Replica {
    pub(super) fn on_coordinator(&mut self, from: CoordinatorId, message: ToValidator) {
        let answer = match message {
            ToValidator::Poll { known, follow } => Some(self.on_poll(from, known, follow)),
            ToValidator::Fetch(batch) => self.on_fetch(batch),
            ToValidator::Resolve { batch, asker, need } => self.outbox.get(batch).map(|parcel| {
                let supply =
                    supply(&parcel.items, &parcel.commitment.items, &need).map(|item| item.item());
                ToCoordinator::Supply {
                    batch,
                    asker,
                    supply,
                }
            }),
            ToValidator::Applied(proof) => return self.on_applied(proof),
            ToValidator::Hints(transfers) => return self.on_hints(transfers),
            ToValidator::Batch(batch) => return self.on_batch(batch),
            ToValidator::Offer { offer, answer } => self
                .on_offer(offer)
                .filter(|_| answer)
                .and_then(|batch| self.need_of(batch)),
            ToValidator::Supply { batch, supply } => {
                let chain = self.seat.chain.id();
                self.inbox.supply(self.now, batch, || {
                    supply.map(|item| LaneItem::new(item, chain))
                });
                self.need_of(batch)
            }
        };
        if let Some(answer) = answer {
            self.tell(from, answer);
        }
    }

    fn on_poll(&mut self, from: CoordinatorId, known: Height, follow: bool) -> ToCoordinator {
        self.coordinators
            .polled(self.now, from, follow, self.limits.coordinator_silence_ms);
        if let Some(tip) = self.certified_tip().filter(|tip| tip.header.height > known) {
            self.tell(from, ToCoordinator::Tip(tip));
        }
        let tip = self.state.tip();
        let mut held: BTreeMap<_, _> = tip.applied.iter().collect();
        let last_of_runs = self
            .inbox
            .applicable(tip)
            .filter_map(|run| run.last().map(|batch| batch.commitment()));
        held.extend(last_of_runs.map(|last| (last.lane, last.number)));
        ToCoordinator::Report(Report {
            height: tip.height,
            coordinators: self.coordinators.live(),
            undelivered: self.outbox.undelivered(),
            held: held
                .into_iter()
                .map(|(lane, number)| BatchId { lane, number })
                .collect(),
        })
    }

    fn on_fetch(&self, batch: BatchId) -> Option<ToCoordinator> {
        let parcel = self.outbox.get(batch)?;
        Some(if batch.lane.mode == Mode::Digest {
            let backlog = self.pool.len() + self.outbox.weight(batch.lane);
            // A pool that a block has just emptied says nothing of the gossip still to be verified.
            let others = (backlog.saturating_sub(parcel.items.len())).max(parcel.preceding_items);
            ToCoordinator::Offer(parcel.offer(others.saturating_mul(HINTS_PER_BACKLOG_ITEM)))
        } else {
            ToCoordinator::Batch(parcel.in_full())
        })
    }

    fn on_applied(&mut self, proof: CertifiedHeader) {
        let news = self.outbox.news_in(&proof.header);
        if news.is_empty() {
            return;
        }
        if let Err(cause) = self.verifier.verify(proof) {
            return self.observe_invalid("proof of delivery", cause);
        }
        for batch in news {
            self.outbox.deliver(batch);
            self.store(Write::Delivered {
                lane: batch.lane,
                through: batch.number,
            });
        }
    }

    fn on_hints(&mut self, transfers: Vec<Transfer>) {
        let chain = &self.seat.chain;
        let mut dropped = 0;
        for transfer in transfers.into_iter().take(GOSSIP_TRANSFERS) {
            if let Some(lane) = chain.lane_of(&transfer)
                && (lane.destination, lane.mode) == (self.seat.shard, Mode::Digest)
            {
                let item = LaneItem::new(Item::Credit(transfer), chain.id());
                dropped += usize::from(!self.inbox.hints.insert(
                    self.now,
                    lane.source,
                    item,
                    self.limits.hints,
                ));
            }
        }
        if dropped > 0 {
            self.observe(Observation::HintsDropped(dropped));
        }
    }

    /// A whole batch, from a coordinator or a peer.
    pub(super) fn on_batch(&mut self, batch: CertifiedBatch) {
        let commitment = batch.proof.header.outbound_on(batch.lane);
        if commitment.is_some_and(|commitment| self.inbox.wants(commitment, self.state.tip())) {
            match batch.verify(&mut self.verifier) {
                Ok(batch) => self.inbox.insert(self.now, batch),
                Err(cause) => self.observe_invalid("batch", cause),
            }
        }
    }

    fn on_offer(&mut self, offer: BatchOffer) -> Option<BatchId> {
        let commitment = *offer.proof.header.outbound_on(offer.lane)?;
        if !self.inbox.wants(&commitment, self.state.tip()) {
            return None;
        }
        let proof = self
            .verifier
            .verify(offer.proof)
            .map_err(|cause| self.observe_invalid("offer", cause))
            .ok()?;
        Some(self.inbox.guess(self.now, proof, commitment, &offer.bloom))
    }

    fn need_of(&self, batch: BatchId) -> Option<ToCoordinator> {
        Some(ToCoordinator::Need {
            batch,
            need: self.inbox.need(batch)?,
        })
    }
}
