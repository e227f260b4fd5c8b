//! The routes of a gateway or validator, typed.

use std::{convert::Infallible, time::Duration};

use proxima_ledger::{Address, Genesis, Height, ShardId, TransferId, ValidatorIndex};

use crate::{
    Access, ClientError, Limited, Node,
    api::{
        Accepted, AccountView, ApiError, BalanceProof, CoordinatorList, HistoryPage, HistoryQuery,
        Network, OutcomesPage, OutcomesQuery, Proof, Submission, SubmitResult, TransferStatus,
    },
    error::if_found,
    http::Endpoint,
};

/// A client of one URL. It repeats a request only to get it through a proxy's rate limit. Clones
/// share their connections.
#[derive(Clone, Debug)]
pub struct Client(Endpoint);

impl Client {
    /// Checks the URL, and connects to nothing yet. `http://` may be left out.
    pub fn new(url: &str) -> Result<Self, ClientError> {
        Self::with_access(url, &Access::default())
    }

    /// [`Client::new`] for a node behind a proxy. A user and password in the URL are sent as Basic
    /// authentication, and are in no message.
    pub fn with_access(url: &str, access: &Access) -> Result<Self, ClientError> {
        Endpoint::new(url, access).map(Self)
    }

    /// Whether its password or token would cross a network unencrypted.
    pub fn exposes_secret(&self) -> bool {
        self.0.exposes_secret
    }

    /// Replaces the default time for an answer, also for the nodes made from the result.
    #[must_use]
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.0.timeout = timeout;
        self
    }

    /// Waits this long for a proxy's rate limit, in place of a little over a minute.
    #[must_use]
    pub fn with_limit_patience(mut self, patience: Duration) -> Self {
        self.0.limit_patience = Some(patience);
        self
    }

    pub fn limited(&self) -> Limited {
        self.0.throttle.limited()
    }

    /// Without a closing slash.
    pub fn url(&self) -> &str {
        &self.0.base
    }

    /// The node at this very URL: its status, metrics and blocks.
    pub fn node(&self) -> Node {
        Node::direct(&self.0)
    }

    /// A validator, through this gateway.
    pub fn validator(&self, shard: ShardId, index: ValidatorIndex) -> Node {
        Node::proxied(
            self.0
                .under(&format!("/v1/shards/{shard}/validators/{index}")),
        )
    }

    /// Every live coordinator replica, through this gateway.
    pub async fn coordinators(&self) -> Result<Vec<Node>, ClientError> {
        let list: CoordinatorList = self.0.get("/v1/coordinators").json().await?;
        let proxied = |id: &String| {
            let id: String = url::form_urlencoded::byte_serialize(id.as_bytes()).collect();
            Node::proxied(self.0.under(&format!("/v1/coordinators/{id}")))
        };
        Ok(list.coordinators.iter().map(proxied).collect())
    }

    /// Succeeds if the process is alive.
    pub async fn healthz(&self) -> Result<(), ClientError> {
        self.get_bytes("/healthz").await.map(drop)
    }

    /// Succeeds if the node can serve requests.
    pub async fn readyz(&self) -> Result<(), ClientError> {
        self.get_bytes("/readyz").await.map(drop)
    }

    pub async fn network(&self) -> Result<Network, ClientError> {
        self.0.get("/v1/network").json().await
    }

    /// The node's word for it. An audit or a proof needs a copy from a source that you trust.
    pub async fn genesis(&self) -> Result<Genesis, ClientError> {
        self.0.get("/v1/genesis").json().await
    }

    pub async fn submit(&self, transfer: &Submission) -> Result<TransferId, ClientError> {
        let Accepted { id } = self.0.post("/v1/transfers", transfer).json().await?;
        Ok(id)
    }

    /// Gives exactly one result for each transfer, in their order.
    pub async fn submit_all(
        &self,
        transfers: &[Submission],
    ) -> Result<Vec<Result<TransferId, ApiError>>, ClientError> {
        let decode = |body: Vec<u8>| {
            let results: Vec<SubmitResult> =
                serde_json::from_slice(&body).map_err(|error| error.to_string())?;
            if results.len() != transfers.len() {
                return Err(format!(
                    "{} results for {} transfers",
                    results.len(),
                    transfers.len()
                ));
            }
            Ok(results.into_iter().map(Into::into).collect())
        };
        self.0.post("/v1/transfers", transfers).read(decode).await
    }

    /// `None` for a transfer that the node does not know. If it has pruned blocks it cannot tell, and
    /// that is an [error](ClientError::is_pruned).
    pub async fn transfer(&self, id: TransferId) -> Result<Option<TransferStatus>, ClientError> {
        if_found(self.0.get(&format!("/v1/transfers/{id}")).json().await)
    }

    /// `None` for a transfer that no block records. The proof has not been verified.
    pub async fn proof(&self, id: TransferId) -> Result<Option<Proof>, ClientError> {
        if_found(
            self.0
                .get(&format!("/v1/transfers/{id}/proof"))
                .json()
                .await,
        )
    }

    pub async fn account(&self, address: Address) -> Result<AccountView, ClientError> {
        self.0.get(&format!("/v1/accounts/{address}")).json().await
    }

    /// The account in the newest snapshot. The proof has not been verified.
    pub async fn balance_proof(&self, address: Address) -> Result<BalanceProof, ClientError> {
        let path = format!("/v1/accounts/{address}/proof");
        self.0.get(&path).json().await
    }

    pub async fn history(
        &self,
        address: Address,
        query: &HistoryQuery,
    ) -> Result<HistoryPage, ClientError> {
        let path = format!("/v1/accounts/{address}/history");
        self.0.get(&path).query(query).json().await
    }

    /// On a validator: the outcomes of its blocks from `from` on, waiting up to `wait` for one.
    pub async fn outcomes(
        &self,
        from: Height,
        wait: Duration,
    ) -> Result<OutcomesPage, ClientError> {
        self.poll_outcomes("/v1/outcomes", from, wait).await
    }

    /// On a gateway: [`Client::outcomes`] of any shard.
    pub async fn shard_outcomes(
        &self,
        shard: ShardId,
        from: Height,
        wait: Duration,
    ) -> Result<OutcomesPage, ClientError> {
        self.poll_outcomes(&format!("/v1/shards/{shard}/outcomes"), from, wait)
            .await
    }

    /// The body of any successful `GET`, unread, for passing on. The path starts with a slash and
    /// may have a query.
    pub async fn get_bytes(&self, path: &str) -> Result<Vec<u8>, ClientError> {
        self.0.get(path).read(Ok::<_, Infallible>).await
    }

    async fn poll_outcomes(
        &self,
        path: &str,
        from: Height,
        wait: Duration,
    ) -> Result<OutcomesPage, ClientError> {
        let query = OutcomesQuery {
            from: Some(from.0),
            wait_ms: Some(wait.as_millis().try_into().unwrap_or(u64::MAX)),
        };
        let held = Duration::from_millis(query.bounded_wait_ms());
        self.0.get(path).query(&query).held_for(held).json().await
    }
}
