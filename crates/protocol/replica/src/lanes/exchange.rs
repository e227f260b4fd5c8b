//! A validator's side of the exchange with coordinators.

use std::{collections::BTreeMap, sync::Arc};

use proxima_delivery::{Forecast, Offer};
use proxima_ledger::{
    BatchError, BatchNumber, CertifiedBatch, FinalBlock, Header, Height, Item, Lane, LaneHeader,
    LaneItem, Millis, ShardId, Transfer,
    exchange::{
        BatchId, BatchOffer, CoordinatorId, MAX_COORDINATORS, PollReport, ToCoordinator,
        ToValidator,
    },
};

use super::{Facts, Lanes};
use crate::{
    GOSSIP_TRANSFERS, Observation, Sender,
    allowances::{ITEM_US, coordinator_message_cost_us, need_cost_us, supply_len},
    context::Context,
};

/// Hints need no signature check, so under load a destination holds several times as many as this
/// validator has transfers. Allowing for that costs an offer three bits an item.
const HINTS_PER_BACKLOG_ITEM: usize = 4;

#[derive(Default)]
struct Poller {
    heard: Millis,
    follows: bool,
    /// For each digest lane whose offers have failed there, the last batch that it wants in full.
    in_full_through: BTreeMap<Lane, BatchNumber>,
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
            let poller = self.0.entry(id).or_default();
            (poller.heard, poller.follows) = (now, follows);
        }
    }

    fn note_wanted_in_full(&mut self, id: CoordinatorId, through: BatchId) {
        if let Some(poller) = self.0.get_mut(&id) {
            poller.in_full_through.insert(through.lane, through.number);
        }
    }

    fn wants_in_full(&self, id: CoordinatorId, batch: BatchId) -> bool {
        let through = (self.0.get(&id)).and_then(|poller| poller.in_full_through.get(&batch.lane));
        through.is_some_and(|through| batch.number <= *through)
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

impl Lanes {
    /// Sends a final block's header to the coordinators that follow this validator. The one that
    /// serves this shard's lanes gets the block's batches with it, which saves a fetch.
    pub fn push_to_followers(
        &mut self,
        cx: &mut Context,
        facts: Facts,
        block: &FinalBlock,
        is_caught_up: bool,
    ) {
        let serving = self.coordinators.serving(cx.seat.shard);
        for follower in self.coordinators.followers() {
            cx.tell(follower, ToCoordinator::Tip(block.certified_header()));
            if serving != Some(follower) || !is_caught_up {
                continue;
            }
            for batch in &block.executed.outbound {
                let batch = batch.commitment.id();
                let message = if self.coordinators.wants_in_full(follower, batch) {
                    self.batch_in_full(batch)
                } else {
                    self.batch_or_offer(facts, batch)
                };
                if let Some(message) = message {
                    cx.tell(follower, message);
                }
            }
        }
    }

    pub fn on_coordinator(
        &mut self,
        cx: &mut Context,
        facts: Facts,
        from: CoordinatorId,
        message: ToValidator,
    ) {
        let sender = Sender::Coordinator(from);
        if !self.admit_from_coordinator(cx, sender, &message) {
            return;
        }
        let answer = match message {
            ToValidator::Poll { known, follow } => {
                Some(self.on_poll(cx, facts, from, known, follow))
            }
            ToValidator::Fetch(batch) => self.batch_or_offer(facts, batch),
            ToValidator::FetchInFull(batch) => self.batch_in_full(batch),
            ToValidator::PushInFull(through) => {
                // Only this shard's lanes are remembered, which bounds their number.
                let lane = through.lane;
                if lane.source == cx.seat.shard
                    && cx.seat.chain.committee(lane.destination).is_some()
                {
                    self.coordinators.note_wanted_in_full(from, through);
                }
                None
            }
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
            ToValidator::Applied(proof) => return self.on_applied(cx, facts, from, proof),
            ToValidator::NoBlock(shard) if shard == cx.seat.shard => None,
            ToValidator::NoBlock(shard) => {
                let genesis = Arc::new(Header::genesis(cx.seat.chain.id(), shard));
                return self.compare_cursors(cx, facts, from, &LaneHeader::Whole(genesis));
            }
            ToValidator::Hints(transfers) => return self.on_hints(cx, transfers),
            ToValidator::Batch(batch) => return self.on_batch(cx, facts, sender, batch),
            ToValidator::Offer { offer, answer } => self
                .on_offer(cx, facts, sender, offer)
                .filter(|_| answer)
                .and_then(|batch| self.need_of(batch)),
            ToValidator::Supply { batch, supply } => {
                let chain = cx.seat.chain.id();
                self.inbox.supply(cx.now, batch, || {
                    supply.map(|item| LaneItem::new(item, chain))
                });
                self.need_of(batch)
            }
        };
        if let Some(answer) = answer {
            cx.tell(from, answer);
        }
    }

    /// Charges for a message. Batches, offers and proofs are paid for by the progress they bring.
    fn admit_from_coordinator(
        &mut self,
        cx: &mut Context,
        sender: Sender,
        message: &ToValidator,
    ) -> bool {
        let held = |batch| self.outbox.get(batch).map_or(0, |held| held.items.len());
        let bulk_us = match message {
            ToValidator::Fetch(batch) | ToValidator::FetchInFull(batch) => {
                Some(held(*batch) as u64 * ITEM_US)
            }
            ToValidator::Resolve { batch, need } => Some(need_cost_us(need, held(*batch))),
            ToValidator::Hints(hints) => Some(hints.len() as u64 * ITEM_US),
            ToValidator::Supply { batch, supply } => {
                Some((supply_len(supply) + self.inbox.guessed_len(*batch)) as u64 * ITEM_US)
            }
            ToValidator::Poll { .. }
            | ToValidator::PushInFull(_)
            | ToValidator::Conflicts { .. }
            | ToValidator::Applied(_)
            | ToValidator::NoBlock(_)
            | ToValidator::Batch(_)
            | ToValidator::Offer { .. } => None,
        };
        let (now, allowances) = (cx.now, &mut cx.allowances);
        // A muted coordinator is not polling either, so that its lanes go to another.
        !allowances.is_muted(now, sender)
            && allowances.admit_message(now, sender, coordinator_message_cost_us(message))
            && bulk_us.is_none_or(|cost_us| allowances.admit_bulk(now, sender, cost_us))
    }

    fn on_poll(
        &mut self,
        cx: &mut Context,
        facts: Facts,
        from: CoordinatorId,
        known: Height,
        follow: bool,
    ) -> ToCoordinator {
        self.coordinators
            .polled(cx.now, from, follow, cx.limits.coordinator_silence_ms);
        if let Some(tip) = facts
            .head
            .certified_tip()
            .filter(|tip| tip.header.height > known)
        {
            cx.tell(from, ToCoordinator::Tip(tip));
        }
        let tip = facts.head.state.tip();
        let mut held: BTreeMap<_, _> = tip.applied.iter().collect();
        let last_of_runs = self
            .inbox
            .applicable(tip)
            .filter_map(|run| run.last().map(|batch| batch.commitment()));
        held.extend(last_of_runs.map(|last| (last.lane, last.number)));
        ToCoordinator::Report(PollReport {
            height: tip.height,
            coordinators: self.coordinators.live(),
            undelivered: self.batches_to_prove(cx, facts),
            wanted_tips: self.cursors.wanted_tips(cx.seat.shard),
            held: held
                .into_iter()
                .map(|(lane, number)| BatchId { lane, number })
                .collect(),
        })
    }

    fn batch_in_full(&self, batch: BatchId) -> Option<ToCoordinator> {
        Some(ToCoordinator::Batch(self.outbox.get(batch)?.in_full()))
    }

    fn batch_or_offer(&self, facts: Facts, batch: BatchId) -> Option<ToCoordinator> {
        let stored = self.outbox.get(batch)?;
        Some(if batch.lane.mode.rules().is_hinted {
            let backlog = facts.pooled_transfers + self.outbox.weight(batch.lane);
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

    fn on_hints(&mut self, cx: &mut Context, transfers: Vec<Transfer>) {
        let chain = &cx.seat.chain;
        let mut dropped = 0;
        for transfer in transfers.into_iter().take(GOSSIP_TRANSFERS) {
            if let Some(lane) = chain.lane_of(&transfer)
                && lane.destination == cx.seat.shard
                && lane.mode.rules().is_hinted
            {
                let item = LaneItem::new(Item::Credit(transfer), chain.id());
                dropped += (self.inbox.hints).insert(cx.now, lane, item, cx.limits.hints);
            }
        }
        if dropped > 0 {
            cx.observe(Observation::HintsDropped(dropped));
        }
    }

    /// A batch that a peer passes on, because no block has taken it up.
    pub fn on_relayed_batch(
        &mut self,
        cx: &mut Context,
        facts: Facts,
        sender: Sender,
        batch: CertifiedBatch,
    ) {
        self.on_batch(cx, facts, sender, batch);
    }

    /// A whole batch, from a coordinator or a peer.
    fn on_batch(&mut self, cx: &mut Context, facts: Facts, sender: Sender, batch: CertifiedBatch) {
        if let Err(cause) = (batch.proof.header).check_is_for(&cx.seat.chain, cx.seat.shard) {
            return cx.refuse(sender, "batch", cause);
        }
        let commitment = batch.proof.header.outbound_on(batch.lane);
        let Some(commitment) =
            commitment.filter(|each| self.inbox.wants(each, facts.head.state.tip()))
        else {
            return (cx.allowances).charge_waste(cx.now, sender, batch.items.len());
        };
        if batch.items.len() != commitment.items.count as usize {
            return cx.refuse(sender, "batch", BatchError::Items(batch.lane));
        }
        match batch.verify(&mut cx.verifier) {
            Ok(batch) => {
                self.take_free_proof(cx, facts, batch.proof());
                let id = batch.commitment().id();
                self.inbox.insert(cx.now, batch);
                if matches!(sender, Sender::Coordinator(_)) {
                    self.inbox.discount_hints(id);
                }
            }
            Err(cause) => cx.refuse(sender, "batch", cause),
        }
    }

    fn on_offer(
        &mut self,
        cx: &mut Context,
        facts: Facts,
        sender: Sender,
        offer: BatchOffer,
    ) -> Option<BatchId> {
        (offer
            .proof
            .header
            .check_is_for(&cx.seat.chain, cx.seat.shard))
        .map_err(|cause| cx.refuse(sender, "offer", cause))
        .ok()?;
        let commitment = offer.proof.header.outbound_on(offer.lane)?;
        if !self.inbox.wants(&commitment, facts.head.state.tip()) {
            return None;
        }
        let proof = cx
            .verifier
            .verify_lanes(offer.proof.clone())
            .map_err(|cause| cx.refuse(sender, "offer", cause))
            .ok()?;
        self.take_free_proof(cx, facts, &proof);
        let chain = cx.seat.chain.id();
        Some(self.inbox.guess(cx.now, proof, commitment, |hints| {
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
