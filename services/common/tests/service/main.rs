//! Tests of what the services share.

mod answers;
mod bodies;
mod config;
