//! The HTTP API's types, a typed client and the audit.

pub mod api;
pub mod audit;
mod client;
mod cluster;
mod error;
mod http;
mod metrics;
mod node;

pub use client::Client;
pub use cluster::Cluster;
pub use error::{ClientError, Failure};
pub use http::DEFAULT_TIMEOUT;
pub use metrics::{Metrics, MetricsError, Sample};
pub use node::Node;
