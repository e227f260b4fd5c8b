//! Checks a running network from outside, trusting genesis and nothing else.
//!
//! `window` judges what each validator serves, `replay` executes it in an order that keeps the
//! cut consistent, and `in_flight` follows batches and debits beside it. All three are pure;
//! `validators` and `coordinators` ask the network, through a [`NodeSource`], and `audit` takes the
//! steps in turn. To audit over HTTP, call `proxima_client::audit::audit`.

mod audit;
mod coordinators;
mod copies;
mod in_flight;
mod replay;
mod report;
mod source;
mod unapplied;
mod validators;
mod window;

use std::time::Duration;

pub use audit::Audit;
pub use report::{AuditReport, Finding, FindingKind, MAX_FINDINGS_OF_A_KIND, Totals};
pub use source::{NodeSource, RequestError};

/// How hard an audit tries.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// How long to wait for a validator's status, for a busy validator, and for a block that
    /// another shard has shown to be final, by a batch from it or by dropping a batch that it applied.
    pub patience: Duration,
    /// The accounts of each shard whose balances its validators are asked for.
    pub sampled_accounts: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            patience: Duration::from_secs(10),
            sampled_accounts: 64,
        }
    }
}

/// Where an audit's replay begins. If the blocks after it get pruned, it goes on from a later snapshot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    /// At genesis, or where history is gone at the earliest snapshot that has all its blocks.
    Earliest,
    /// At the newest snapshots.
    Newest,
}
