//! Runs the audit of `proxima_audit` over HTTP.

use std::{sync::Arc, time::Duration};

use proxima_api::{AccountView, CoordinatorStatus, SnapshotList, ValidatorStatus};
pub use proxima_audit::{
    Audit, AuditReport, Finding, FindingKind, MAX_FINDINGS_OF_A_KIND, Options, Start, Totals,
};
use proxima_audit::{NodeSource, RequestError};
use proxima_ledger::{
    Address, CertifiedBatch, CertifiedBlock, Chain, Height,
    exchange::BatchId,
    snapshot::{CertifiedManifest, Chunk},
};

use crate::{ClientError, Cluster, Failure, Node};

/// Audits a network, idle or under load. `chain` must not come from that network. Whatever goes
/// wrong, a node out of reach too, is in the report.
pub async fn audit(
    chain: Arc<Chain>,
    cluster: &Cluster,
    options: Options,
    start: Start,
) -> AuditReport {
    Audit::run(
        chain,
        &cluster.validators,
        &cluster.coordinators,
        options,
        start,
    )
    .await
}

impl NodeSource for Node {
    fn url(&self) -> &str {
        Node::url(self)
    }

    fn with_timeout(self, timeout: Duration) -> Self {
        Node::with_timeout(self, timeout)
    }

    async fn status(&self) -> Result<ValidatorStatus, RequestError> {
        self.validator_status().await.map_err(classify)
    }

    async fn coordinator_status(&self) -> Result<CoordinatorStatus, RequestError> {
        Node::coordinator_status(self).await.map_err(classify)
    }

    async fn blocks(&self, from: Height, limit: u32) -> Result<Vec<CertifiedBlock>, RequestError> {
        Node::blocks(self, from, limit).await.map_err(classify)
    }

    async fn account(&self, address: Address) -> Result<AccountView, RequestError> {
        Node::account(self, address).await.map_err(classify)
    }

    async fn snapshots(&self) -> Result<SnapshotList, RequestError> {
        Node::snapshots(self).await.map_err(classify)
    }

    async fn manifest(&self, height: Height) -> Result<CertifiedManifest, RequestError> {
        Node::manifest(self, height).await.map_err(classify)
    }

    async fn chunk(&self, height: Height, index: u32) -> Result<Chunk, RequestError> {
        Node::chunk(self, height, index).await.map_err(classify)
    }

    async fn outbox(&self, first: BatchId) -> Result<Vec<CertifiedBatch>, RequestError> {
        Node::outbox(self, first).await.map_err(classify)
    }
}

/// Only the node's own refusal means that it is busy. One that does not answer may be down.
fn classify(error: ClientError) -> RequestError {
    let cause = error.to_string();
    match error.failure {
        Failure::Pruned(_) => RequestError::Pruned(cause),
        Failure::Limited { .. } => RequestError::Limited(cause),
        Failure::Refused { .. } if error.is_retryable() => RequestError::Busy(cause),
        _ => RequestError::Failed(cause),
    }
}
