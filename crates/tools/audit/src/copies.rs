//! Copies a shard's new blocks while the audit cannot replay them, so that it still has them once they
//! are pruned.
//!
//! A copy is only downloaded here. Checking it takes far more work, which must not fall into a
//! measured run.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use proxima_api::limits::MAX_PAGE_BLOCKS;
use proxima_ledger::{CertifiedBlock, Height, ValidatorIndex, codec};
use tokio::time::sleep;

use crate::NodeSource;

/// What the copies of all shards may take together. A million transfers fit.
pub(crate) const ROOM_BYTES: usize = 256 << 20;
const POLL_PAUSE: Duration = Duration::from_millis(100);
/// The others hold their pruning back for longer than this, so one that stalls costs no block.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(2);

/// One shard's unchecked blocks. Clones share them.
#[derive(Clone, Default)]
pub(crate) struct Copies(Arc<Mutex<Held>>);

#[derive(Default)]
struct Held {
    blocks: BTreeMap<Height, BlockCopy>,
    bytes: usize,
    /// The last block that is copied, or of which no copy is needed.
    last: Height,
}

pub(crate) struct BlockCopy {
    pub served_by: ValidatorIndex,
    pub block: CertifiedBlock,
    bytes: usize,
}

impl Copies {
    /// Copies each new block from one of a shard's `validators`, which take turns, for as long as it
    /// is polled. It pauses while the copies take `room_bytes`.
    pub async fn gather<S: NodeSource>(self, validators: Vec<S>, room_bytes: usize) {
        for (validator, served_by) in validators.iter().zip(0..).cycle() {
            let validator = validator.clone().with_timeout(REQUEST_TIMEOUT);
            if let Some(from) = self.wanted(room_bytes)
                && let Ok(page) = validator.blocks(from, MAX_PAGE_BLOCKS).await
            {
                self.add(ValidatorIndex(served_by), page);
            }
            sleep(POLL_PAUSE).await;
        }
    }

    pub fn take(&self, height: Height) -> Option<BlockCopy> {
        let mut held = self.0.lock();
        let copy = held.blocks.remove(&height)?;
        held.bytes -= copy.bytes;
        Some(copy)
    }

    /// Says that no block up to `height` is needed any more.
    pub fn pass(&self, height: Height) {
        let mut held = self.0.lock();
        held.blocks.retain(|each, _| *each > height);
        held.bytes = held.blocks.values().map(|copy| copy.bytes).sum();
        held.last = held.last.max(height);
    }

    fn wanted(&self, room_bytes: usize) -> Option<Height> {
        let held = self.0.lock();
        (held.bytes < room_bytes).then(|| held.last.next())
    }

    fn add(&self, served_by: ValidatorIndex, page: Vec<CertifiedBlock>) {
        let mut held = self.0.lock();
        for block in page.into_iter().take(MAX_PAGE_BLOCKS as usize) {
            let (height, bytes) = (block.block.header.height, codec::encode(&block).len());
            if height == held.last.next() {
                let copy = BlockCopy {
                    served_by,
                    block,
                    bytes,
                };
                held.blocks.insert(height, copy);
                (held.last, held.bytes) = (height, held.bytes + bytes);
            }
        }
    }
}
