//! What a load is doing, for a progress bar or a log.

use std::{fmt, time::Duration};

use proxima_ledger::Mode;

/// Sent when the stage changes, and up to ten times a second within one. It displays as one line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    Funding {
        funded: u64,
        accounts: u64,
    },
    WarmingUp,
    Signing {
        mode: Mode,
        signed: u64,
        total: u64,
    },
    Running {
        mode: Mode,
        /// Transfers that have reached a final status.
        finished: u64,
        /// [`crate::Plan::count`].
        total: Option<u64>,
        elapsed: Duration,
    },
    /// Waiting for the network to fall quiet, and reading its counters.
    Counting {
        mode: Mode,
    },
}

impl fmt::Display for Progress {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Funding { accounts, .. } => write!(formatter, "funding {accounts} accounts"),
            Self::WarmingUp => write!(formatter, "warming up"),
            Self::Signing { mode, .. } => write!(formatter, "{mode}: signing"),
            Self::Running { mode, .. } => write!(formatter, "{mode}: running"),
            Self::Counting { mode } => write!(formatter, "{mode}: reading the counters"),
        }
    }
}

impl Progress {
    /// How much of the stage is done, and out of how much, where that is known.
    pub fn position(&self) -> Option<(u64, u64)> {
        match *self {
            Self::Funding { funded, accounts } => Some((funded, accounts)),
            Self::Signing { signed, total, .. } => Some((signed, total)),
            Self::Running {
                finished, total, ..
            } => total.map(|total| (finished, total)),
            Self::WarmingUp | Self::Counting { .. } => None,
        }
    }
}
