//! An account's latest transfers.

use std::fmt;

use futures_util::{StreamExt, stream};
use proxima_client::{
    Client,
    api::{HistoryEntry, HistoryQuery, Stage},
};
use proxima_ledger::{Address, Status};
use serde::Serialize;

use crate::WalletError;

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
    /// A destination that is out of reach leaves the transfer in flight, as far as anyone can tell.
    async fn follow(gateway: &Client, recorded: HistoryEntry) -> Self {
        let found = match recorded.status {
            Status::InFlight => gateway.transfer(recorded.transfer.id).await.ok().flatten(),
            _ => None,
        };
        let ended = found
            .map(|found| found.status)
            .filter(|stage| stage.is_final());
        Self {
            recorded,
            latest: ended.unwrap_or(recorded.status.into()),
        }
    }

    /// A refund has a record of its own, so the debit before it must not read as a second one.
    fn status_in_words(&self) -> &'static str {
        match (self.recorded.status, self.latest) {
            (Status::InFlight, Stage::Refunded) => "debited",
            (_, latest) => latest.as_str(),
        }
    }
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
    /// Follows the pages until it has `limit` entries, or all.
    pub async fn fetch(
        gateway: &Client,
        address: Address,
        limit: u32,
    ) -> Result<Self, WalletError> {
        let (mut entries, mut before) = (Vec::new(), None);
        loop {
            let limit_left = limit.saturating_sub(entries.len() as u32);
            let query = HistoryQuery {
                before,
                limit: Some(limit_left),
            };
            let page = gateway.history(address, &query).await?;
            let is_last = page.entries.is_empty() || page.entries.len() >= limit_left as usize;
            entries.extend(page.entries);
            before = page.next;
            if is_last || before.is_none() {
                break;
            }
        }
        let followed = stream::iter(entries).map(|recorded| Entry::follow(gateway, recorded));
        Ok(Self {
            address,
            entries: followed.buffered(LOOKUPS_AT_ONCE).collect().await,
            more: before.is_some(),
        })
    }
}

impl fmt::Display for History {
    /// With no line break after the last line.
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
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
            let (direction, other) = match transfer.from == self.address {
                true => ("to", transfer.to),
                false => ("from", transfer.from),
            };
            let (amount, mode, id, status) = (
                transfer.amount,
                transfer.mode,
                transfer.id,
                entry.status_in_words(),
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
