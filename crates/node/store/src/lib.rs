//! Durable storage on Postgres or embedded SQLite.
//!
//! A validator opens a [`ValidatorStore`], commits its journal to it from one task, runs
//! checkpoints from another, and hands a [`Reader`] to its API. Coordinator replicas share a
//! [`CoordinatorStore`]. Every call has a deadline and may be cancelled, and
//! [`StoreError::is_retryable`] says whether to make it again.

mod admin;
mod blob;
mod coordinator;
mod error;
mod failure;
mod location;
mod pool;
mod schema;
mod server;
mod shortage;
mod sql;
mod validator;
mod version;

pub use admin::{check, check_connections, drop_network, holds_validator};
pub use coordinator::{CoordinatorStore, Replica};
pub use error::StoreError;
pub use location::{DEFAULT_DEADLINE, Location};
pub use schema::{coordinator_schema, validator_schema};
pub use server::with_tls_of;
pub use shortage::Shortage;
pub use validator::{
    BlockOutcomes, CHECKPOINT_BLOCKS, CHECKPOINT_OUTCOMES, CursorError, HistoryCursor,
    HistoryEntry, HistoryPage, MAX_PAGE_BLOCKS, ProofMaterial, Reader, TransferStatus,
    ValidatorStore,
};
