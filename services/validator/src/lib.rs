//! The validator: a pure replica inside an actor, with its HTTP API.
//!
//! ```text
//! peers ── intake ───── verifies gossip ──┐            ┌──▶ peers
//!                                         ├─▶ actor ───┤
//! users ── api ── admission verifies ─────┘   (replica)└──▶ journal ──▶ store ──▶ api
//! ```
//!
//! The actor has a thread to itself. Every arrow is a bounded queue, and each peer has its own.

mod actor;
mod admission;
mod api;
mod budget;
mod bulk_reads;
mod deferred;
mod faults;
mod followers;
mod intake;
mod journal;
mod launch;
mod metrics;
mod readiness;
mod running;
mod snapshot_metrics;
mod snapshots;
mod sync_server;
mod tuning;

pub use api::node_settings;
pub use launch::{Launch, describe_metrics, run, run_newborn};
pub use proxima_service::{NodeError, NodeHandle};
pub use tuning::{replica_limits, replica_pacing, replica_timing};
