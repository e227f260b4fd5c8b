//! How the audit reaches a node. `proxima-client` implements it over HTTP.

use std::time::Duration;

use proxima_api::{AccountView, CoordinatorStatus, SnapshotList, ValidatorStatus};
use proxima_ledger::{
    Address, CertifiedBatch, CertifiedBlock, Height,
    exchange::BatchId,
    snapshot::{CertifiedManifest, Chunk},
};

/// The requests that an audit makes of a validator, or of a coordinator. No answer is trusted.
pub trait NodeSource: Clone + Send + Sync + 'static {
    /// Where the validator is, for the report.
    fn url(&self) -> &str;

    /// The same validator, with this long for each answer. A wait for a rate limit does not count.
    #[must_use]
    fn with_timeout(self, timeout: Duration) -> Self;

    fn status(&self) -> impl Future<Output = Result<ValidatorStatus, RequestError>> + Send;

    fn coordinator_status(
        &self,
    ) -> impl Future<Output = Result<CoordinatorStatus, RequestError>> + Send;

    /// Up to `limit` of its blocks from `from` on.
    fn blocks(
        &self,
        from: Height,
        limit: u32,
    ) -> impl Future<Output = Result<Vec<CertifiedBlock>, RequestError>> + Send;

    fn account(
        &self,
        address: Address,
    ) -> impl Future<Output = Result<AccountView, RequestError>> + Send;

    fn snapshots(&self) -> impl Future<Output = Result<SnapshotList, RequestError>> + Send;

    fn manifest(
        &self,
        height: Height,
    ) -> impl Future<Output = Result<CertifiedManifest, RequestError>> + Send;

    fn chunk(
        &self,
        height: Height,
        index: u32,
    ) -> impl Future<Output = Result<Chunk, RequestError>> + Send;

    /// Some of a lane's undelivered batches, from `first` on.
    fn outbox(
        &self,
        first: BatchId,
    ) -> impl Future<Output = Result<Vec<CertifiedBatch>, RequestError>> + Send;
}

/// A failed request, with the cause that the report will quote.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RequestError {
    /// The validator answered that it may serve the request later.
    #[error("{0}")]
    Busy(String),
    /// The validator answered that it no longer has those blocks.
    #[error("{0}")]
    Pruned(String),
    /// A proxy's rate limit kept the request from the validator, for as long as it was waited for.
    #[error("{0}")]
    Limited(String),
    /// Any other refusal, a malformed answer or no answer.
    #[error("{0}")]
    Failed(String),
}
