//! A validator's side of the exchange with coordinators.

use std::collections::BTreeMap;

use proxima_delivery::{Delivery, Forecast, Offer};
use proxima_ledger::{
    BatchError, CertifiedBatch, FinalBlock, Header, Height, Item, LaneItem, Millis, Mode, ShardId,
    Transfer,
    exchange::{
        BatchId, BatchOffer, CoordinatorId, MAX_COORDINATORS, PollReport, ToCoordinator,
        ToValidator,
    },
};

use crate::{
    GOSSIP_TRANSFERS, Observation, Replica, Sender,
    allowances::{ITEM_US, coordinator_message_cost_us, need_cost_us, supply_len},
    inbox::Postmark,
};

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

    pub fn live(&self) -> Vec<CoordinatorId> {
        self.0.keys().copied().collect()
    }

    pub fn serving(&self, source: ShardId) -> Option<CoordinatorId> {
        CoordinatorId::serving(source, &self.live())
    }

    /// Those that want each header as it becomes final.
    fn followers(&self) -> Vec<CoordinatorId> {
        self.0
            .iter()
            .filter(|(_, poller)| poller.follows)
            .map(|(id, _)| *id)
            .collect()
    }
}

impl Replica {
    /// Chooses how this validator offers the batches of hinted lanes. It reads every method's.
    pub fn set_delivery(&mut self, delivery: Delivery) {
        self.delivery = delivery;
    }

    /// For each batch that was applied since the last call: its mode, and the milliseconds from
    /// being whole at this validator to being final.
    pub fn take_inbound_waits(&mut self) -> Vec<(Mode, u64)> {
        std::mem::take(&mut self.inbox.waits_ms)
    }

    /// The time of the last hints that must reach the coordinator before this message does. It may
    /// overtake later ones, and with `None` all of them.
    pub fn last_hints_needed(&self, message: &ToCoordinator) -> Option<Millis> {
        let ToCoordinator::Offer(offer) = message else {
            return None;
        };
        self.outbox.get(offer.batch_id()?)?.hinted_by
    }

    /// Sends a final block's header to the coordinators that follow this validator. The one that
    /// serves this shard's lanes gets the block's batches with it, which saves a fetch.
    pub(crate) fn push_to_followers(&mut self, block: &FinalBlock) {
        let serving = self.coordinators.serving(self.seat.shard);
        for follower in self.coordinators.followers() {
            self.tell(follower, ToCoordinator::Tip(block.certified_header()));
            if serving != Some(follower) || !self.is_caught_up() {
                continue;
            }
            for batch in &block.executed.outbound {
                if let Some(message) = self.batch_or_offer(batch.commitment.id()) {
                    self.tell(follower, message);
                }
            }
        }
    }

    pub(crate) fn on_coordinator(&mut self, from: CoordinatorId, message: ToValidator) {
        if self.admit_from_coordinator(Sender::Coordinator(from), &message)
            && let Some(message) = self.gather(from, message)
        {
            self.serve_coordinator(from, message, self.inbox.postmark(self.now));
        }
    }

    /// Acts on a message that has been paid for.
    pub(crate) fn serve_coordinator(
        &mut self,
        from: CoordinatorId,
        message: ToValidator,
        came: Postmark,
    ) {
        let sender = Sender::Coordinator(from);
        let answer = match message {
            ToValidator::Poll { known, follow } => Some(self.on_poll(from, known, follow)),
            ToValidator::Fetch(batch) => self.batch_or_offer(batch),
            ToValidator::Resolve { batch, need } => {
                self.outbox.note_need(batch, &need);
                self.outbox.get(batch).map(|stored| ToCoordinator::Supply {
                    batch,
                    supply: stored.supply(self.delivery, &need),
                })
            }
            ToValidator::Conflicts { batch, count } => {
                return self.outbox.note_conflicts(batch, count);
            }
            ToValidator::Applied(proof) => return self.on_applied(from, proof),
            ToValidator::NoBlock(shard) if shard == self.seat.shard => None,
            ToValidator::NoBlock(shard) => {
                return self.compare_cursors(from, &Header::genesis(self.seat.chain.id(), shard));
            }
            ToValidator::Hints(transfers) => return self.on_hints(transfers),
            ToValidator::Batch(batch) => return self.on_batch(sender, batch, came),
            ToValidator::Offer { offer, answer } => self
                .on_offer(sender, offer, came)
                .filter(|_| answer)
                .and_then(|batch| self.need_of(batch)),
            ToValidator::Supply { batch, supply } => {
                let chain = self.seat.chain.id();
                self.inbox.supply(came, batch, || {
                    supply.map(|item| LaneItem::new(item, chain))
                });
                self.need_of(batch)
            }
        };
        if let Some(answer) = answer {
            self.tell(from, answer);
        }
    }

    /// Charges for a message. Batches, offers and proofs are paid for by the progress they bring.
    fn admit_from_coordinator(&mut self, sender: Sender, message: &ToValidator) -> bool {
        let held = |batch| self.outbox.get(batch).map_or(0, |held| held.items.len());
        let bulk_us = match message {
            ToValidator::Fetch(batch) => Some(held(*batch) as u64 * ITEM_US),
            ToValidator::Resolve { batch, need } => Some(need_cost_us(need, held(*batch))),
            ToValidator::Hints(hints) => Some(hints.len() as u64 * ITEM_US),
            ToValidator::Supply { batch, supply } => {
                Some((supply_len(supply) + self.inbox.guessed_len(*batch)) as u64 * ITEM_US)
            }
            ToValidator::Poll { .. }
            | ToValidator::Conflicts { .. }
            | ToValidator::Applied(_)
            | ToValidator::NoBlock(_)
            | ToValidator::Batch(_)
            | ToValidator::Offer { .. } => None,
        };
        let (now, allowances) = (self.now, &mut self.allowances);
        // A muted coordinator is not polling either, so that its lanes go to another.
        !allowances.is_muted(now, sender)
            && allowances.admit_message(now, sender, coordinator_message_cost_us(message))
            && bulk_us.is_none_or(|cost_us| allowances.admit_bulk(now, sender, cost_us))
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
        ToCoordinator::Report(PollReport {
            height: tip.height,
            coordinators: self.coordinators.live(),
            undelivered: self.batches_to_prove(),
            wanted_tips: self.cursors.wanted_tips(self.seat.shard),
            held: held
                .into_iter()
                .map(|(lane, number)| BatchId { lane, number })
                .collect(),
        })
    }

    fn batch_or_offer(&self, batch: BatchId) -> Option<ToCoordinator> {
        let stored = self.outbox.get(batch)?;
        Some(if batch.lane.mode.rules().is_hinted {
            let backlog = self.mempool.len() + self.outbox.weight(batch.lane);
            // A mempool that a block has just emptied says nothing of the gossip still to be
            // verified.
            let others = (backlog.saturating_sub(stored.items.len())).max(stored.preceding_items);
            let forecast = Forecast {
                strangers: others.saturating_mul(HINTS_PER_BACKLOG_ITEM),
                conflicts: self.outbox.recent_conflicts(batch.lane)?,
            };
            ToCoordinator::Offer(stored.offer(self.delivery, forecast))
        } else {
            ToCoordinator::Batch(stored.in_full())
        })
    }

    fn on_hints(&mut self, transfers: Vec<Transfer>) {
        let chain = &self.seat.chain;
        let mut dropped = 0;
        for transfer in transfers.into_iter().take(GOSSIP_TRANSFERS) {
            if let Some(lane) = chain.lane_of(&transfer)
                && lane.destination == self.seat.shard
                && lane.mode.rules().is_hinted
            {
                let item = LaneItem::new(Item::Credit(transfer), chain.id());
                dropped += (self.inbox.hints).insert(self.now, lane, item, self.limits.hints);
            }
        }
        if dropped > 0 {
            self.observe(Observation::HintsDropped(dropped));
        }
    }

    /// A whole batch, from a coordinator or a peer.
    pub(crate) fn on_batch(&mut self, sender: Sender, batch: CertifiedBatch, came: Postmark) {
        let commitment = batch.proof.header.outbound_on(batch.lane);
        let Some(commitment) = commitment.filter(|each| self.inbox.wants(each, self.state.tip()))
        else {
            return (self.allowances).charge_waste(self.now, sender, batch.items.len());
        };
        if batch.items.len() != commitment.items.count as usize {
            return self.refuse(sender, "batch", BatchError::Items(batch.lane));
        }
        match batch.verify(&mut self.verifier) {
            Ok(batch) => {
                self.take_free_proof(batch.proof());
                self.inbox.insert(came, batch);
            }
            Err(cause) => self.refuse(sender, "batch", cause),
        }
    }

    fn on_offer(&mut self, sender: Sender, offer: BatchOffer, came: Postmark) -> Option<BatchId> {
        let commitment = *offer.proof.header.outbound_on(offer.lane)?;
        if !self.inbox.wants(&commitment, self.state.tip()) {
            return None;
        }
        let proof = self
            .verifier
            .verify(offer.proof.clone())
            .map_err(|cause| self.refuse(sender, "offer", cause))
            .ok()?;
        self.take_free_proof(&proof);
        let chain = self.seat.chain.id();
        Some(self.inbox.guess(came, proof, commitment, |hints| {
            Offer::read(&offer, &commitment)
                .rebuild(chain, hints)
                .guesser
        }))
    }

    fn need_of(&self, batch: BatchId) -> Option<ToCoordinator> {
        Some(ToCoordinator::Need {
            batch,
            need: self.inbox.need(batch)?,
        })
    }
}
