//! What the validator and the coordinator share: configuration, starting and stopping, the actor's
//! thread, links, metrics and the HTTP server.

pub mod actor;
pub mod config;
pub mod database;
mod error;
pub mod http;
pub mod links;
pub mod metrics;
pub mod node;
pub mod parent;
pub mod process;
pub mod senders;

pub use error::NodeError;
pub use node::NodeHandle;
