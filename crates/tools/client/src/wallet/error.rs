//! Why a wallet command failed, in one line.

use crate::{
    ClientError,
    api::{ApiError, ProofError},
};
use proxima_files::FileError;
use proxima_ledger::{TransferId, Unspendable};

#[derive(Debug, thiserror::Error)]
pub enum WalletError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error("nothing was sent: {0}")]
    Recipient(#[from] Unspendable),
    #[error("{0}; {advice}", advice = advice_on(.0))]
    Request(#[from] ClientError),
    #[error("the network refused the transfer: {0}")]
    Refused(ApiError),
    #[error(
        "transfer {id} has not ended yet and may still settle; to wait again without paying twice, repeat the command with --nonce {nonce}"
    )]
    Undecided { id: TransferId, nonce: u64 },
    #[error(
        "transfer {0} has ended, in a block that is pruned, so no proof shows how; it will not be paid again. Check the balances, or ask an archive with --url"
    )]
    EndPruned(TransferId),
    #[error("no block records transfer {0}; check the id, or wait until it has settled")]
    NoProof(TransferId),
    #[error("transfer {0} is still in flight; ask again once it has settled")]
    InFlight(TransferId),
    #[error("the gateway sent the proof of another transfer; ask another with --url")]
    OtherTransfer,
    #[error("the proof is not valid: {0}")]
    Invalid(#[from] ProofError),
}

fn advice_on(error: &ClientError) -> &'static str {
    if error.is_pruned() {
        "check the id, or ask an archive with --url"
    } else {
        "check that the network is up, and --dir or --url"
    }
}

impl WalletError {
    /// Whether the cause is a file or an address that the user named.
    pub fn is_usage(&self) -> bool {
        matches!(self, Self::File(_) | Self::Recipient(_))
    }
}
