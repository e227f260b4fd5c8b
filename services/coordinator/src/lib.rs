//! The coordinator: a pure relay inside an actor, with the gateway.
//!
//! The actor carries batches, the log records them, and the gateway passes users' requests to
//! validators. None of the three waits for another, and only the log and the list of replicas
//! need the database.

mod actor;
mod exchange_log;
mod fault;
mod gateway;
mod launch;
mod metrics;
mod registry;
mod sightings;
mod snapshot;
mod upstream;

pub use launch::{Launch, describe_metrics, relay_timing, run};
pub use proxima_service::{NodeError, NodeHandle};
