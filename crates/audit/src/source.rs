//! How the audit reaches a validator. `proxima-client` implements it over HTTP.

use proxima_api::{AccountView, SnapshotList, ValidatorStatus};
use proxima_ledger::{
    Address, CertifiedBatch, CertifiedBlock, Height,
    exchange::BatchId,
    snapshot::{CertifiedManifest, Chunk},
};

/// The requests that an audit makes of a validator. No answer is trusted.
pub trait ValidatorSource: Clone {
    /// Where the validator is, for the report.
    fn url(&self) -> &str;

    fn status(&self) -> impl Future<Output = Result<ValidatorStatus, RequestError>> + Send;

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
    /// Any other refusal, a malformed answer or no answer.
    #[error("{0}")]
    Failed(String),
}
