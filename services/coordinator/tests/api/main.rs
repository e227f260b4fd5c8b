//! Both services through their HTTP APIs: real nodes in this process, on loopback and SQLite.

mod failures;
mod harness;
mod plumbing;
mod refusals;
mod settlement;
