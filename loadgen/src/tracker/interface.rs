//! What goes into a tracker, and what comes out.

use proxima_client::api::{ApiError, ErrorCode};
use proxima_ledger::{Address, SignedTransfer, TransferId};

/// A transfer that is ready to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Job {
    pub id: TransferId,
    pub signed: SignedTransfer,
    pub crosses: bool,
    pub hint: bool,
}

/// A transfer of the workload: its only leg, or the first of two.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Order {
    pub job: Job,
    pub onward: Option<Onward>,
}

/// Who pays a transfer's second leg, and to whom.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Onward {
    pub payer: Address,
    pub to: Address,
}

/// Transfers to send together. Hand it back to [`Tracker::answered`].
#[derive(Debug)]
pub struct Request {
    pub(super) outbox: usize,
    pub jobs: Vec<Job>,
}

/// The network's answer to one transfer of a request. A refusal carries its error code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Accepted,
    Later(&'static str),
    Never(&'static str),
}

/// What an error about one transfer means for the run.
pub(crate) fn refusal(error: &ApiError) -> Answer {
    // Every sender has been funded, so a validator that says otherwise is only behind.
    let passing = matches!(error.code, ErrorCode::Unfunded | ErrorCode::Internal);
    if error.retryable || passing {
        Answer::Later(error.code.as_str())
    } else {
        Answer::Never(error.code.as_str())
    }
}
