//! What can go wrong, and whether trying again can help.

use std::time::Duration;

use proxima_ledger::Height;

/// The way out of damage that a validator cannot mend.
pub(crate) const REPLACE_THE_STORE: &str = "Remove this validator's file or schema and start it \
    again, so that it fetches the state from its peers; if it has none, restore the network from a \
    backup";

/// A store's failure, in one line. None holds a password.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    #[error("{place} is unavailable: {cause}")]
    Unavailable { place: String, cause: String },
    #[error("{place} did not answer within {deadline:?}")]
    Deadline { place: String, deadline: Duration },
    #[error(
        "{place} has too many connections ({cause}); allow 3 for each validator and 2 for each \
         coordinator by raising max_connections or the role's or pooler's limit, or run fewer \
         nodes on it"
    )]
    TooManyConnections { place: String, cause: String },
    #[error("the database URL is not valid: {0}")]
    Url(&'static str),
    /// A wrong password, a missing database or privilege, a file that cannot be opened.
    #[error("cannot use {place}: {cause}")]
    Refused { place: String, cause: String },
    #[error("{place} holds the store of {found}, not of {expected}")]
    Foreign {
        place: String,
        found: String,
        expected: String,
    },
    #[error(
        "{place} holds a store of format {found}, and this release reads up to {known}; \
         run a newer release"
    )]
    NewerFormat {
        place: String,
        found: i64,
        known: usize,
    },
    #[error("superseded: another process has opened this validator's store, so this one must stop")]
    Superseded,
    #[error(
        "the store was rolled back or wiped while this process ran, and has lost writes that it \
         had confirmed"
    )]
    RolledBack,
    #[error("the store is corrupt: {0}")]
    Corrupt(String),
    #[error("block {found} does not follow the store's latest block, {latest}")]
    OutOfOrder { found: Height, latest: Height },
    #[error("genesis has no {0}")]
    NotInGenesis(String),
}

impl StoreError {
    /// Whether the same call may succeed later. Any other error is fatal to a writer.
    pub fn is_retryable(&self) -> bool {
        matches!(
            self,
            Self::Unavailable { .. } | Self::Deadline { .. } | Self::TooManyConnections { .. }
        )
    }
}
