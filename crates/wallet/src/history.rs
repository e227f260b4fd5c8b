//! An account's latest transfers.

use std::fmt;

use proxima_client::{
    Client,
    api::{HistoryEntry, HistoryQuery},
};
use proxima_ledger::Address;
use serde::Serialize;

use crate::WalletError;

/// What an account's own shard has recorded of it, newest first.
#[derive(Debug, Serialize)]
pub struct History {
    pub address: Address,
    pub entries: Vec<HistoryEntry>,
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
                return Ok(Self {
                    address,
                    entries,
                    more: before.is_some(),
                });
            }
        }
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
            "  Block          Amount  Other party     Mode     Recorded as  Id"
        )?;
        for HistoryEntry {
            height,
            status,
            transfer,
        } in &self.entries
        {
            let (direction, other) = match transfer.from == self.address {
                true => ("to", transfer.to),
                false => ("from", transfer.from),
            };
            let (amount, mode, id, status) =
                (transfer.amount, transfer.mode, transfer.id, status.as_str());
            write!(
                out,
                "\n{height:>7} {amount:>15}  {direction:<4} {other:.8}..  {mode:<7}  {status:<11}  {id}"
            )?;
        }
        if self.more {
            write!(out, "\nThere are older entries; raise --limit to see them.")?;
        }
        Ok(())
    }
}
