//! The emitted batches that are not yet known to be delivered.
//!
//! Most are delivered within a few blocks, and a restart executes the blocks after the checkpoint
//! again, which emits their batches again. So a commit stores only each lane's cursor, and a checkpoint
//! stores the batches that are still past it. Rows that a cursor has passed go with the next checkpoint.

use std::{collections::BTreeMap, sync::Arc};

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_ledger::{
    BatchNumber, CertifiedBatch, FinalBlock, Height, Item, Lane, LaneCursors, LaneItem, LaneProof,
    exchange::BatchId,
};

use crate::{
    StoreError,
    pool::Pool,
    sql::{Change, Value},
};

const PAGE_ROWS: usize = 64;

pub(super) type Batches = BTreeMap<BatchId, CertifiedBatch>;

/// The last batch of each lane that is proven delivered.
#[derive(Clone, Default, BorshSerialize, BorshDeserialize)]
pub(super) struct Delivered(BTreeMap<Lane, BatchNumber>);

impl Delivered {
    /// Everything that was sent, up to the first of `kept` on its lane.
    pub fn before(kept: impl Iterator<Item = BatchId>, sent: &LaneCursors) -> Self {
        let mut cursors: BTreeMap<_, _> = sent.iter().collect();
        for batch in kept {
            if let Some(through) = cursors.get_mut(&batch.lane) {
                through.0 = through.0.min(batch.number.0.saturating_sub(1));
            }
        }
        Self(cursors)
    }

    /// A proof covers no batch that is yet to be sent. After a restore from a backup, such a batch may
    /// differ from the one that the destination applied.
    pub fn advance(&mut self, lane: Lane, through: BatchNumber, sent: &LaneCursors) {
        let cursor = self.0.entry(lane).or_default();
        *cursor = through.min(sent.get(lane)).max(*cursor);
    }

    /// The batches that were sent and are past their lane's cursor, by lane and number.
    pub fn undelivered(&self, sent: &LaneCursors) -> impl Iterator<Item = BatchId> {
        sent.iter().flat_map(|(lane, last)| {
            let numbers = (self.through(lane).next().0..=last.0).map(BatchNumber);
            numbers.map(move |number| BatchId { lane, number })
        })
    }

    fn through(&self, lane: Lane) -> BatchNumber {
        self.0.get(&lane).copied().unwrap_or_default()
    }
}

#[derive(Clone)]
struct Recent {
    proof: Arc<LaneProof>,
    items: Arc<[LaneItem]>,
    /// An upper bound on the size of the batch's row.
    bytes: usize,
}

/// The undelivered batches that have no row yet. A clone shares their items.
#[derive(Clone, Default)]
pub(super) struct RecentBatches {
    batches: BTreeMap<BatchId, Recent>,
    /// As they are durable.
    delivered: Delivered,
}

impl RecentBatches {
    pub fn delivered(&self) -> &Delivered {
        &self.delivered
    }

    pub fn push(&mut self, block: &FinalBlock) {
        for batch in &block.executed.outbound {
            let proof = block.lane_proof(batch.commitment.lane.destination);
            let proof_bytes = borsh::object_length(&proof).unwrap_or_default();
            let recent = Recent {
                proof: Arc::new(proof),
                items: batch.items.clone(),
                bytes: proof_bytes + batch.items.len() * size_of::<Item>(),
            };
            self.batches.insert(batch.commitment.id(), recent);
        }
    }

    pub fn bytes(&self) -> usize {
        self.batches.values().map(|recent| recent.bytes).sum()
    }

    pub fn set_delivered(&mut self, delivered: Delivered) {
        (self.batches).retain(|batch, _| batch.number > delivered.through(batch.lane));
        self.delivered = delivered;
    }

    /// Drops what a checkpoint at `base` covers.
    pub fn rebase(&mut self, base: Height) {
        (self.batches).retain(|_, recent| recent.proof.header.height() > base);
    }

    /// Adds the rows of the checkpoint at `height`.
    pub fn write(mut self, change: &mut Change, height: Height) {
        (self.batches).retain(|_, recent| recent.proof.header.height() <= height);
        write(change, &self.delivered, &self.certified().collect());
    }

    /// These and the stored batches, by lane and number, once it is clear that none is missing.
    pub fn join(
        &mut self,
        mut stored: Batches,
        sent: &LaneCursors,
    ) -> Result<Vec<CertifiedBatch>, StoreError> {
        (self.batches).retain(|batch, _| !stored.contains_key(batch));
        stored.extend(self.certified());
        let undelivered = self.delivered.undelivered(sent);
        (undelivered.map(|id| stored.remove(&id).ok_or_else(|| missing(id)))).collect()
    }

    fn certified(&self) -> impl Iterator<Item = (BatchId, CertifiedBatch)> {
        self.batches.iter().map(|(id, recent)| {
            let proof = LaneProof::clone(&recent.proof);
            (*id, CertifiedBatch::new(proof, id.lane, &recent.items))
        })
    }
}

pub(super) fn missing(BatchId { lane, number }: BatchId) -> StoreError {
    StoreError::Corrupt(format!(
        "batch {number} of lane {lane} is missing from the outbox"
    ))
}

pub(super) fn with_id(batch: CertifiedBatch) -> Result<(BatchId, CertifiedBatch), StoreError> {
    let commitment = (batch.proof.header.outbound_on(batch.lane))
        .ok_or_else(|| StoreError::Corrupt("a batch is not in its header".into()))?;
    Ok((commitment.id(), batch))
}

/// Removes the delivered rows, and stores `undelivered`.
pub(super) fn write(change: &mut Change, delivered: &Delivered, undelivered: &Batches) {
    let key = |lane: Lane, number: BatchNumber| {
        [lane.destination.0.into(), lane.mode as u64, number.0].map(Value::count)
    };
    let cursors = (delivered.0.iter()).map(|(lane, through)| key(*lane, *through));
    let condition = "destination = c0 AND mode = c1 AND number <= c2";
    change.delete("outbox", condition, cursors);
    let rows = undelivered.iter().map(|(id, batch)| {
        let [destination, mode, number] = key(id.lane, id.number);
        [destination, mode, number, Value::sealed(batch)]
    });
    let on_conflict =
        "ON CONFLICT (destination, mode, number) DO UPDATE SET batch = excluded.batch";
    change.insert_or("outbox", on_conflict, rows);
}

/// Every row that can be read, delivered or not, and what is wrong with one that cannot.
pub(super) async fn read(pool: &Pool) -> Result<(Batches, Option<StoreError>), StoreError> {
    let sql = format!(
        "SELECT destination, mode, number, batch FROM outbox
         WHERE (destination, mode, number) > ($1, $2, $3)
         ORDER BY destination, mode, number LIMIT {PAGE_ROWS}"
    );
    let (mut batches, mut damage) = (Batches::new(), None);
    let mut after = [-1; 3];
    loop {
        let rows = pool.bulk_query(&sql, &after.map(Value::Int)).await?;
        for row in &rows {
            match row.open(3, "a batch in the outbox").and_then(with_id) {
                Ok(batch) => batches.extend([batch]),
                Err(error) => damage = Some(error),
            }
        }
        match rows.get(PAGE_ROWS - 1) {
            Some(last) => after = [last.int(0)?, last.int(1)?, last.int(2)?],
            None => return Ok((batches, damage)),
        }
    }
}
