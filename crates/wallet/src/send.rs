//! Sends one payment, and follows it to its end.

use std::time::Duration;

use proxima_client::{
    Client, ClientError,
    api::{ErrorCode, Stage, Submission, TransferStatus, TransferView},
};
use proxima_ledger::{AccountKey, Address, ChainId, Height, Mode, ShardId, Transfer};
use serde::Serialize;
use tokio::time::{Instant, sleep, timeout};

use crate::WalletError;

const POLL: Duration = Duration::from_millis(10);
const RETRY_PAUSE: Duration = Duration::from_millis(250);
/// How many nonces that other transfers hold are passed over.
const MAX_NONCES_SKIPPED: u64 = 64;

/// What a user asks to pay.
#[derive(Clone, Copy, Debug)]
pub struct Payment {
    pub to: Address,
    pub amount: u64,
    pub mode: Mode,
    pub existing_only: bool,
    /// By default, the first that no other transfer holds.
    pub nonce: Option<u64>,
    /// How long to wait for the end.
    pub patience: Duration,
}

/// How a payment ended.
#[derive(Clone, Debug, Serialize)]
pub struct Receipt {
    #[serde(flatten)]
    pub transfer: TransferView,
    pub status: Stage,
    /// Those that polling saw. A quick transfer may pass one unseen.
    pub stages: Vec<Seen>,
}

/// A stage, when it was first seen.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Seen {
    pub status: Stage,
    pub shard: ShardId,
    pub height: Option<Height>,
    pub after_ms: u128,
}

/// Signs and submits a payment, and waits until it is settled, refunded or rejected. `watch` hears
/// of each stage. It pays at most once: only one transfer is ever left with the network.
pub async fn send(
    gateway: &Client,
    chain: ChainId,
    key: &AccountKey,
    payment: Payment,
    watch: &dyn Fn(&Seen),
) -> Result<Receipt, WalletError> {
    let account = gateway.account(key.address()).await?;
    let mut transfer = Transfer {
        from: key.address(),
        to: payment.to,
        amount: payment.amount,
        nonce: payment.nonce.unwrap_or(account.nonce),
        mode: payment.mode,
        existing_only: payment.existing_only,
    };
    let submission = |transfer| Submission::from(key.sign(transfer, chain));
    let last_nonce = transfer.nonce.saturating_add(MAX_NONCES_SKIPPED);
    let started = Instant::now();
    let is_accepted = loop {
        let may_skip = payment.nonce.is_none() && transfer.nonce < last_nonce;
        // An equal payment that is still pending has this id, so this one would count as its repeat.
        let is_twin = may_skip && matches!(gateway.transfer(transfer.id(chain)).await, Ok(Some(_)));
        if !is_twin {
            match gateway.submit(&submission(transfer)).await {
                Ok(_) => break true,
                // The network may hold it all the same, so its nonce must not change any more.
                Err(error) if error.is_retryable() => break false,
                Err(error) if may_skip && is_nonce_held(&error) => {}
                Err(error) => return Err(refusal(error)),
            }
        }
        transfer.nonce += 1;
    };

    let mut receipt = Receipt {
        transfer: TransferView::new(transfer, chain),
        status: Stage::Pending,
        stages: Vec::new(),
    };
    let (id, nonce) = (receipt.transfer.id, transfer.nonce);
    let mut record = |TransferStatus {
                          status,
                          shard,
                          height,
                          ..
                      }| {
        // Validators that lag may still give an earlier stage.
        if receipt
            .stages
            .last()
            .is_none_or(|last| last.status < status)
        {
            let after_ms = started.elapsed().as_millis();
            let seen = Seen {
                status,
                shard,
                height,
                after_ms,
            };
            watch(&seen);
            receipt.stages.push(seen);
            receipt.status = status;
        }
    };
    if is_accepted {
        let (status, shard, height) = (Stage::Pending, account.shard, None);
        record(TransferStatus {
            id,
            status,
            shard,
            height,
        });
    }
    let submission = submission(transfer);
    let follow = async {
        loop {
            let failure = match gateway.transfer(id).await {
                Ok(Some(status)) => {
                    let is_final = status.status.is_final();
                    record(status);
                    if is_final {
                        return Ok(());
                    }
                    None
                }
                // A pool is not durable, and sending the same transfer again is always safe.
                Ok(None) => gateway.submit(&submission).await.err(),
                Err(error) => Some(error),
            };
            match failure {
                // Only a nonce that another transfer has used rules this one out for good.
                Some(error) if error.code() == Some(ErrorCode::NonceUsed) => {
                    return Err(refusal(error));
                }
                Some(_) => sleep(RETRY_PAUSE).await,
                None => sleep(POLL).await,
            }
        }
    };
    let ended = timeout(payment.patience, follow).await;
    ended.map_err(|_| WalletError::Undecided { id, nonce })??;
    Ok(receipt)
}

fn is_nonce_held(error: &ClientError) -> bool {
    matches!(
        error.code(),
        Some(ErrorCode::NonceUsed | ErrorCode::NonceTaken)
    )
}

fn refusal(error: ClientError) -> WalletError {
    match error.api_error() {
        Some(refused) => WalletError::Refused(refused.clone()),
        None => WalletError::Request(error),
    }
}
