//! Batches on their way into this shard's blocks.

use std::collections::BTreeMap;

use proxima_delivery::{HintMark, Hints};
use proxima_digest::{Guesser, Need, Supply};
use proxima_ledger::{
    BatchCommitment, BatchNumber, ExecutedBlock, Header, Lane, LaneItem, Millis, Mode,
    VerifiedBatch, VerifiedLaneProof,
    books::{self, Entry, Scope},
    exchange::{BatchId, LANE_WINDOW_BATCHES, LANE_WINDOW_BYTES, window_bytes},
};

enum Arrival {
    /// A digest batch that is being rebuilt from hints.
    Guessing {
        proof: VerifiedLaneProof,
        guesser: Box<Guesser<LaneItem>>,
    },
    Whole {
        batch: VerifiedBatch,
        since: Millis,
    },
}

struct Slot {
    arrival: Arrival,
    /// Its share of the window.
    bytes: u64,
    /// When the batch first came. A hint that came later did not help.
    hints_then: HintMark,
}

/// The inbound batches that no block has applied yet.
///
/// Invariant: every batch here is proven final at its source, is on a lane that ends at this
/// shard, and is within that lane's window.
#[derive(Default)]
pub struct Inbox {
    slots: BTreeMap<BatchId, Slot>,
    pub hints: Hints,
    last_arrival: Option<Millis>,
}

impl Inbox {
    /// Whether such a batch would be kept. It is asked before paying for a pairing.
    pub fn wants(&self, commitment: &BatchCommitment, tip: &Header) -> bool {
        let ahead = commitment
            .number
            .0
            .saturating_sub(tip.applied.get(commitment.lane).0);
        commitment.lane.destination == tip.shard
            && (1..=LANE_WINDOW_BATCHES).contains(&ahead)
            && self.whole(commitment.id()).is_none()
            && self.bytes_before(commitment.id()) + window_bytes(commitment.items.count)
                <= LANE_WINDOW_BYTES
    }

    fn bytes_before(&self, id: BatchId) -> u64 {
        let first = BatchId {
            number: BatchNumber(0),
            ..id
        };
        self.slots
            .range(first..id)
            .map(|(_, slot)| slot.bytes)
            .sum()
    }

    /// Drops the batches that an earlier one has pushed out of the window. So a coordinator that
    /// sends the furthest first cannot keep out those that are needed next.
    fn trim(&mut self, lane: Lane) {
        let end = BatchId {
            lane,
            number: BatchNumber(u64::MAX),
        };
        while self.bytes_before(end) > LANE_WINDOW_BYTES
            && let Some((&furthest, _)) = self.slots.range(..end).next_back()
        {
            self.slots.remove(&furthest);
        }
    }

    /// When a batch last became whole.
    pub fn last_arrival(&self) -> Option<Millis> {
        self.last_arrival
    }

    /// Keeps a batch that the inbox [wants](Inbox::wants).
    pub fn insert(&mut self, now: Millis, batch: VerifiedBatch) {
        self.last_arrival = Some(now);
        let id = batch.commitment().id();
        let hints_then = self
            .slots
            .get(&id)
            .map_or(self.hints.mark(), |slot| slot.hints_then);
        self.slots.insert(
            id,
            Slot {
                bytes: window_bytes(batch.commitment().items.count),
                arrival: Arrival::Whole { batch, since: now },
                hints_then,
            },
        );
        self.trim(id.lane);
    }

    /// For a batch that crossed in full. No hint saved anything, and the books are to say so.
    pub fn discount_hints(&mut self, id: BatchId) {
        if let Some(slot) = self.slots.get_mut(&id) {
            slot.hints_then = HintMark::default();
        }
    }

    /// Starts to rebuild a wanted batch from the hints, unless that has begun already.
    pub fn guess(
        &mut self,
        now: Millis,
        proof: VerifiedLaneProof,
        commitment: BatchCommitment,
        rebuild: impl FnOnce(&Hints) -> Guesser<LaneItem>,
    ) -> BatchId {
        let id = commitment.id();
        self.slots.entry(id).or_insert_with(|| Slot {
            arrival: Arrival::Guessing {
                proof,
                guesser: rebuild(&self.hints).into(),
            },
            bytes: window_bytes(commitment.items.count),
            hints_then: self.hints.mark(),
        });
        self.trim(id.lane);
        self.promote(now, id);
        id
    }

    pub fn supply(&mut self, now: Millis, id: BatchId, supply: impl FnOnce() -> Supply<LaneItem>) {
        if let Some(Slot {
            arrival: Arrival::Guessing { guesser, .. },
            ..
        }) = self.slots.get_mut(&id)
        {
            guesser.receive(supply());
            self.promote(now, id);
        }
    }

    /// What a guess still lacks.
    pub fn need(&self, id: BatchId) -> Option<Need> {
        match &self.slots.get(&id)?.arrival {
            Arrival::Guessing { guesser, .. } => guesser.need(),
            Arrival::Whole { .. } => None,
        }
    }

    /// The size of a batch that is being rebuilt, or else 0.
    pub fn guessed_len(&self, id: BatchId) -> usize {
        match self.slots.get(&id).map(|slot| &slot.arrival) {
            Some(Arrival::Guessing { guesser, .. }) => guesser.commitment().count as usize,
            Some(Arrival::Whole { .. }) | None => 0,
        }
    }

    /// The very batch that a proposed header names.
    pub fn find(&self, commitment: &BatchCommitment) -> Option<&VerifiedBatch> {
        self.whole(commitment.id())
            .filter(|batch| batch.commitment() == *commitment)
    }

    pub fn whole_count(&self) -> usize {
        self.slots
            .keys()
            .filter(|id| self.whole(**id).is_some())
            .count()
    }

    /// For each lane that has any, the batches that the next block could apply, in order.
    pub fn applicable<'a>(
        &'a self,
        tip: &'a Header,
    ) -> impl Iterator<Item = Vec<&'a VerifiedBatch>> {
        let firsts = self
            .slots
            .keys()
            .filter(|id| id.number == tip.applied.get(id.lane).next());
        firsts
            .map(|first| self.run_from(first.lane, first.number))
            .filter(|run| !run.is_empty())
    }

    /// Each batch of a block with its mode, and how long it has been whole here.
    pub fn waits_ms(&self, now: Millis, block: &ExecutedBlock) -> Vec<(Mode, u64)> {
        let wait_ms = |batch: &BatchCommitment| match self.slots.get(&batch.id())?.arrival {
            Arrival::Whole { since, .. } => Some((batch.lane.mode, now.since(since))),
            Arrival::Guessing { .. } => None,
        };
        block.header.inbound.iter().filter_map(wait_ms).collect()
    }

    /// Forgets what a final block applied, and prices it for the paper's books.
    pub fn settle(&mut self, block: &ExecutedBlock) -> Vec<Entry> {
        let mut entries = Vec::new();
        for batch in block.body.inbound() {
            let slot = self.slots.remove(&batch.commitment().id());
            let lane @ Lane { mode, .. } = batch.commitment().lane;
            entries.extend(if mode.rules().is_hinted {
                let needed_at = slot.map_or(self.hints.mark(), |slot| slot.hints_then);
                books::price_rebuilt_batch(
                    Scope::Intra,
                    mode,
                    self.hints.settle(lane, batch.items(), needed_at),
                )
            } else {
                books::price_full_batch(
                    Scope::Intra,
                    mode,
                    batch.items().iter().map(LaneItem::item),
                )
            });
        }
        entries
    }

    /// Forgets the batches that blocks up to `tip` applied, when those blocks were passed over.
    pub fn forget_applied(&mut self, tip: &Header) {
        (self.slots).retain(|id, _| id.number > tip.applied.get(id.lane));
    }

    fn whole(&self, id: BatchId) -> Option<&VerifiedBatch> {
        match &self.slots.get(&id)?.arrival {
            Arrival::Whole { batch, .. } => Some(batch),
            Arrival::Guessing { .. } => None,
        }
    }

    fn run_from(&self, lane: Lane, first: BatchNumber) -> Vec<&VerifiedBatch> {
        (first.0..)
            .map_while(|number| {
                self.whole(BatchId {
                    lane,
                    number: BatchNumber(number),
                })
            })
            .collect()
    }

    fn promote(&mut self, now: Millis, id: BatchId) {
        if let Some(slot) = self.slots.get_mut(&id)
            && let Arrival::Guessing { proof, guesser } = &slot.arrival
            && let Some(batch) = VerifiedBatch::rebuilt(proof, id.lane, guesser)
        {
            slot.arrival = Arrival::Whole { batch, since: now };
            self.last_arrival = Some(now);
        }
    }
}
