//! The reading side of a validator's store.

use std::{fmt, ops::RangeInclusive, sync::Arc};

use parking_lot::Mutex;
use proxima_ledger::{
    Address, CertifiedBlock, Chain, FinalBlock, Height, ShardId, TransferId, snapshot::Chunk,
};
use tokio::sync::watch;

use super::{
    BlockOutcomes, HistoryCursor, HistoryPage, ProofMaterial, TransferStatus, blocks,
    gaps::Gaps,
    history, lookup,
    outbox::Delivered,
    overlay::{Effects, Overlay},
    snapshots,
};
use crate::{StoreError, pool::Pool};

/// The read side of a validator's store. It answers for every block from [`Reader::oldest_block`]
/// up to [`Reader::height`], whether or not a checkpoint covers it, and shows nothing that is not
/// durable. A block that it [lacks](Reader::lacks) reads as absent. Clones are cheap.
#[derive(Clone)]
pub struct Reader {
    pub(super) pool: Arc<Pool>,
    pub(super) chain: Arc<Chain>,
    pub(super) shard: ShardId,
    pub(super) overlay: Arc<Mutex<Overlay>>,
    durable: watch::Sender<Height>,
    gaps: watch::Sender<Gaps>,
}

impl Reader {
    /// The latest durable block.
    pub fn height(&self) -> Height {
        *self.durable.borrow()
    }

    /// Follows [`Reader::height`].
    pub fn watch_height(&self) -> watch::Receiver<Height> {
        self.durable.subscribe()
    }

    /// The store has every block from this one on, which is 1 unless some were pruned or passed over.
    pub fn oldest_block(&self) -> Height {
        self.gaps.borrow().oldest_block()
    }

    /// Whether this block was pruned, or passed over by a state sync.
    pub fn lacks(&self, height: Height) -> bool {
        self.gaps.borrow().lacks(height)
    }

    /// `None` if no such chunk is stored.
    pub async fn chunk(&self, snapshot: Height, index: u32) -> Result<Option<Chunk>, StoreError> {
        snapshots::chunk(&self.pool, snapshot, index).await
    }

    /// `None` for genesis, and above the durable height.
    pub async fn block(&self, height: Height) -> Result<Option<CertifiedBlock>, StoreError> {
        if !self.has_block(height) {
            return Ok(None);
        }
        Ok(self.blocks(height, 1, 0).await?.pop())
    }

    /// Consecutive blocks from `from` (or 1) on, within both limits, but at least one if any
    /// exists.
    pub async fn blocks(
        &self,
        from: Height,
        max_blocks: usize,
        max_bytes: usize,
    ) -> Result<Vec<CertifiedBlock>, StoreError> {
        let heights = self.page_heights(from, max_blocks);
        let first = Height(*heights.start());
        let page = blocks::certified_blocks(&self.pool, heights, max_bytes);
        Ok(self.unless_gone(first, page).await?.unwrap_or_default())
    }

    /// The outcomes of consecutive whole blocks, paged as [`Reader::blocks`] is. A caller that
    /// follows the tip is served from memory.
    pub async fn outcomes(
        &self,
        from: Height,
        max_blocks: usize,
        max_outcomes: usize,
    ) -> Result<Vec<BlockOutcomes>, StoreError> {
        let heights = self.page_heights(from, max_blocks);
        let (first, (base, mut recent)) = (Height(*heights.start()), self.recent());
        if first <= base {
            let page = blocks::outcomes(&self.pool, heights, max_outcomes);
            return Ok(self.unless_gone(first, page).await?.unwrap_or_default());
        }
        recent.retain(|block| heights.contains(&block.height.0));
        let sizes = recent.iter().map(|block| block.outcomes.len() as u64);
        recent.truncate(blocks::fitting(sizes, max_outcomes));
        let page = recent.iter().map(|block| BlockOutcomes {
            height: block.height,
            items: block.items,
            outcomes: blocks::id_statuses(&block.outcomes),
        });
        Ok(page.collect())
    }

    /// `None` if no block that it has, durably, holds the latest outcome for the transfer.
    pub async fn status(&self, id: TransferId) -> Result<Option<TransferStatus>, StoreError> {
        Ok(self.statuses(&[id]).await?.pop().flatten())
    }

    /// [`Reader::status`] for each id, in few queries.
    pub async fn statuses(
        &self,
        ids: &[TransferId],
    ) -> Result<Vec<Option<TransferStatus>>, StoreError> {
        let (base, recent): (_, Vec<_>) = {
            let overlay = self.overlay.lock();
            let statuses = ids.iter().map(|id| overlay.status(id));
            (overlay.base(), statuses.collect())
        };
        if base == Height(0) {
            return Ok(recent);
        }
        let unknown = (ids.iter().zip(&recent))
            .filter(|(_, status)| status.is_none())
            .map(|(id, _)| *id)
            .collect();
        let oldest_before = self.oldest_block();
        let mut stored = lookup::find(self, unknown).await?;
        // A refund may lie in a gap above its debit.
        let oldest = oldest_before.max(self.oldest_block());
        stored.retain(|_, found| found.status.is_final() || found.height >= oldest);
        let statuses = ids.iter().zip(recent);
        Ok(statuses
            .map(|(id, status)| status.or(stored.get(id).copied()))
            .collect())
    }

    /// The certified header and the outcomes of a block, such as the one that [`Reader::status`]
    /// names. `None` for genesis, and above the durable height.
    pub async fn proof_material(
        &self,
        height: Height,
    ) -> Result<Option<ProofMaterial>, StoreError> {
        if !self.has_block(height) {
            return Ok(None);
        }
        self.stored_material(height).await
    }

    /// Up to `limit` of an account's entries from before the cursor, newest first. An account of
    /// another shard has none.
    pub async fn history(
        &self,
        address: Address,
        before: Option<HistoryCursor>,
        limit: usize,
    ) -> Result<HistoryPage, StoreError> {
        if self.chain.shard_of(&address) != self.shard {
            return Ok(HistoryPage::default());
        }
        let (pool, chain, oldest_before) = (&self.pool, self.chain.id(), self.oldest_block());
        let mut page = history::page(
            pool,
            chain,
            self.recent(),
            oldest_before,
            address,
            before,
            limit,
        )
        .await?;
        let oldest = oldest_before.max(self.oldest_block());
        let whole = page.entries.partition_point(|it| it.height >= oldest);
        page.next.take_if(|_| whole < page.entries.len());
        page.entries.truncate(whole);
        Ok(page)
    }

    /// [`Reader::proof_material`] of a block that is known to have been durable.
    pub(super) async fn stored_material(
        &self,
        height: Height,
    ) -> Result<Option<ProofMaterial>, StoreError> {
        let material = blocks::proof_material(&self.pool, height);
        self.unless_gone(height, material).await
    }

    /// Runs a read of the blocks from `first` on, which may be pruned even while it runs.
    async fn unless_gone<T>(
        &self,
        first: Height,
        read: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<Option<T>, StoreError> {
        if self.lacks(first) {
            return Ok(None);
        }
        match read.await {
            Err(_) if self.lacks(first) => Ok(None),
            result => result.map(Some),
        }
    }

    fn page_heights(&self, from: Height, max_blocks: usize) -> RangeInclusive<u64> {
        // The height comes first: a gap is shown before the blocks above it are.
        let tip = self.height();
        let last = tip.min(self.gaps.borrow().end_of_run(from.max(Height(1))));
        blocks::page_heights(from, max_blocks, last)
    }

    fn has_block(&self, height: Height) -> bool {
        (Height(1)..=self.height()).contains(&height)
    }

    pub(super) fn new(
        pool: Arc<Pool>,
        chain: Arc<Chain>,
        shard: ShardId,
        overlay: Overlay,
        gaps: Gaps,
    ) -> Self {
        Self {
            pool,
            chain,
            shard,
            durable: watch::Sender::new(overlay.tip()),
            overlay: Arc::new(Mutex::new(overlay)),
            gaps: watch::Sender::new(gaps),
        }
    }

    /// Shows blocks and cursors that have become durable.
    pub(super) fn publish<'a>(
        &self,
        blocks: impl Iterator<Item = &'a FinalBlock>,
        delivered: Delivered,
    ) {
        let tip = {
            let mut overlay = self.overlay.lock();
            blocks.for_each(|block| overlay.push(block));
            overlay.outbox.set_delivered(delivered);
            overlay.tip()
        };
        self.durable
            .send_if_modified(|height| std::mem::replace(height, tip) != tip);
    }

    /// The checkpoint's height and the blocks after it, at one moment.
    pub(super) fn recent(&self) -> (Height, Vec<Arc<Effects>>) {
        let overlay = self.overlay.lock();
        (overlay.base(), overlay.blocks().to_vec())
    }

    pub(super) fn gaps(&self) -> Gaps {
        self.gaps.borrow().clone()
    }

    pub(super) fn show_gaps(&self, gaps: Gaps) {
        self.gaps.send_replace(gaps);
    }

    /// For reads that a write will rest on. The checkpointer must be locked, with nothing in doubt.
    pub(super) fn pinned_pool(&self) -> Pool {
        self.pool.pinned(self.overlay.lock().version)
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Reader({})", self.pool.location())
    }
}
