//! Tests of what the services share.

mod config;
mod files;
