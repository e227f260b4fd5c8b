//! Batches that this shard has emitted, kept until their destination proves that it applied them.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use proxima_delivery::{Delivery, Forecast, RecentConflicts};
use proxima_digest::{Need, Supply};
use proxima_ledger::{
    BatchCommitment, BatchNumber, CertifiedBatch, Escrow, FinalBlock, Header, Height, Item, Lane,
    LaneCursors, LaneHeader, LaneItem, LaneProof, Millis, ShardId, State, TransferId,
    VerifiedLaneProof,
    exchange::{BatchId, BatchOffer},
};

use crate::OutboundLane;

/// A batch counts as at least this many items towards a lane's limit, for its header's sake.
const MIN_BATCH_WEIGHT: usize = 8;

/// An emitted batch, with its proof.
pub struct StoredBatch {
    proof: LaneProof,
    pub commitment: BatchCommitment,
    pub items: Arc<[LaneItem]>,
    /// The size of the lane's batch before this one, or 0 if this process has seen none.
    pub preceding_items: usize,
    /// Any hints that this validator sent for its items had left by then.
    pub hinted_by: Option<Millis>,
}

impl StoredBatch {
    pub fn in_full(&self) -> CertifiedBatch {
        CertifiedBatch::new(self.proof.clone(), self.commitment.lane, &self.items)
    }

    pub fn offer(&self, delivery: Delivery, forecast: Forecast) -> BatchOffer {
        delivery.offer(self.proof.clone(), &self.commitment, &self.items, forecast)
    }

    pub fn supply(&self, delivery: Delivery, need: &Need) -> Supply<Item> {
        (delivery.supply(&self.proof, &self.commitment, &self.items, need)).map(|item| item.item())
    }

    fn weight(&self) -> usize {
        self.items.len().max(MIN_BATCH_WEIGHT)
    }

    fn refunds(&self) -> impl Iterator<Item = TransferId> {
        let refunds = (self.items.iter()).filter(|item| matches!(item.item(), Item::Refund(_)));
        refunds.map(LaneItem::transfer_id)
    }
}

#[derive(Default)]
struct Queue {
    batches: BTreeMap<BatchNumber, StoredBatch>,
    weight: usize,
    latest_items: usize,
    conflicts: RecentConflicts,
    /// The `2pc` transfers on the lane whose vote has not come.
    unvoted: usize,
    /// A validator that is catching up may learn this before it has emitted that far itself.
    delivered: BatchNumber,
}

/// The outbound batches, by lane.
///
/// Invariant: it holds every batch that this shard has emitted and that is not proven applied.
#[derive(Default)]
pub struct Outbox {
    queues: BTreeMap<Lane, Queue>,
    /// The inbound lanes' last batches, as their sources' proofs of delivery show them.
    sent_back: BTreeMap<Lane, BatchNumber>,
    /// The transfers that its batches refund. No block of this shard records them.
    refunds: BTreeSet<TransferId>,
}

impl Outbox {
    /// From a store's own batches. `None` if one is not in the header stored with it.
    pub fn restore(batches: Vec<CertifiedBatch>, state: &State) -> Option<Self> {
        let (mut outbox, chain) = (Self::default(), state.chain());
        for CertifiedBatch { proof, lane, items } in batches {
            let commitment = proof.header.outbound_on(lane)?;
            let items = items
                .into_iter()
                .map(|item| LaneItem::new(item, chain.id()))
                .collect();
            outbox.push(proof, commitment, items, None);
        }
        for lane in state
            .held_transfers()
            .filter_map(|held| chain.lane_of(held))
        {
            outbox.queues.entry(lane).or_default().unvoted += 1;
        }
        for (lane, sent) in state.tip().sent.iter() {
            let queue = outbox.queues.entry(lane).or_default();
            let oldest = queue.batches.keys().next();
            queue.delivered = oldest.map_or(sent, |oldest| BatchNumber(oldest.0.saturating_sub(1)));
        }
        Some(outbox)
    }

    /// Takes a final block's batches. Gives those that are known to be delivered already.
    pub fn extend(&mut self, block: &FinalBlock, hinted_by: Millis) -> Vec<BatchId> {
        let mut delivered = Vec::new();
        for batch in &block.executed.outbound {
            let BatchCommitment { lane, number, .. } = batch.commitment;
            let queue = self.queues.entry(lane).or_default();
            for item in batch.items.iter().map(LaneItem::item) {
                queue.unvoted += usize::from(matches!(item, Item::Prepare(_)));
                queue.unvoted -= usize::from(matches!(item, Item::Commit(_) | Item::Abort(_)));
            }
            if number <= queue.delivered {
                delivered.push(BatchId { lane, number });
            } else {
                self.push(
                    block.lane_proof(lane.destination),
                    batch.commitment,
                    batch.items.clone(),
                    Some(hinted_by),
                );
            }
        }
        delivered
    }

    pub fn get(&self, batch: BatchId) -> Option<&StoredBatch> {
        self.queues.get(&batch.lane)?.batches.get(&batch.number)
    }

    /// The conflicts of the lane's latest batches, once it has had any batch.
    pub fn recent_conflicts(&self, lane: Lane) -> Option<&RecentConflicts> {
        Some(&self.queues.get(&lane)?.conflicts)
    }

    /// Learns what it can from a coordinator's request for a supply.
    pub fn note_need(&mut self, batch: BatchId, need: &Need) {
        if let (Some(stored), Need::Guess { count, .. }) = (self.get(batch), need) {
            self.note_conflicts(batch, stored.commitment.items.count.saturating_sub(*count));
        }
    }

    pub fn note_conflicts(&mut self, batch: BatchId, conflicts: u32) {
        if let Some(queue) = self.queues.get_mut(&batch.lane)
            && let Some(stored) = queue.batches.get(&batch.number)
        {
            queue.conflicts.note(&stored.commitment, conflicts);
        }
    }

    /// The lane's backlog, as it counts towards the limit. A `2pc` transfer stays in it until its
    /// vote has come, or a coordinator that carried only prepares would let escrows pile up.
    pub fn backlog(&self, lane: Lane) -> usize {
        (self.queues.get(&lane)).map_or(0, |queue| queue.weight.max(queue.unvoted))
    }

    /// The last batch that the destination has proven applied.
    pub fn delivered(&self, lane: Lane) -> BatchNumber {
        (self.queues.get(&lane)).map_or(BatchNumber(0), |queue| queue.delivered)
    }

    /// The last batch of each lane that its destination has proven applied.
    pub fn delivered_cursors(&self) -> impl Iterator<Item = BatchId> {
        self.queues.iter().map(|(lane, queue)| BatchId {
            lane: *lane,
            number: queue.delivered,
        })
    }

    /// The proven cursors that are past what this validator knows to have been sent.
    pub fn delivered_past(&self, sent: &LaneCursors) -> impl Iterator<Item = BatchId> {
        (self.delivered_cursors()).filter(|cursor| cursor.number > sent.get(cursor.lane))
    }

    /// Whether the block at `height` emitted an item of this transfer that is not proven delivered.
    pub fn holds(&self, height: Height, id: TransferId) -> bool {
        let batches = self.queues.values().filter_map(|queue| {
            let mut newest_first = queue.batches.values().rev();
            newest_first.find(|stored| stored.proof.header.height() <= height)
        });
        let mut items = batches.flat_map(|stored| stored.items.iter());
        items.any(|item| item.transfer_id() == id)
    }

    /// Whether this shard still holds the money of a transfer that no block from `oldest_block` on
    /// records: in escrow, or in a batch that is not proven delivered.
    pub fn holds_money_of(&self, state: &State, id: TransferId, oldest_block: Height) -> bool {
        match state.escrow(&id) {
            Some(Escrow::Held(_)) => true,
            // Its commit may be from a later block than its debit.
            Some(Escrow::Decided) => self.pays(id, state.height().next()),
            None => self.refunds.contains(&id) || self.pays(id, oldest_block),
        }
    }

    /// Whether a batch from a block before `end` holds the money for this transfer's recipient.
    fn pays(&self, id: TransferId, end: Height) -> bool {
        let batches = self.queues.values().flat_map(|queue| {
            (queue.batches.values()).take_while(|stored| stored.proof.header.height() < end)
        });
        let mut items = batches.flat_map(|stored| stored.items.iter());
        items.any(|item| {
            item.transfer_id() == id && matches!(item.item(), Item::Credit(_) | Item::Commit(_))
        })
    }

    /// A lane's batches from `first` on, as far as the blocks up to `height` emitted them.
    pub fn emitted_by(&self, height: Height, first: BatchId) -> impl Iterator<Item = &StoredBatch> {
        let queue = self.queues.get(&first.lane).into_iter();
        (queue.flat_map(move |queue| queue.batches.range(first.number..)))
            .map(|(_, stored)| stored)
            .take_while(move |stored| stored.proof.header.height() <= height)
    }

    pub fn sent_back(&self, lane: Lane) -> BatchNumber {
        self.sent_back.get(&lane).copied().unwrap_or_default()
    }

    pub fn note_sent_back(&mut self, own: ShardId, proof: &VerifiedLaneProof) {
        for lane in Lane::between(proof.shard(), own) {
            let sent = proof.cursor(lane).unwrap_or_default();
            self.sent_back.insert(lane, sent.max(self.sent_back(lane)));
        }
    }

    /// The undelivered items, with a small batch counted as several.
    pub fn weight(&self, lane: Lane) -> usize {
        self.queues.get(&lane).map_or(0, |queue| queue.weight)
    }

    /// The oldest batch of each lane that has any.
    pub fn undelivered(&self) -> Vec<BatchId> {
        let oldest = |(lane, queue): (&Lane, &Queue)| {
            Some(BatchId {
                lane: *lane,
                number: *queue.batches.keys().next()?,
            })
        };
        self.queues.iter().filter_map(oldest).collect()
    }

    /// The cursors in a destination's header that are news to this outbox.
    pub fn news_in(&self, own: ShardId, header: &LaneHeader) -> Vec<BatchId> {
        let news = |lane| {
            let number = header.cursor(lane)?;
            (number > self.delivered(lane)).then_some(BatchId { lane, number })
        };
        Lane::between(own, header.shard())
            .filter_map(news)
            .collect()
    }

    /// Drops a lane's batches up to one that is proven applied.
    pub fn deliver(&mut self, through: BatchId) {
        let queue = self.queues.entry(through.lane).or_default();
        queue.delivered = through.number;
        let kept = queue.batches.split_off(&through.number.next());
        let dropped = std::mem::replace(&mut queue.batches, kept);
        queue.weight -= dropped.values().map(StoredBatch::weight).sum::<usize>();
        for id in dropped.values().flat_map(StoredBatch::refunds) {
            self.refunds.remove(&id);
        }
    }

    pub fn lanes(&self, tip: &Header) -> Vec<OutboundLane> {
        let describe = |(lane, queue): (&Lane, &Queue)| {
            let items = || {
                queue
                    .batches
                    .values()
                    .flat_map(|stored| stored.items.iter())
            };
            let sent = tip.sent.get(*lane);
            OutboundLane {
                lane: *lane,
                sent,
                delivered: queue.delivered.min(sent),
                backlog_items: items().count(),
                backlog_value: items().map(|item| u128::from(item.item().value())).sum(),
            }
        };
        self.queues.iter().map(describe).collect()
    }

    fn push(
        &mut self,
        proof: LaneProof,
        commitment: BatchCommitment,
        items: Arc<[LaneItem]>,
        hinted_by: Option<Millis>,
    ) {
        let queue = self.queues.entry(commitment.lane).or_default();
        let stored = StoredBatch {
            preceding_items: std::mem::replace(&mut queue.latest_items, items.len()),
            proof,
            commitment,
            items,
            hinted_by,
        };
        queue.weight += stored.weight();
        self.refunds.extend(stored.refunds());
        queue.batches.insert(stored.commitment.number, stored);
    }
}
