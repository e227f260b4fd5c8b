//! A typed client of the HTTP API. It re-exports the API's types, and holds the wallet and the audit over HTTP.

mod access;
pub mod audit;
mod client;
mod cluster;
mod error;
mod http;
mod metrics;
mod node;
mod throttle;
pub mod wallet;

pub use access::{Access, MalformedToken};
pub use client::Client;
pub use cluster::Cluster;
pub use error::{ClientError, Failure};
pub use metrics::{Metrics, MetricsError, Sample};
pub use node::Node;
pub use proxima_api as api;
pub use throttle::Limited;
