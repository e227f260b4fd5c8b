//! Tests of what the services share.

mod answers;
mod bodies;
mod config;
#[cfg(target_os = "linux")]
mod cores;
