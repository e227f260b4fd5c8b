//! A bound on the reads that hold whole blocks in memory.

use std::time::Duration;

use proxima_service::http::{Answer, ConcurrencyLimit};
use tokio::sync::SemaphorePermit;

/// Reads of whole blocks in progress. Each may hold megabytes.
const MAX_BULK_READS: usize = 4;
/// How many of those one kind of read may have or wait for.
const MAX_OF_A_KIND: usize = 2;

/// What a read of whole blocks is for.
#[derive(Clone, Copy)]
pub enum BulkRead {
    Blocks,
    Proof,
    Outcomes,
}

/// The limits on reads of whole blocks. Each kind queues apart, so that many requests of one kind
/// cannot starve the others.
pub struct BulkReads {
    blocks: ConcurrencyLimit,
    proofs: ConcurrencyLimit,
    outcomes: ConcurrencyLimit,
    all: ConcurrencyLimit,
}

impl BulkReads {
    /// `deadline` is how long a read waits for those of other kinds.
    pub fn new(deadline: Duration) -> Self {
        Self {
            blocks: ConcurrencyLimit::new(MAX_OF_A_KIND, "reads of blocks"),
            proofs: ConcurrencyLimit::new(MAX_OF_A_KIND, "proofs"),
            outcomes: ConcurrencyLimit::new(MAX_OF_A_KIND, "reads of outcomes"),
            all: ConcurrencyLimit::new(MAX_BULK_READS, "reads of blocks").with_deadline(deadline),
        }
    }

    /// Hold the result for as long as the blocks are in memory.
    pub async fn take(&self, kind: BulkRead) -> Answer<[SemaphorePermit<'_>; 2]> {
        let of_kind = match kind {
            BulkRead::Blocks => &self.blocks,
            BulkRead::Proof => &self.proofs,
            BulkRead::Outcomes => &self.outcomes,
        };
        Ok([of_kind.take().await?, self.all.take().await?])
    }
}
