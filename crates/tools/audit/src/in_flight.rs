//! The audit's own record of what is between shards. It reads neither the ledger's cursors nor
//! its escrows, so a fault in their logic cannot hide from it, except to learn where it starts.
//!
//! Shards' snapshots are not of one moment. A batch may be emitted before its source's snapshot and
//! applied after its destination's, or the other way round.

use std::collections::{BTreeMap, HashSet};

use proxima_ledger::{
    BatchCommitment, BatchNumber, BlockHash, Chain, ExecutedBlock, Height, Item, Lane, LaneItem,
    ShardId, State, Status, TransferId, VerifiedBatch, exchange::BatchId,
};

use crate::{Finding, FindingKind};

/// A batch that is emitted and not applied.
struct UnappliedBatch {
    emitted_by: BlockHash,
    emitted_at: Height,
    items: u64,
    value: u128,
}

/// The batches and debits that are in flight between shards. Those that have ended are dropped.
#[derive(Default)]
pub(crate) struct InFlight {
    /// Each lane's last batch from before the replay: as its source emitted it, and as its
    /// destination applied it.
    emitted_earlier: BTreeMap<Lane, BatchNumber>,
    applied_earlier: BTreeMap<Lane, BatchNumber>,
    applied: BTreeMap<Lane, BatchNumber>,
    unapplied: BTreeMap<(Lane, BatchNumber), UnappliedBatch>,
    /// The sum of `unapplied`'s items, by destination.
    awaited_items: BTreeMap<ShardId, u64>,
    /// The transfers that are debited and not yet paid out, to recipient or sender.
    open_debits: HashSet<TransferId>,
}

impl InFlight {
    pub fn after<'a>(states: impl Iterator<Item = &'a State> + Clone) -> Self {
        let tips = states.clone().map(State::tip);
        let applied: BTreeMap<_, _> = tips.clone().flat_map(|tip| tip.applied.iter()).collect();
        let held = states.flat_map(|state| {
            (state.held_transfers()).map(|transfer| transfer.id(state.chain().id()))
        });
        Self {
            emitted_earlier: tips.flat_map(|tip| tip.sent.iter()).collect(),
            applied_earlier: applied.clone(),
            applied,
            open_debits: held.collect(),
            ..Self::default()
        }
    }

    /// Takes a batch that was emitted before the replay began as being in flight, unless it is known.
    pub fn adopt(&mut self, batch: &VerifiedBatch) {
        let BatchCommitment { lane, number, .. } = batch.commitment();
        if Some(&number) > self.emitted_earlier.get(&lane)
            || Some(&number) <= self.applied.get(&lane)
            || self.unapplied.contains_key(&(lane, number))
        {
            return;
        }
        let paying = batch.items().iter().filter(|item| pays(item));
        self.open_debits.extend(paying.map(LaneItem::transfer_id));
        let emitter = (batch.proof().height(), batch.proof().block());
        self.add_unapplied(batch.commitment(), emitter, batch.items());
    }

    /// Each lane's first batch from before the replay that is neither applied nor adopted.
    pub fn unseen_batches(&self) -> Vec<BatchId> {
        let first_unseen = |(&lane, emitted): (&Lane, &BatchNumber)| {
            let applied = self.applied.get(&lane).copied().unwrap_or_default();
            let mut numbers = (applied.next().0..=emitted.0).map(BatchNumber);
            let number = numbers.find(|it| !self.unapplied.contains_key(&(lane, *it)))?;
            Some(BatchId { lane, number })
        };
        self.emitted_earlier
            .iter()
            .filter_map(first_unseen)
            .collect()
    }

    /// Each lane's last batch that was applied before the replay began.
    pub fn applied_earlier(&self) -> impl Iterator<Item = BatchId> {
        (self.applied_earlier.iter()).map(|(&lane, &number)| BatchId { lane, number })
    }

    /// Records the batches that a block of `shard` applies. It comes before execution, so that it
    /// also judges a block that the ledger refuses.
    pub fn receive(&mut self, shard: ShardId, batches: &[VerifiedBatch]) -> Vec<Finding> {
        let mut findings = Vec::new();
        for batch in batches {
            self.adopt(batch);
            findings.extend(self.take_batch(shard, batch).err());
            for item in batch.items() {
                if pays(item) && !self.open_debits.contains(&item.transfer_id()) {
                    findings.push(no_open_debit(item.transfer_id()));
                }
            }
        }
        findings
    }

    /// Records what that block did: each payout closes one debit, and each first item opens one.
    pub fn record(&mut self, block: &ExecutedBlock, chain: &Chain) -> Vec<Finding> {
        let payouts = (block.outcomes.iter())
            .filter(|outcome| matches!(outcome.status, Status::Settled | Status::Refunded))
            .filter(|outcome| chain.lane_of(&outcome.transfer).is_some());
        let findings = payouts
            .filter(|payout| !self.open_debits.remove(&payout.id))
            .map(|payout| no_open_debit(payout.id))
            .collect();
        for batch in &block.outbound {
            let debits = (batch.items.iter())
                .filter(|item| matches!(item.item(), Item::Credit(_) | Item::Prepare(_)));
            self.open_debits.extend(debits.map(LaneItem::transfer_id));
            let BatchCommitment { lane, number, .. } = batch.commitment;
            if Some(&number) > self.applied_earlier.get(&lane) {
                let emitter = (block.header.height, block.hash);
                self.add_unapplied(batch.commitment, emitter, &batch.items);
                continue;
            }
            // The destination's snapshot has the batch's effects already.
            for item in batch.items.iter().filter(|item| pays(item)) {
                self.open_debits.remove(&item.transfer_id());
            }
        }
        findings
    }

    fn add_unapplied(
        &mut self,
        batch: BatchCommitment,
        (emitted_at, emitted_by): (Height, BlockHash),
        items: &[LaneItem],
    ) {
        let unapplied = UnappliedBatch {
            emitted_by,
            emitted_at,
            items: items.len() as u64,
            value: items.iter().map(|it| u128::from(it.item().value())).sum(),
        };
        *self
            .awaited_items
            .entry(batch.lane.destination)
            .or_default() += unapplied.items;
        self.unapplied.insert((batch.lane, batch.number), unapplied);
    }

    /// In order, each with the height of the block that emitted it.
    pub fn unapplied_batches(&self) -> Vec<(BatchId, Height)> {
        let batches = self.unapplied.iter();
        (batches.map(|(&(lane, number), batch)| (BatchId { lane, number }, batch.emitted_at)))
            .collect()
    }

    /// The items that are on their way to a shard.
    pub fn awaited_items(&self, shard: ShardId) -> u64 {
        self.awaited_items.get(&shard).copied().unwrap_or(0)
    }

    pub fn open_debits(&self) -> u64 {
        self.open_debits.len() as u64
    }

    pub fn value_in_flight(&self) -> u128 {
        self.unapplied.values().map(|batch| batch.value).sum()
    }

    fn take_batch(&mut self, shard: ShardId, batch: &VerifiedBatch) -> Result<(), Finding> {
        let BatchCommitment { lane, number, .. } = batch.commitment();
        let fault = |kind: FindingKind, cause: &str| {
            Err(kind.because(format_args!(
                "it applies batch {number} of lane {lane}, {cause}"
            )))
        };
        if lane.destination != shard {
            return fault(FindingKind::BatchOrder, "which ends at another shard");
        }
        let last = self.applied.entry(lane).or_default();
        if number <= *last {
            return fault(FindingKind::BatchOrder, "which was applied before");
        }
        if number != last.next() {
            return fault(
                FindingKind::BatchOrder,
                &format!("before batch {}", last.next()),
            );
        }
        *last = number;
        let Some(emitted) = self.unapplied.remove(&(lane, number)) else {
            return fault(
                FindingKind::BatchOrigin,
                "which the source's chain has not emitted",
            );
        };
        *self.awaited_items.entry(shard).or_default() -= emitted.items;
        // The batch was verified against this header, so equal headers mean equal items.
        if emitted.emitted_by != batch.proof().block() {
            return fault(
                FindingKind::BatchOrigin,
                "from a certified block that is not in the source's chain",
            );
        }
        Ok(())
    }
}

fn pays(item: &LaneItem) -> bool {
    matches!(
        item.item(),
        Item::Credit(_) | Item::Commit(_) | Item::Refund(_)
    )
}

fn no_open_debit(id: TransferId) -> Finding {
    FindingKind::Credit.because(format_args!(
        "it pays out transfer {id}, which was never debited, or is credited or refunded already"
    ))
}
