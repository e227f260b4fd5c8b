//! Proofs of how a transfer ended, and of a balance, as files.

use std::{fs::OpenOptions, io::Write, path::Path, time::Duration};

use crate::{
    Client, ClientError,
    api::{BalanceProof, Proof, Proven, ProvenBalance},
};
use proxima_files::{FileError, read_text};
use proxima_ledger::{Address, Chain, TransferId};
use serde::{Serialize, de::DeserializeOwned};
use tokio::time::{Instant, sleep};

use crate::wallet::{WalletError, evidence::ProofSource};

/// An idle shard of a modest size makes a snapshot well within this.
const SNAPSHOT_PATIENCE: Duration = Duration::from_secs(5);
const SNAPSHOT_POLL: Duration = Duration::from_millis(200);

/// What a proof's file holds. It has not been checked.
#[derive(Clone, Debug)]
pub enum SavedProof {
    Transfer(Proof),
    Balance(BalanceProof),
}

/// Fetches the proof of a transfer that has ended, and checks it.
pub async fn fetch_proof(
    gateway: &Client,
    chain: &Chain,
    id: TransferId,
) -> Result<(Proof, Proven), WalletError> {
    let proof = gateway.proof(id).await;
    // A transfer whose debit is pruned may still be on its way.
    if proof.as_ref().is_err_and(ClientError::is_pruned)
        && let Ok(Some(known)) = gateway.transfer(id).await
        && !known.status.is_final()
    {
        return Err(WalletError::InFlight(id));
    }
    let proof = proof?.ok_or(WalletError::NoProof(id))?;
    let proven = proof.verify(chain)?;
    if proven.transfer.id != id {
        return Err(WalletError::OtherTransfer);
    }
    if !proven.status.is_final() {
        return Err(match gateway.transfer(id).await {
            Err(error) if error.is_pruned() => WalletError::EndPruned(id),
            _ => WalletError::InFlight(id),
        });
    }
    Ok((proof, proven))
}

/// Fetches the proof of an account in the newest snapshot, and checks it. It waits a few seconds for
/// a snapshot that is as recent as the account, and then takes an older one.
pub async fn fetch_balance_proof(
    gateway: &Client,
    chain: &Chain,
    address: Address,
) -> Result<(BalanceProof, ProvenBalance), WalletError> {
    let (node, deadline) = (gateway, Instant::now() + SNAPSHOT_PATIENCE);
    let latest = gateway.account(address).await?;
    loop {
        let (proof, proven) = ProofSource { node, chain }.proven_balance(address).await?;
        if proven.account.height >= latest.height || Instant::now() >= deadline {
            return Ok((proof, proven));
        }
        sleep(SNAPSHOT_POLL).await;
    }
}

/// Writes a proof to a file. It replaces nothing but a proof of the same transfer, since a slip
/// could name a key file.
pub fn save_proof(file: &Path, proof: &Proof) -> Result<(), WalletError> {
    let is_repeat =
        file.is_file() && load_proof(file).is_ok_and(|old| old.transfer == proof.transfer);
    write(file, proof, is_repeat)
}

/// [`save_proof`] for a balance. It replaces nothing but a proof of the same account.
pub fn save_balance_proof(file: &Path, proof: &BalanceProof) -> Result<(), WalletError> {
    let is_same =
        |old: BalanceProof| (old.chain_id, old.address) == (proof.chain_id, proof.address);
    let is_repeat =
        file.is_file() && read_text(file).is_ok_and(|it| parse(file, &it).is_ok_and(is_same));
    write(file, proof, is_repeat)
}

fn write(file: &Path, proof: &impl Serialize, is_repeat: bool) -> Result<(), WalletError> {
    let write = || {
        let mut options = OpenOptions::new();
        let mut out = options
            .write(true)
            .truncate(true)
            .create_new(!is_repeat)
            .open(file)?;
        writeln!(out, "{}", serde_json::to_string_pretty(proof)?)
    };
    write().map_err(|error| {
        refusal(
            file,
            format!("cannot write it: {error}; choose another --out"),
        )
    })
}

/// Reads a proof, and does not check it.
fn load_proof(file: &Path) -> Result<Proof, WalletError> {
    parse(file, &read_text(file)?)
}

/// Reads a proof of either kind.
pub fn load_any_proof(file: &Path) -> Result<SavedProof, WalletError> {
    let text = read_text(file)?;
    match parse::<serde_json::Value>(file, &text)?.get("balance") {
        Some(_) => parse(file, &text).map(SavedProof::Balance),
        None => parse(file, &text).map(SavedProof::Transfer),
    }
}

fn parse<T: DeserializeOwned>(file: &Path, text: &str) -> Result<T, WalletError> {
    // The parser's own message may quote the content, which could be a key.
    serde_json::from_str(text).map_err(|error| {
        let (line, column) = (error.line(), error.column());
        let cause = format!(
            "it is not a proof (line {line}, column {column}); `proxima wallet proof` saves one"
        );
        refusal(file, cause)
    })
}

fn refusal(file: &Path, cause: String) -> WalletError {
    let path = file.to_owned();
    WalletError::File(FileError { path, cause })
}
