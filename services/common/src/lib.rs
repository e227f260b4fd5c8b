//! What the validator and the coordinator share: configuration, metrics and HTTP plumbing.

pub mod config;
pub mod files;
