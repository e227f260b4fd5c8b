//! Mutually authenticated links that carry opaque frames between Proxima's nodes.
//!
//! ```no_run
//! use std::{net::TcpListener, sync::Arc};
//! use bytes::Bytes;
//! use proxima_net::{Config, DEFAULT_PATIENCE, Meter, Network, Peer, Role, Seed, Validator};
//!
//! # async fn run(chain_id: [u8; 32], seed: [u8; 32], coordinator_key: [u8; 32],
//! #     validators: Vec<Validator>, meter: Arc<dyn Meter>) -> Result<(), Box<dyn
//! std::error::Error>> { let config = Config {
//!     chain_id,
//!     seed: Seed::new(seed),
//!     role: Role::Validator { shard: 0, index: 0 }, // or Role::Coordinator, with no listener
//!     validators, // all of genesis: `Validator { shard, index, key, address: "host:port" }`
//!     coordinator_key,
//!     patience: DEFAULT_PATIENCE,
//!     shaping: None,
//!     jitter: Default::default(),
//!     node_bytes_per_second: None,
//!     cut: Default::default(),
//! };
//! let listener = TcpListener::bind("127.0.0.1:7000")?;
//! // Call this inside a tokio runtime: the links run on it.
//! let (network, mut inbound) = Network::start(config, Some(listener), meter)?;
//!
//! // Never blocks, and works from any thread.
//! network.send(Peer::Validator { shard: 0, index: 1 }, "vote", Bytes::from_static(b"yes"));
//!
//! if let Some(message) = inbound.recv().await {
//!     network.send(message.from, "echo", message.frame);
//! }
//! network.shutdown();
//! # Ok(()) }
//! ```
//!
//! # Who talks to whom
//!
//! A node is an Ed25519 key, proved in a TLS 1.3 handshake with raw public keys (RFC 7250). A
//! validator admits the rest of its own shard and the coordinator, and nobody else. A node has
//! no link to itself. The first send to a validator resolves its name and dials it, and the pair
//! then shares one connection in both directions.
//!
//! Coordinator replicas share a key, do not listen, and differ by a random instance number. A
//! validator learns that number from [`Inbound::from`] and can send to the replica only while
//! its connection lasts. A replica redials only when it sends, so one that waits for news must
//! ask again on a timer.
//!
//! # Delivery
//!
//! Frames on one connection arrive whole, once and in order. Across a broken connection some may
//! be lost, so protocols resend. [`Meter`] hears of each frame that is sent exactly once, as
//! written or as dropped; written means handed to the kernel, not received. A consumer that holds
//! on to a peer's frames stops that peer's socket, and the peer then fills its queue and drops.
//! The send queue's bounds are in [`proxima_queues::send`], and all others in [`limits`]. An idle
//! network sets no timer, and only the kernel's keepalive probes cross it.

mod accept;
mod conditions;
mod config;
mod cut;
mod frame;
mod handshake;
mod inbound;
mod key;
pub mod limits;
mod link;
mod meter;
mod network;
mod node;
mod outbox;
mod reception;
mod socket;
#[cfg(test)]
mod tests;
mod tls;

pub use config::{Config, Distances, Peer, Role, StartError, Validator};
pub use cut::CutSwitch;
pub use handshake::WIRE_VERSION;
pub use inbound::Inbound;
pub use key::{PublicKey, Seed};
pub use limits::{DEFAULT_PATIENCE, MAX_FRAME_BYTES};
pub use meter::{DropReason, Meter, Refusal};
pub use network::Network;
// They are part of the signatures of `Network` and `Config`.
pub use proxima_queues::{send::Priority, shaping::Shaping};
