//! Whole nodes on loopback, and what their tests share.

mod conditions;
mod delivery;
mod metering;
mod refusals;

use std::collections::HashMap;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};

use crate::handshake::{Endpoint, Stream};
use crate::*;

const CHAIN_ID: [u8; 32] = [7; 32];

/// Only a failing test waits this long.
const DEADLINE: Duration = Duration::from_secs(60);

#[derive(Default)]
struct Counts {
    /// Frames and bytes, by purpose.
    written: HashMap<&'static str, (u64, u64)>,
    overhead: HashMap<Option<Peer>, u64>,
    dropped: Vec<DropReason>,
    refused: Vec<Refusal>,
}

impl Counts {
    fn total_bytes(&self) -> u64 {
        self.written
            .values()
            .map(|(_, bytes)| bytes)
            .chain(self.overhead.values())
            .sum()
    }
}

impl Meter for Mutex<Counts> {
    fn written(&self, _: Peer, purpose: &'static str, bytes: u64) {
        let mut counts = self.lock();
        let entry = counts.written.entry(purpose).or_default();
        *entry = (entry.0 + 1, entry.1 + bytes);
    }

    fn overhead(&self, peer: Option<Peer>, bytes: u64) {
        *self.lock().overhead.entry(peer).or_default() += bytes;
    }

    fn dropped(&self, _: Peer, reason: DropReason) {
        self.lock().dropped.push(reason);
    }

    fn refused(&self, reason: Refusal) {
        self.lock().refused.push(reason);
    }
}

fn validator(index: u32) -> Peer {
    Peer::Validator { shard: 0, index }
}

fn seed(role: Role) -> Seed {
    match role {
        Role::Validator { index, .. } => Seed::new([index as u8; 32]),
        Role::Coordinator => Seed::new([255; 32]),
    }
}

fn numbered(number: u32) -> Bytes {
    Bytes::copy_from_slice(&number.to_le_bytes())
}

fn bind() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
}

async fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < DEADLINE, "gave up waiting until {what}");
        sleep(Duration::from_millis(5)).await;
    }
}

/// The genesis of one shard. It keeps every port bound, so that no other test can take one.
struct Shard {
    validators: Vec<Validator>,
    listeners: Vec<TcpListener>,
}

impl Shard {
    fn new(size: u32) -> Self {
        let (validators, listeners) = (0..size)
            .map(|index| {
                let (listener, address) = bind();
                let key = seed(Role::Validator { shard: 0, index })
                    .public_key()
                    .unwrap();
                (
                    Validator {
                        shard: 0,
                        index,
                        key,
                        address,
                    },
                    listener,
                )
            })
            .unzip();
        Self {
            validators,
            listeners,
        }
    }

    fn config(&self, role: Role) -> Config {
        Config {
            chain_id: CHAIN_ID,
            seed: seed(role),
            role,
            validators: self.validators.clone(),
            coordinator_key: seed(Role::Coordinator).public_key().unwrap(),
            patience: DEADLINE,
            shaping: None,
            jitter: Duration::ZERO,
            node_bytes_per_second: None,
            cut: CutSwitch::default(),
        }
    }

    fn start_with(&self, index: u32, change: impl FnOnce(&mut Config)) -> TestNode {
        let mut config = self.config(Role::Validator { shard: 0, index });
        change(&mut config);
        TestNode::start(
            config,
            Some(self.listeners[index as usize].try_clone().unwrap()),
        )
    }

    fn start(&self, index: u32) -> TestNode {
        self.start_with(index, |_| {})
    }

    fn coordinator(&self) -> TestNode {
        TestNode::start(self.config(Role::Coordinator), None)
    }

    /// Validator `index` without a network, for tests that write to the stream themselves.
    fn endpoint(&self, index: u32) -> Endpoint {
        let config = self.config(Role::Validator { shard: 0, index });
        Endpoint::new(&config, Arc::new(Mutex::new(Counts::default()))).unwrap()
    }

    async fn reach_first(&self, from: &Endpoint) -> Stream {
        from.reach(validator(0), &self.validators[0]).await.unwrap()
    }

    async fn greet_first(&self, from: &Endpoint) -> Stream {
        from.greet(validator(0), self.reach_first(from).await)
            .await
            .unwrap()
            .stream
    }
}

struct TestNode {
    network: Network,
    inbound: mpsc::Receiver<Inbound>,
    counts: Arc<Mutex<Counts>>,
}

impl TestNode {
    fn start(config: Config, listener: Option<TcpListener>) -> Self {
        let counts = Arc::new(Mutex::new(Counts::default()));
        let (network, inbound) = Network::start(config, listener, counts.clone()).unwrap();
        Self {
            network,
            inbound,
            counts,
        }
    }

    fn counts(&self) -> MutexGuard<'_, Counts> {
        self.counts.lock()
    }

    fn send(&self, to: Peer, number: u32) {
        self.network.send(to, "test", numbered(number));
    }

    async fn receive(&mut self) -> (Peer, Bytes) {
        let message = timeout(DEADLINE, self.inbound.recv())
            .await
            .unwrap()
            .unwrap();
        (message.from, message.frame)
    }

    async fn expect(&mut self, from: Peer, number: u32) {
        assert_eq!(self.receive().await, (from, numbered(number)));
    }

    /// Sends one frame, which must be the next that `other` receives.
    async fn pass(&self, other: &mut TestNode, number: u32) {
        self.send(other.network.local(), number);
        other.expect(self.network.local(), number).await;
    }

    async fn await_refusal(&self, reason: Refusal) {
        eventually(reason.as_str(), || self.counts().refused.contains(&reason)).await;
    }

    async fn await_drop(&self, reason: DropReason) {
        eventually(reason.as_str(), || self.counts().dropped.contains(&reason)).await;
    }

    async fn stop(&mut self) {
        self.network.shutdown();
        while timeout(DEADLINE, self.inbound.recv())
            .await
            .unwrap()
            .is_some()
        {}
    }
}
