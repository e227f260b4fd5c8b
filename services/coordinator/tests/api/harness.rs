//! A network in this process. It keeps every port that it was given, also while a node is down.

use std::{
    collections::BTreeMap,
    net::TcpListener,
    sync::Arc,
    time::{Duration, Instant},
};

use proxima_client::{
    Client, Metrics,
    api::{Proven, Stage, Submission},
};
use proxima_ledger::{
    AccountKey, Address, Chain, Mode, ShardId, Transfer, TransferId, ValidatorIndex,
};
use proxima_service::{
    NodeHandle,
    config::{
        Addresses, CoordinatorConfig, Database, NodeConfig, ValidatorAddress, ValidatorConfig,
    },
};
use serde_json::Value;
use tempfile::TempDir;
use tokio::task::JoinHandle;

const PATIENCE: Duration = Duration::from_secs(90);

/// A shard and an index.
pub type Seat = (u16, u32);

pub fn listener() -> TcpListener {
    TcpListener::bind("127.0.0.1:0").unwrap()
}

pub fn url_of(listener: &TcpListener) -> String {
    format!("http://{}", listener.local_addr().unwrap())
}

/// Closes every connection at once, as good as a port on which nothing listens.
pub fn hang_up(listener: &TcpListener) -> JoinHandle<()> {
    listener.set_nonblocking(true).unwrap();
    let listener = tokio::net::TcpListener::from_std(listener.try_clone().unwrap()).unwrap();
    tokio::spawn(async move { while listener.accept().await.is_ok() {} })
}

pub async fn eventually<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = probe().await {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "never happened: {what}");
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
}

pub async fn ready(client: &Client) {
    eventually("a node is ready", async || {
        client.get_bytes("/readyz").await.ok()
    })
    .await;
}

/// An answer, as a user without our client sees it.
#[derive(Debug)]
pub struct Raw {
    pub status: u16,
    pub headers: reqwest::header::HeaderMap,
    pub json: Value,
}

impl Raw {
    /// Sends no content type.
    pub async fn send(method: &str, client: &Client, path: &str, body: impl Into<Vec<u8>>) -> Self {
        let tls = proxima_files::tls::Roots::default().client_config();
        let http = reqwest::Client::builder().tls_backend_preconfigured(tls);
        let http = http.no_proxy().build().unwrap();
        let request = http.request(method.parse().unwrap(), format!("{}{path}", client.url()));
        let response = request.body(body.into()).send().await.unwrap();
        Self {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            json: response.json().await.unwrap_or_default(),
        }
    }

    pub async fn get(client: &Client, path: &str) -> Self {
        Self::send("GET", client, path, []).await
    }

    pub async fn submit(client: &Client, body: impl Into<Vec<u8>>) -> Self {
        Self::send("POST", client, "/v1/transfers", body).await
    }

    #[track_caller]
    pub fn assert_refused(&self, status: u16, code: &str, words: &str) {
        let error = &self.json["error"];
        assert_eq!(
            (self.status, error["code"].as_str()),
            (status, Some(code)),
            "{self:?}"
        );
        assert!(
            error["message"].as_str().unwrap().contains(words),
            "{error}"
        );
        assert_eq!(
            self.headers.contains_key("retry-after"),
            matches!(status, 429 | 503)
        );
    }
}

struct Member {
    api: TcpListener,
    peer: TcpListener,
    node: Option<NodeHandle>,
}

pub struct Net {
    pub chain: Arc<Chain>,
    /// What nodes are started with from now on.
    pub config: NodeConfig,
    /// The first coordinator.
    pub gateway: Client,
    gateway_port: TcpListener,
    coordinator: Option<NodeHandle>,
    members: BTreeMap<Seat, Member>,
    directory: TempDir,
}

impl Net {
    /// Starts nothing yet.
    pub fn plan(shards: u16, validators: u32) -> Self {
        let seats = (0..shards).flat_map(|shard| (0..validators).map(move |index| (shard, index)));
        let member = || Member {
            api: listener(),
            peer: listener(),
            node: None,
        };
        let members: BTreeMap<_, _> = seats.map(|seat| (seat, member())).collect();
        let addresses = members
            .iter()
            .map(|(&(shard, index), member)| ValidatorAddress {
                shard: ShardId(shard),
                index: ValidatorIndex(index),
                peer: member.peer.local_addr().unwrap().to_string(),
                api: url_of(&member.api),
            });
        let gateway_port = listener();
        let mut config = NodeConfig::new(
            "genesis.json",
            gateway_port.local_addr().unwrap(),
            Addresses::listed(addresses.collect()),
        );
        config.timing.block_interval_ms = Some(10);
        // A busy machine is not to look like a failure.
        config.timing.failover_ms = Some(20_000);
        config.timing.database_deadline_ms = Some(30_000);
        Self {
            chain: Chain::new(proxima_testkit::genesis(shards, validators)).unwrap(),
            config,
            gateway: Client::new(&url_of(&gateway_port)).unwrap(),
            gateway_port,
            coordinator: None,
            members,
            directory: tempfile::tempdir().unwrap(),
        }
    }

    pub async fn running(shards: u16, validators: u32) -> Self {
        Self::plan(shards, validators).start().await
    }

    /// Starts every node that is not running, and waits until all are ready.
    pub async fn start(mut self) -> Self {
        for seat in self.seats() {
            if self.members[&seat].node.is_none() {
                self.start_validator(seat);
            }
        }
        if self.coordinator.is_none() {
            self.start_coordinator();
        }
        for client in self.clients() {
            ready(&client).await;
        }
        self
    }

    pub fn seats(&self) -> Vec<Seat> {
        self.members.keys().copied().collect()
    }

    /// The gateway, then the validators.
    pub fn clients(&self) -> Vec<Client> {
        let validators = self.seats().into_iter().map(|seat| self.validator(seat));
        [self.gateway.clone()]
            .into_iter()
            .chain(validators)
            .collect()
    }

    pub fn validator(&self, seat: Seat) -> Client {
        Client::new(&url_of(&self.members[&seat].api)).unwrap()
    }

    fn node_config(&self, name: &str) -> NodeConfig {
        let mut node = self.config.clone();
        if let Database::Embedded(file) = &mut node.database {
            *file = self.directory.path().join(name);
        }
        node
    }

    pub fn launch(&self, seat: Seat) -> proxima_validator::Launch {
        let (shard, index, member) = (
            ShardId(seat.0),
            ValidatorIndex(seat.1),
            &self.members[&seat],
        );
        proxima_validator::Launch {
            config: ValidatorConfig {
                shard,
                index,
                peer_listen: member.peer.local_addr().unwrap(),
                delivery: Default::default(),
                rejoins: Vec::new(),
                node: self.node_config(&format!("validator-{shard}-{index}.sqlite")),
            },
            chain: self.chain.clone(),
            secret: proxima_testkit::validator_secret(shard, index),
            api_listener: member.api.try_clone().unwrap(),
            peer_listener: member.peer.try_clone().unwrap(),
            is_newborn: false,
        }
    }

    pub fn start_validator(&mut self, seat: Seat) {
        let node = self.launch(seat).start(None).unwrap();
        self.members.get_mut(&seat).unwrap().node = Some(node);
    }

    pub fn take_validator(&mut self, seat: Seat) -> NodeHandle {
        self.members.get_mut(&seat).unwrap().node.take().unwrap()
    }

    /// The kernel goes on accepting connections and nobody answers them, as for a paused process.
    pub async fn silence(&mut self, seat: Seat) {
        self.take_validator(seat).stop().await.unwrap();
    }

    /// Abort the result before starting the validator again.
    pub async fn kill(&mut self, seat: Seat) -> JoinHandle<()> {
        self.silence(seat).await;
        hang_up(&self.members[&seat].api)
    }

    pub fn start_coordinator(&mut self) {
        self.coordinator = Some(self.replica(self.gateway_port.try_clone().unwrap()));
    }

    /// A coordinator on the database that all of them share.
    pub fn replica(&self, api_listener: TcpListener) -> NodeHandle {
        let launch = proxima_coordinator::Launch {
            config: CoordinatorConfig {
                advertise_url: None,
                node: self.node_config("coordinator.sqlite"),
            },
            chain: self.chain.clone(),
            secret: proxima_testkit::coordinator_secret(),
            api_listener,
        };
        launch.start(Duration::ZERO).unwrap()
    }

    /// The first four of a shard are funded.
    pub fn account(&self, shard: u16, nth: usize) -> AccountKey {
        proxima_testkit::account_key(self.chain.shard_count(), ShardId(shard), nth)
    }

    pub fn sign(&self, from: &AccountKey, transfer: Transfer) -> Submission {
        from.sign(transfer, self.chain.id()).into()
    }

    pub fn pay(
        &self,
        from: &AccountKey,
        to: Address,
        amount: u64,
        nonce: u64,
        mode: Mode,
    ) -> Submission {
        self.sign(from, draft(from, to, amount, nonce, mode))
    }

    /// Submits through the gateway, again if it says "later".
    pub async fn send(&self, transfer: &Submission) -> TransferId {
        let attempt = async || match self.gateway.submit(transfer).await {
            Err(error) if error.is_retryable() => None,
            result => Some(result.unwrap()),
        };
        eventually("a transfer is accepted", attempt).await
    }

    /// Follows an accepted transfer, which at no moment may be unknown.
    pub async fn reaches(&self, id: TransferId, stage: Stage) {
        let probe = async || {
            let found = self
                .gateway
                .transfer(id)
                .await
                .ok()?
                .expect("it was accepted")
                .status;
            assert!(found == stage || !found.is_final(), "it ended as {found}");
            (found == stage).then_some(())
        };
        eventually(stage.as_str(), probe).await;
    }

    pub async fn settle(&self, transfer: &Submission) -> TransferId {
        let id = self.send(transfer).await;
        self.reaches(id, Stage::Settled).await;
        id
    }

    /// What the gateway's proof of a transfer shows, once verified.
    pub async fn proven(&self, id: TransferId) -> Proven {
        let proof = self.gateway.proof(id).await.unwrap().unwrap();
        proof.verify(&self.chain).unwrap()
    }

    pub async fn balance(&self, account: &AccountKey) -> u64 {
        eventually("a balance", async || {
            self.gateway.account(account.address()).await.ok()
        })
        .await
        .balance
    }
}

pub fn draft(from: &AccountKey, to: Address, amount: u64, nonce: u64, mode: Mode) -> Transfer {
    Transfer {
        from: from.address(),
        to,
        amount,
        nonce,
        mode,
        existing_only: false,
    }
}

pub async fn scrape(client: &Client) -> Metrics {
    client.node().metrics().await.unwrap()
}

/// Waits until a family adds up to exactly `expected` over the nodes.
pub async fn counts(nodes: &[Client], family: &str, labels: &[(&str, &str)], expected: f64) {
    let probe = async || {
        let mut total = 0.0;
        for node in nodes {
            total += scrape(node).await.sum(family, labels);
        }
        assert!(
            total <= expected,
            "{family} {labels:?} is {total}, above {expected}"
        );
        (total == expected).then_some(())
    };
    eventually(family, probe).await;
}
