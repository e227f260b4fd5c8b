//! Tests of what the services share.

mod bodies;
mod config;
#[cfg(target_os = "linux")]
mod cores;
