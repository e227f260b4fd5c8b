//! An account's latest transfers.

use std::{collections::HashMap, fmt};

use crate::{
    Client, ClientError,
    api::{HistoryEntry, HistoryQuery, Proven, Stage},
};
use futures_util::{FutureExt, StreamExt, TryStreamExt, stream};
use proxima_ledger::{Address, Chain, Height, Status, TransferId};
use serde::Serialize;

use crate::wallet::{
    WalletError,
    evidence::{ProofSource, dishonest, fetch_chain},
};

const LOOKUPS_AT_ONCE: usize = 8;

/// One record, with what has become of its transfer.
#[derive(Debug, Serialize)]
pub struct Entry {
    #[serde(flatten)]
    pub recorded: HistoryEntry,
    /// Only its destination records that a payment across shards settled.
    pub latest: Stage,
}

impl Entry {
    /// Checks a record against its transfer's proof, without which no final status is shown. A
    /// debit whose proof could not be fetched is shown as in flight.
    fn check(
        source: ProofSource<'_>,
        address: Address,
        mut recorded: HistoryEntry,
        proven: Result<Option<Proven>, ClientError>,
    ) -> Result<Self, WalletError> {
        let transfer = recorded.transfer;
        let proven = match proven {
            Ok(None) | Err(_) if !recorded.status.is_final() => {
                let latest = recorded.status.into();
                return Ok(Self { recorded, latest });
            }
            proven => proven?,
        };
        let is_party = [transfer.from, transfer.to].contains(&address);
        let Some(proven) = proven.filter(|it| is_party && it.transfer == transfer) else {
            let cause = format_args!("no proof backs its record of transfer {}", transfer.id);
            return Err(dishonest(source.node, cause).into());
        };
        if recorded.status.is_final() {
            // All that a sender's shard records of a payment that ends elsewhere is its debit.
            (recorded.status, recorded.height) = match source.chain.shard_of(&address) {
                home if home == proven.shard => (proven.status, proven.height),
                _ => (Status::InFlight, recorded.height),
            };
        }
        let latest = proven.status.into();
        Ok(Self { recorded, latest })
    }

    /// A refund has a record of its own, so the debit before it must not read as a second one.
    fn status_in_words(&self) -> &'static str {
        match (self.recorded.status, self.latest) {
            (Status::InFlight, Stage::Refunded) => "debited",
            (_, latest) => latest.as_str(),
        }
    }
}

/// A [`History`], with what pruning has taken from it.
#[derive(Debug, Serialize)]
pub struct RetainedEntries {
    #[serde(flatten)]
    history: History,
    /// Entries from before this block are not listed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pruned_before: Option<Height>,
    /// The listed debits whose ends are pruned. They are not in flight any more.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    ends_pruned: Vec<TransferId>,
}

/// What an account's own shard has recorded of it, newest first.
#[derive(Debug, Serialize)]
pub struct History {
    pub address: Address,
    pub entries: Vec<Entry>,
    /// Whether there are older entries.
    pub more: bool,
}

impl History {
    /// [`History::fetch_proven`], with the gateway's word for genesis.
    pub async fn fetch(
        gateway: &Client,
        address: Address,
        limit: u32,
    ) -> Result<Self, WalletError> {
        Self::fetch_proven(gateway, &*fetch_chain(gateway).await?, address, limit).await
    }

    /// Follows the pages until it has `limit` entries, or all, and checks each end against `chain`.
    /// No proof can show that nothing was left out or repeated.
    pub async fn fetch_proven(
        gateway: &Client,
        chain: &Chain,
        address: Address,
        limit: u32,
    ) -> Result<Self, WalletError> {
        let retained = RetainedEntries::fetch(gateway, chain, address, limit).await?;
        Ok(retained.history)
    }
}

impl RetainedEntries {
    /// See [`History::fetch_proven`].
    pub async fn fetch(
        gateway: &Client,
        chain: &Chain,
        address: Address,
        limit: u32,
    ) -> Result<Self, WalletError> {
        let (mut entries, mut before, mut pruned_before) = (Vec::new(), None, None);
        loop {
            let limit_left = limit.saturating_sub(entries.len() as u32);
            let query = HistoryQuery {
                before,
                limit: Some(limit_left),
            };
            let page = gateway.history(address, &query).await?;
            pruned_before = page.pruned_before.max(pruned_before);
            let is_last = page.entries.is_empty() || page.entries.len() >= limit_left as usize;
            entries.extend(page.entries);
            before = page.next;
            if is_last || before.is_none() {
                break;
            }
        }
        let source = ProofSource {
            node: gateway,
            chain,
        };
        // A refunded transfer has two records, which share one proof.
        let mut proofs = HashMap::new();
        let check = |recorded: HistoryEntry| {
            let id = recorded.transfer.id;
            let proof = proofs
                .entry(id)
                .or_insert_with(|| source.proven(id).shared())
                .clone();
            proof.map(move |proven| match proven {
                Err(error) if error.is_pruned() => Ok(Err(recorded.height)),
                proven => Entry::check(source, address, recorded, proven).map(Ok),
            })
        };
        let checked: Vec<Result<Entry, Height>> = stream::iter(entries)
            .map(check)
            .buffered(LOOKUPS_AT_ONCE)
            .try_collect()
            .await?;
        // The list ends above the first entry that can no longer be proven.
        let unprovable = checked
            .iter()
            .find_map(|entry| entry.as_ref().err().copied());
        let entries: Vec<_> = checked.into_iter().map_while(Result::ok).collect();
        let mut ends_pruned = Vec::new();
        for entry in entries.iter().filter(|it| it.latest == Stage::InFlight) {
            let id = entry.recorded.transfer.id;
            let is_pruned = gateway.transfer(id).await.is_err_and(|it| it.is_pruned());
            ends_pruned.extend(is_pruned.then_some(id));
        }
        Ok(Self {
            history: History {
                address,
                entries,
                more: before.is_some() && unprovable.is_none(),
            },
            pruned_before: pruned_before.max(unprovable.map(Height::next)),
            ends_pruned,
        })
    }
}

impl fmt::Display for RetainedEntries {
    /// With no line break after the last line.
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let History {
            address,
            entries,
            more,
        } = &self.history;
        match self.pruned_before {
            Some(oldest) if entries.is_empty() => write!(
                out,
                "{address} has no transfers from block {oldest} on; earlier blocks are pruned."
            ),
            Some(oldest) if !more => {
                self.history.write(out, &self.ends_pruned)?;
                write!(out, "\nThe blocks before {oldest} are pruned.")
            }
            _ => self.history.write(out, &self.ends_pruned),
        }
    }
}

impl fmt::Display for History {
    /// With no line break after the last line.
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(out, &[])
    }
}

impl History {
    fn write(&self, out: &mut fmt::Formatter<'_>, ends_pruned: &[TransferId]) -> fmt::Result {
        if self.entries.is_empty() {
            return write!(out, "{} has no transfers yet.", self.address);
        }
        write!(
            out,
            "  Block          Amount  Other party     Mode     Status     Id"
        )?;
        for entry in &self.entries {
            let HistoryEntry {
                height, transfer, ..
            } = entry.recorded;
            let (direction, other) = if transfer.from == self.address {
                ("to", transfer.to)
            } else {
                ("from", transfer.from)
            };
            let (amount, mode, id, status) = (
                transfer.amount,
                transfer.mode,
                transfer.id,
                if ends_pruned.contains(&transfer.id) {
                    "pruned"
                } else {
                    entry.status_in_words()
                },
            );
            write!(
                out,
                "\n{height:>7} {amount:>15}  {direction:<4} {other:.8}..  {mode:<7}  {status:<9}  {id}"
            )?;
        }
        if self.more {
            write!(out, "\nThere are older entries; raise --limit to see them.")?;
        }
        Ok(())
    }
}
