//! Both services through their HTTP APIs: real nodes in this process, on loopback and SQLite.

mod failures;
mod front;
mod gluttons;
mod harness;
mod histories;
mod liars;
mod overview;
mod plumbing;
mod refusals;
mod settlement;
mod wallets;
