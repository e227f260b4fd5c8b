//! A steady load that outlives any fault, and knows what must have been paid.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use proxima_client::{Client, ClientError, api::Submission};
use proxima_ledger::{AccountKey, Address, ChainId, Mode, ShardId, Transfer};
use tokio::{task::JoinSet, time::sleep};

use crate::harness::{Network, wait_for, wait_until};

pub const RESUME_DEADLINE: Duration = Duration::from_secs(10);
const TICK: Duration = Duration::from_millis(150);
const TRANSFERS_PER_TICK: u64 = 4;
/// The most transfers of one stream that are not yet credited.
const WINDOW: u64 = 60;
const REQUEST_PATIENCE: Duration = Duration::from_secs(4);
pub const FUNDS: u64 = 1_000_000;

/// One sender that pays one recipient of the other shard a coin at a time. The recipient's
/// balance is therefore the number of credits, and a lost or doubled one shows in it.
pub struct Stream {
    key: AccountKey,
    pub recipient: Address,
    mode: Mode,
    chain: ChainId,
    sent: AtomicU64,
    /// The highest balance that the gateway has shown.
    seen_settled: AtomicU64,
}

impl Stream {
    /// Funds a new sender in `source`. `name` tells a network's streams apart.
    pub async fn open(network: &Network, name: &str, source: u16, mode: Mode) -> Self {
        let key_in = |shard, role| {
            let keys = (0..)
                .map(|index| AccountKey::derive(format!("{name} {role} {mode}").as_bytes(), index));
            keys.into_iter()
                .find(|key| proxima_ledger::shard_of(&key.address(), 2) == ShardId(shard))
                .unwrap()
        };
        let (key, recipient) = (
            key_in(source, "sender"),
            key_in(1 - source, "recipient").address(),
        );
        let (gateway, chain) = (
            network.gateway(),
            network.dir().genesis().unwrap().chain_id(),
        );
        let faucet = &network.dir().faucets().unwrap()[usize::from(source)];
        let nonce = gateway.account(faucet.address()).await.unwrap().nonce;
        let funding = Transfer {
            from: faucet.address(),
            to: key.address(),
            amount: FUNDS,
            nonce,
            mode,
            existing_only: false,
        };
        gateway
            .submit(&faucet.sign(funding, chain).into())
            .await
            .unwrap();
        wait_until("the funding", async || {
            gateway
                .account(key.address())
                .await
                .is_ok_and(|account| account.balance == FUNDS)
        })
        .await;
        Self {
            key,
            recipient,
            mode,
            chain,
            sent: 0.into(),
            seen_settled: 0.into(),
        }
    }

    pub fn sender(&self) -> Address {
        self.key.address()
    }

    /// Pays one more coin, and waits until it is credited.
    pub async fn pay(&self, gateway: &Client) {
        let account = async || gateway.account(self.sender()).await.ok();
        let nonce = wait_for("the sender's nonce", account).await.nonce;
        wait_until("a payment to be credited", async || {
            // A validator that has just started may refuse it at first.
            let _ = gateway.submit(&self.transfer(nonce)).await;
            self.credits(gateway).await == Ok(nonce + 1)
        })
        .await;
    }

    /// Sends the next coin to a validator of the sender's shard, and waits until it is debited.
    pub async fn debit(&self, node: &Client) {
        let nonce = async || node.account(self.sender()).await.ok().map(|it| it.nonce);
        let next = wait_for("the sender's nonce", nonce).await;
        self.sent.fetch_max(next + 1, Relaxed);
        wait_until("a payment to be debited", async || {
            let _ = node.submit(&self.transfer(next)).await;
            nonce().await > Some(next)
        })
        .await;
    }

    pub fn transfer(&self, nonce: u64) -> Submission {
        let (from, to, mode) = (self.key.address(), self.recipient, self.mode);
        let signed = self.key.sign(
            Transfer {
                from,
                to,
                amount: 1,
                nonce,
                mode,
                existing_only: false,
            },
            self.chain,
        );
        // Some hints are withheld, so that digest batches have conflicts to mend.
        Submission {
            signed,
            hint: !nonce.is_multiple_of(5),
        }
    }

    pub async fn credits(&self, gateway: &Client) -> Result<u64, ClientError> {
        Ok(gateway.account(self.recipient).await?.balance)
    }

    /// A mempool is not durable, so whatever no block has taken yet is sent again.
    async fn step(&self, gateway: &Client, is_growing: bool) -> Result<(), ClientError> {
        let credits = self.credits(gateway).await?;
        self.seen_settled.fetch_max(credits, Relaxed);
        if is_growing && self.sent.load(Relaxed) < credits + WINDOW {
            self.sent.fetch_add(TRANSFERS_PER_TICK, Relaxed);
        }
        let executed = gateway.account(self.key.address()).await?.nonce;
        let transfers: Vec<_> = (executed..self.sent.load(Relaxed))
            .map(|nonce| self.transfer(nonce))
            .collect();
        if !transfers.is_empty() {
            gateway.submit_all(&transfers).await?;
        }
        Ok(())
    }
}

/// A stream in each direction for each mode. It stops when dropped.
pub struct Traffic {
    streams: Vec<Arc<Stream>>,
    is_growing: Arc<AtomicBool>,
    tasks: JoinSet<()>,
}

impl Traffic {
    /// Returns once every stream has settled something.
    pub async fn start(network: &Network, modes: &[Mode]) -> Self {
        let mut streams = Vec::new();
        for mode in modes {
            let open = |source| async move {
                Stream::open(network, &format!("traffic {source}"), source, *mode).await
            };
            let (there, back) = tokio::join!(open(0), open(1));
            streams.extend([there, back].map(Arc::new));
        }
        let mut traffic = Self {
            streams,
            is_growing: Arc::new(true.into()),
            tasks: JoinSet::new(),
        };
        traffic.send_to(network.gateway());
        traffic.wait_for_new_credits().await;
        traffic
    }

    pub fn send_to(&mut self, gateway: Client) {
        self.pause();
        for stream in &self.streams {
            let (stream, is_growing) = (stream.clone(), self.is_growing.clone());
            let gateway = gateway.clone().with_timeout(REQUEST_PATIENCE);
            self.tasks.spawn(async move {
                loop {
                    // Failed requests are what the faults are expected to cause.
                    let _ = stream.step(&gateway, is_growing.load(Relaxed)).await;
                    sleep(TICK).await;
                }
            });
        }
    }

    /// Those from shard 0 have the even numbers.
    pub fn stream(&self, nth: usize) -> Arc<Stream> {
        self.streams[nth].clone()
    }

    pub fn pause(&mut self) {
        self.tasks = JoinSet::new();
    }

    /// Waits until every stream has settled a transfer that did not exist when this was called.
    pub async fn wait_for_new_credits(&self) {
        let sent: Vec<_> = self
            .streams
            .iter()
            .map(|stream| stream.sent.load(Relaxed))
            .collect();
        let has_passed =
            |(stream, sent): (&Arc<Stream>, &u64)| stream.seen_settled.load(Relaxed) > *sent;
        wait_until("new transfers to settle", async || {
            self.streams.iter().zip(&sent).all(has_passed)
        })
        .await;
    }

    pub async fn assert_resumes(&self, after: &str) {
        let healed = Instant::now();
        self.wait_for_new_credits().await;
        let took = healed.elapsed();
        eprintln!("{after}: new transfers settled after {took:.1?}");
        assert!(took <= RESUME_DEADLINE, "{after}: resuming took {took:?}");
    }

    /// To be called while paused: a transfer that was sent again would hide its own loss.
    pub async fn assert_no_credit_is_lost(&self, gateway: &Client) {
        for stream in &self.streams {
            let (credits, seen) = (
                stream.credits(gateway).await.unwrap(),
                stream.seen_settled.load(Relaxed),
            );
            assert!(
                credits >= seen,
                "{}: {seen} credits were shown, and {credits} are left",
                stream.mode
            );
        }
    }

    /// Lets everything settle, and expects each transfer to have been paid exactly once.
    pub async fn finish(mut self, network: &Network) {
        self.is_growing.store(false, Relaxed);
        self.send_to(network.gateway());
        let is_done =
            |stream: &Arc<Stream>| stream.seen_settled.load(Relaxed) >= stream.sent.load(Relaxed);
        wait_until("every transfer to settle", async || {
            self.streams.iter().all(is_done)
        })
        .await;
        self.pause();
        network.wait_until_level().await;
        let gateway = network.gateway();
        for stream in &self.streams {
            let (sender, sent) = (
                gateway.account(stream.key.address()).await.unwrap(),
                stream.sent.load(Relaxed),
            );
            let credits = stream.credits(&gateway).await.unwrap();
            assert_eq!(
                (credits, sender.nonce, sender.balance),
                (sent, sent, FUNDS - sent),
                "{}",
                stream.mode
            );
        }
    }
}
