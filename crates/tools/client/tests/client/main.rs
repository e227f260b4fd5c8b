//! The client, proofs and the audit, against mock servers on loopback.

mod audit_lanes;
mod audit_ledger;
mod audit_nodes;
mod audit_snapshots;
mod http;
mod limits;
mod metrics;
mod network;
mod proof;
mod server;
