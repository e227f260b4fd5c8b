use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand, value_parser};
use proxima_client::api::{AccountView, Proven, ProvenBalance, Stage, TransferView};
use proxima_client::wallet::{
    self as wallet, Payment, Progress, RetainedEntries, SavedProof, Seen, WalletError,
};
use proxima_cluster::Connection;
use proxima_files::read_chain;
use proxima_ledger::{AccountKey, Address, Mode, Status, TransferId};
use serde_json::json;

use crate::{
    flags::{PlaceFlags, values},
    output::{Output, note},
};

const EXAMPLES: &str = "\
Examples:
  proxima wallet balance --dir net                The account that a new network funds
  proxima wallet send --dir net $(proxima wallet new alice.key) 25
  proxima wallet history --dir net --key alice.key
  proxima wallet proof --dir net ID --out paid.json
  proxima wallet balance --dir net --proof --out balance.json
  proxima wallet verify paid.json --genesis net/genesis.json";

/// Make keys, pay, look up accounts, and prove payments
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Wallet {
    #[command(subcommand)]
    action: Action,
    /// The account's key file [default: D/keys/wallet.key, which genesis funds]
    #[arg(long, value_name = "FILE", global = true)]
    key: Option<PathBuf>,
    /// The genesis that you trust [default: D/genesis.json; with --url alone, the gateway's]
    #[arg(long, value_name = "FILE", global = true)]
    genesis: Option<PathBuf>,
    #[command(flatten)]
    place: PlaceFlags,
}

#[derive(Subcommand)]
enum Action {
    /// Make a key in a new file, and print its address
    New {
        /// Where the key goes
        #[arg(required_unless_present = "key", conflicts_with = "key")]
        file: Option<PathBuf>,
    },
    /// Print the key's address
    Address,
    /// Print an account's balance
    Balance {
        /// The account [default: the key's]
        address: Option<Address>,
        /// Give the balance in the newest snapshot, and save a proof of it
        #[arg(long)]
        proof: bool,
        /// Where the proof goes [default: balance-<start of the address>.json]
        #[arg(long, value_name = "FILE", requires = "proof")]
        out: Option<PathBuf>,
    },
    /// List an account's transfers, newest first
    History {
        /// The account [default: the key's]
        address: Option<Address>,
        /// The most entries to list
        #[arg(long, value_name = "N", default_value_t = 20, value_parser = value_parser!(u32).range(1..))]
        limit: u32,
    },
    /// Pay an account, and follow the transfer to its end
    Send(Send),
    /// Save a proof of how a transfer ended
    Proof {
        /// The transfer's id
        id: TransferId,
        /// Where the proof goes [default: proof-<start of the id>.json]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
    /// Check offline that a proof shows a settled transfer, or a balance
    Verify {
        /// A file from `wallet proof` or `wallet balance --proof`
        file: PathBuf,
    },
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
struct Send {
    /// The recipient's address
    to: Address,
    /// A whole number
    #[arg(value_parser = values::amount)]
    amount: u64,
    /// How it crosses shards: 2pc, receipt or digest
    #[arg(long, default_value_t = Mode::Digest)]
    mode: Mode,
    /// Pay only an account that the ledger has seen before
    #[arg(long)]
    existing_only: bool,
    /// Use this nonce; the same payment with the same nonce is made only once [default: the next
    /// free]
    #[arg(long, value_name = "N", value_parser = values::amount)]
    nonce: Option<u64>,
    /// How long to wait for the end
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = values::duration)]
    patience: Duration,
}

impl Wallet {
    pub async fn run(self, output: Output) -> Result<()> {
        let print_address =
            |output: Output, address| output.print(&json!({ "address": address }), address);
        match &self.action {
            Action::New { file } => {
                let file = file.clone().unwrap_or_else(|| self.key_file());
                let key = wallet::create_key(&file)?;
                note(format_args!(
                    "saved the key to {}; its address is",
                    file.display()
                ));
                print_address(output, key.address())
            }
            Action::Address => print_address(output, self.key()?.address()),
            Action::Balance {
                address,
                proof: true,
                out,
            } => {
                self.prove_balance(self.or_own(*address)?, out.clone(), output)
                    .await
            }
            Action::Balance { address, .. } => {
                let address = self.or_own(*address)?;
                let gateway = self.connect().await?.gateway;
                let account = gateway.account(address).await.map_err(WalletError::from)?;
                let mut value = serde_json::to_value(account)?;
                value["address"] = json!(address);
                output.print(&value, account.balance)
            }
            Action::History { address, limit } => {
                let address = self.or_own(*address)?;
                let Connection { gateway, chain, .. } = self.connect().await?;
                let history = RetainedEntries::fetch(&gateway, &chain, address, *limit).await?;
                self.warn_of_trust();
                output.print(&history, &history)
            }
            Action::Send(send) => self.send(send, output).await,
            Action::Proof { id, out } => {
                let connection = self.connect().await?;
                let (proof, proven) =
                    wallet::fetch_proof(&connection.gateway, &connection.chain, *id).await?;
                let file = out
                    .clone()
                    .unwrap_or_else(|| format!("proof-{id:.12}.json").into());
                wallet::save_proof(&file, &proof)?;
                self.warn_of_trust();
                let text = format!("{}\nThe proof is in {}.", describe(&proven), file.display());
                output.print(
                    &json!({"file": file.to_string_lossy(), "proven": proven}),
                    text,
                )
            }
            Action::Verify { file } => self.verify(wallet::load_any_proof(file)?, output),
        }
    }

    async fn prove_balance(
        &self,
        address: Address,
        out: Option<PathBuf>,
        output: Output,
    ) -> Result<()> {
        let Connection { gateway, chain, .. } = self.connect().await?;
        let (proof, proven) = wallet::fetch_balance_proof(&gateway, &chain, address).await?;
        let file = out.unwrap_or_else(|| format!("balance-{address:.12}.json").into());
        wallet::save_balance_proof(&file, &proof)?;
        self.warn_of_trust();
        let text = format!(
            "{}\nThe proof is in {}.",
            describe_balance(&proven),
            file.display()
        );
        let mut value = serde_json::to_value(proof)?;
        value["file"] = json!(file.to_string_lossy());
        output.print(&value, text)
    }

    fn verify(&self, saved: SavedProof, output: Output) -> Result<()> {
        let chain = match &self.genesis {
            Some(genesis) => read_chain(genesis)?,
            None => self.place.dir().chain()?,
        };
        let (ok, proven, text) = match saved {
            SavedProof::Transfer(proof) => {
                let proven = proof.verify(&chain).map_err(WalletError::from)?;
                (
                    proven.status == Status::Settled,
                    json!(proven),
                    describe(&proven),
                )
            }
            SavedProof::Balance(proof) => {
                let proven = proof.verify(&chain).context("the proof is not valid")?;
                (true, json!(proven), describe_balance(&proven))
            }
        };
        let text = format!("The proof is valid.\n{text}");
        output.print(&json!({"ok": ok, "proven": proven}), text)?;
        ensure!(ok, "the proof does not show that the transfer settled");
        Ok(())
    }

    async fn send(&self, send: &Send, output: Output) -> Result<()> {
        let (key, connection) = (self.key()?, self.connect().await?);
        let payment = Payment {
            to: send.to,
            amount: send.amount,
            mode: send.mode,
            existing_only: send.existing_only,
            nonce: send.nonce,
            patience: send.patience,
        };
        let (gateway, chain) = (&connection.gateway, &connection.chain);
        let receipt = wallet::pay(gateway, chain, &key, payment, &show_progress).await?;
        self.warn_of_trust();
        let (status, id) = (receipt.status, receipt.transfer.id);
        output.print(&receipt, format_args!("{status} {id}"))?;
        ensure!(
            status == Stage::Settled,
            "the transfer was {status}, so nothing was paid"
        );
        Ok(())
    }

    /// A chain's id is the hash of its genesis, so equal ids mean equal validators.
    async fn connect(&self) -> Result<Connection> {
        let trusted = self.genesis.as_deref().map(read_chain).transpose()?;
        let connection = self.place.connect().await?;
        ensure!(
            trusted.is_none_or(|trusted| trusted.id() == connection.chain.id()),
            "{} serves another network than --genesis describes",
            connection.gateway.url()
        );
        Ok(connection)
    }

    /// A gateway that makes up a genesis can make up proofs under it too.
    fn warn_of_trust(&self) {
        if self.genesis.is_none() && self.place.is_url_alone() {
            note("note: genesis is the gateway's own word; to check it, pass --genesis or --dir");
        }
    }

    fn key_file(&self) -> PathBuf {
        self.key
            .clone()
            .unwrap_or_else(|| self.place.dir().wallet_file())
    }

    fn key(&self) -> Result<AccountKey> {
        if self.key.is_none() && !self.key_file().exists() {
            self.place.dir().manifest()?;
        }
        Ok(wallet::load_key(&self.key_file())?)
    }

    fn or_own(&self, address: Option<Address>) -> Result<Address> {
        address.map_or_else(|| Ok(self.key()?.address()), Ok)
    }
}

fn show_progress(progress: Progress<'_>) {
    match progress {
        Progress::Reached(seen) => show_stage(seen),
        Progress::Waiting => note("waiting for a pending payment from the same account"),
        _ => {}
    }
}

fn show_stage(seen: &Seen) {
    let Seen {
        status,
        shard,
        after_ms,
        ..
    } = seen;
    let event = match status {
        Stage::Pending => "accepted",
        Stage::InFlight => "sender debited",
        Stage::Settled => "recipient credited",
        Stage::Refunded => "refused by the destination, and paid back",
        Stage::Rejected => "could not be paid",
    };
    let block = seen.height.map(|height| format!(", block {height}"));
    let block = block.unwrap_or_default();
    note(format_args!(
        "{after_ms:>6} ms  {status:<9}  {event} in shard {shard}{block}"
    ));
}

fn describe(proven: &Proven) -> String {
    let TransferView {
        id,
        from,
        to,
        amount,
        ..
    } = proven.transfer;
    let (status, height, shard) = (proven.status.as_str(), proven.height, proven.shard);
    format!(
        "Transfer  {id}\nFrom      {from}\nTo        {to}\nAmount    {amount}\n\
         Status    {status} in block {height} of shard {shard}"
    )
}

fn describe_balance(
    ProvenBalance {
        address, account, ..
    }: &ProvenBalance,
) -> String {
    let AccountView {
        balance,
        nonce,
        shard,
        height,
    } = account;
    format!(
        "Account   {address}\nBalance   {balance}\nNonce     {nonce}\n\
         As of     block {height} of shard {shard}"
    )
}
