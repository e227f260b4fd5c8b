//! One particular node, however it is reached.

use std::time::Duration;

use proxima_ledger::{
    Address, CertifiedBatch, CertifiedBlock, Height, Lane, codec,
    exchange::BatchId,
    snapshot::{CertifiedManifest, Chunk},
};

use crate::{
    Access, ClientError, Metrics,
    api::{
        AccountView, BlockView, BlocksQuery, CoordinatorStatus, NodeSettings, SnapshotList,
        ValidatorStatus,
    },
    error::if_found,
    http::Endpoint,
};

/// The read-only routes of a validator or coordinator, at its own URL or through a gateway.
#[derive(Clone, Debug)]
pub struct Node {
    /// Where `/metrics` is.
    root: Endpoint,
    /// Where the other routes are.
    api: Endpoint,
}

impl Node {
    /// The node at its own URL. A [`crate::Client`] gives the nodes behind a gateway.
    pub fn at(url: &str) -> Result<Self, ClientError> {
        let mut root = Endpoint::new(url, &Access::default())?;
        // A validator must not be able to pass its own refusals off as a proxy's.
        root.limit_patience = None;
        Ok(Self::direct(&root))
    }

    /// See [`crate::Client::with_timeout`].
    #[must_use]
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        (self.root.timeout, self.api.timeout) = (timeout, timeout);
        self
    }

    pub(crate) fn direct(root: &Endpoint) -> Self {
        Self {
            api: root.under("/v1"),
            root: root.clone(),
        }
    }

    pub(crate) fn proxied(root: Endpoint) -> Self {
        Self {
            api: root.clone(),
            root,
        }
    }

    pub fn url(&self) -> &str {
        &self.root.base
    }

    pub async fn metrics(&self) -> Result<Metrics, ClientError> {
        let parse = |body: Vec<u8>| String::from_utf8_lossy(&body).parse::<Metrics>();
        self.root.get("/metrics").read(parse).await
    }

    pub async fn validator_status(&self) -> Result<ValidatorStatus, ClientError> {
        self.api.get("/status").json().await
    }

    /// What this validator says that it runs with.
    pub async fn settings(&self) -> Result<NodeSettings, ClientError> {
        self.api.get("/settings").json().await
    }

    pub async fn coordinator_status(&self) -> Result<CoordinatorStatus, ClientError> {
        self.api.get("/status").json().await
    }

    /// `None` for a height that this validator has not reached.
    pub async fn block(&self, height: Height) -> Result<Option<BlockView>, ClientError> {
        if_found(self.api.get(&format!("/blocks/{height}")).json().await)
    }

    /// Up to `limit` of this validator's blocks from `from` on. Nothing in them has been checked.
    pub async fn blocks(
        &self,
        from: Height,
        limit: u32,
    ) -> Result<Vec<CertifiedBlock>, ClientError> {
        let query = BlocksQuery {
            from: Some(from.0),
            limit: Some(limit),
        };
        let call = self.api.get("/blocks").query(&query);
        call.read(|body| codec::decode(&body)).await
    }

    /// This validator's certified snapshots, and its oldest block.
    pub async fn snapshots(&self) -> Result<SnapshotList, ClientError> {
        self.api.get("/snapshots").json().await
    }

    pub(crate) async fn manifest(&self, height: Height) -> Result<CertifiedManifest, ClientError> {
        let call = self.api.get(&format!("/snapshots/{height}"));
        call.read(|body| codec::decode(&body)).await
    }

    pub(crate) async fn chunk(&self, height: Height, index: u32) -> Result<Chunk, ClientError> {
        let call = self.api.get(&format!("/snapshots/{height}/chunks/{index}"));
        call.read(|body| codec::decode(&body)).await
    }

    pub(crate) async fn outbox(&self, first: BatchId) -> Result<Vec<CertifiedBatch>, ClientError> {
        let (
            Lane {
                destination, mode, ..
            },
            number,
        ) = (first.lane, first.number);
        let call = self
            .api
            .get(&format!("/outbox/{destination}/{mode}/{number}"));
        call.read(|body| codec::decode(&body)).await
    }

    pub async fn account(&self, address: Address) -> Result<AccountView, ClientError> {
        self.api.get(&format!("/accounts/{address}")).json().await
    }
}
