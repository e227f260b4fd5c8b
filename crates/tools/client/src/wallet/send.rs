//! Sends one payment, and follows it to its end.

use crate::Client;
use proxima_ledger::{AccountKey, Chain, ChainId};
use tokio::time::timeout;

use crate::wallet::{
    Payment, Progress, Receipt, Seen, WalletError,
    evidence::{ProofSource, dishonest, fetch_chain},
    payer::Payer,
};

/// Signs and submits a payment, and waits for a proof under `chain` that it is settled, refunded
/// or rejected. It pays at most once, whatever `gateway` answers, and never an address from which
/// nobody can spend.
pub async fn pay(
    gateway: &Client,
    chain: &Chain,
    key: &AccountKey,
    payment: Payment,
    watch: &dyn Fn(Progress<'_>),
) -> Result<Receipt, WalletError> {
    payment.to.check_spendable()?;
    // A wrong URL is likelier than a gateway that is restarting, so first contact is not retried.
    gateway.account(key.address()).await?;
    let node = gateway;
    let mut payer = Payer::new(ProofSource { node, chain }, key, payment, watch);
    let ended = timeout(payment.patience, payer.run()).await;
    ended.unwrap_or_else(|_| Err(payer.give_up()))
}

/// [`pay`] for a caller that has only the chain's id. That is the hash of genesis, so the
/// gateway's copy can be checked. `watch` hears of each stage.
pub async fn send(
    gateway: &Client,
    chain: ChainId,
    key: &AccountKey,
    payment: Payment,
    watch: &dyn Fn(&Seen),
) -> Result<Receipt, WalletError> {
    let served = fetch_chain(gateway).await?;
    if served.id() != chain {
        return Err(dishonest(gateway, format_args!("its genesis is not of chain {chain}")).into());
    }
    let watch = |progress: Progress<'_>| {
        if let Progress::Reached(seen) = progress {
            watch(seen);
        }
    };
    pay(gateway, &served, key, payment, &watch).await
}
