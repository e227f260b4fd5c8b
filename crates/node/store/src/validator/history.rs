//! Each account's outcomes, newest first.
//!
//! A checkpoint appends a *run*: its outcomes in order of account, cut into rows of equal size. So
//! it costs the same however many accounts they touch. The lookup index says which runs to read.

use std::{fmt, str::FromStr, sync::Arc};

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::sort_key;
use proxima_ledger::{
    Address, Chain, ChainId, Height, Outcome, ShardId, Status, Transfer, TransferId,
};

use super::{history_run, lookup, overlay::Effects};
use crate::{
    StoreError,
    pool::Pool,
    sql::{Change, Value},
};

/// The most entries in one page of history.
const MAX_PAGE_ENTRIES: usize = 1000;

const FORMAT_1_ROWS_PER_QUERY: usize = 32;

/// An outcome's place in the shard's chain. It is the same on every validator and never changes.
/// As text it is `HEIGHT-POSITION`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, BorshSerialize, BorshDeserialize)]
pub struct HistoryCursor {
    pub height: Height,
    /// Among the block's outcomes, in the order of execution.
    pub position: u32,
}

/// Text that is not a [`HistoryCursor`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected a cursor from an earlier page, such as 12-0")]
pub struct CursorError;

impl fmt::Display for HistoryCursor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}-{}", self.height, self.position)
    }
}

impl FromStr for HistoryCursor {
    type Err = CursorError;

    fn from_str(text: &str) -> Result<Self, CursorError> {
        let (height, position) = text.split_once('-').ok_or(CursorError)?;
        Ok(Self {
            height: Height(height.parse().map_err(|_| CursorError)?),
            position: position.parse().map_err(|_| CursorError)?,
        })
    }
}

/// A transfer from or to the account reaching a stage. A refunded transfer has two entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HistoryEntry {
    pub id: TransferId,
    pub status: Status,
    pub height: Height,
    pub transfer: Transfer,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct HistoryPage {
    /// Newest first.
    pub entries: Vec<HistoryEntry>,
    /// Where the next page starts. `None` on the last.
    pub next: Option<HistoryCursor>,
}

/// An entry without its id, which follows from the transfer. Format 1 stored it as it is.
#[derive(Clone, Copy, BorshDeserialize)]
pub(super) struct Record {
    pub at: HistoryCursor,
    pub status: Status,
    pub transfer: Transfer,
}

impl Record {
    fn of(at: HistoryCursor, outcome: &Outcome) -> Self {
        Self {
            at,
            status: outcome.status,
            transfer: outcome.transfer,
        }
    }
}

/// The outcomes of these blocks, oldest first.
fn placed_outcomes(
    blocks: &[Arc<Effects>],
) -> impl DoubleEndedIterator<Item = (HistoryCursor, &Outcome)> {
    blocks.iter().flat_map(|block| {
        let outcomes = block.outcomes.iter().enumerate();
        outcomes.map(|(position, outcome)| {
            let (height, position) = (block.height, position as u32);
            (HistoryCursor { height, position }, outcome)
        })
    })
}

/// Adds the run of these blocks, which start at height `run`, and gives the accounts in it.
pub(super) fn write(
    change: &mut Change,
    run: Height,
    blocks: &[Arc<Effects>],
    chain: &Chain,
    shard: ShardId,
) -> Vec<Address> {
    // A transfer within the shard is filed under both its parties.
    let mut entries = Vec::with_capacity(blocks.iter().map(|it| it.outcomes.len()).sum());
    for (at, outcome) in placed_outcomes(blocks) {
        let Transfer { from, to, .. } = &outcome.transfer;
        let parties = [Some(from), (to != from).then_some(to)];
        for party in parties.into_iter().flatten() {
            if chain.shard_of(party) == shard {
                entries.push((*party, at, outcome));
            }
        }
    }
    entries.sort_unstable_by_key(|(party, at, _)| (sort_key(&party.0), *at));
    let rows = history_run::rows(run, &entries).into_iter();
    let rows = rows.map(|((party, at, _), value)| {
        let [address, height, position] = row_key(party, at);
        [Value::count(run.0), address, height, position, value]
    });
    change.insert("history_runs", rows);
    let by_account = entries.chunk_by(|left, right| left.0 == right.0);
    by_account.map(|entries| entries[0].0).collect()
}

fn row_key(address: Address, at: HistoryCursor) -> [Value; 3] {
    [
        Value::key(address.0),
        Value::count(at.height.0),
        Value::Int(at.position.into()),
    ]
}

/// One page of an account's history. `recent` are the blocks after `base`, which no checkpoint
/// covers yet. It may go on a little below `oldest_block`, where entries can be missing.
pub(super) async fn page(
    pool: &Pool,
    chain: ChainId,
    (base, recent): (Height, Vec<Arc<Effects>>),
    oldest_block: Height,
    address: Address,
    before: Option<HistoryCursor>,
    limit: usize,
) -> Result<HistoryPage, StoreError> {
    let limit = limit.clamp(1, MAX_PAGE_ENTRIES);
    // One more than the limit tells whether there is a next page.
    let found = (placed_outcomes(&recent).rev())
        .map(|(at, outcome)| Record::of(at, outcome))
        .filter(|record| record.transfer.from == address || record.transfer.to == address)
        .filter(|record| before.is_none_or(|before| record.at < before))
        .take(limit + 1);
    // A checkpoint may finish meanwhile, so the tables are read only below what the overlay gave.
    let overlay_start = HistoryCursor {
        height: base.next(),
        position: 0,
    };
    let mut search = Search {
        address,
        bound: before.map_or(overlay_start, |before| before.min(overlay_start)),
        oldest_block,
        found: found.collect(),
        limit,
    };
    if base > Height(0) && search.wants_more() {
        let runs = lookup::history_runs(pool, &address).await?;
        for run in runs.range(..=search.bound.height).rev() {
            search.read_run(pool, *run).await?;
        }
        search.read_format_1(pool).await?;
    }
    let found = search.found;
    let next = (found.len() > limit).then(|| found[limit - 1].at);
    let entries = found.into_iter().take(limit).map(|record| HistoryEntry {
        id: record.transfer.id(chain),
        status: record.status,
        height: record.at.height,
        transfer: record.transfer,
    });
    Ok(HistoryPage {
        entries: entries.collect(),
        next,
    })
}

/// A walk back through one account's stored records.
struct Search {
    address: Address,
    /// What is still to be found comes before this.
    bound: HistoryCursor,
    oldest_block: Height,
    found: Vec<Record>,
    limit: usize,
}

impl Search {
    fn wants_more(&self) -> bool {
        self.found.len() <= self.limit && self.bound.height >= self.oldest_block
    }

    fn take(&mut self, newest_first: impl Iterator<Item = Record>) {
        for record in newest_first {
            if record.at < self.bound {
                self.bound = record.at;
                self.found.push(record);
            }
        }
    }

    async fn read_run(&mut self, pool: &Pool, run: Height) -> Result<(), StoreError> {
        let row_before = "SELECT entries FROM history_runs
            WHERE run = $4 AND (address, height, position) < ($1, $2, $3)
            ORDER BY address DESC, height DESC, position DESC LIMIT 1";
        while self.wants_more() {
            let ([address, height, position], bound) =
                (row_key(self.address, self.bound), self.bound);
            let parameters = [address, height, position, Value::count(run.0)];
            let Some(row) = pool.query(row_before, &parameters).await?.pop() else {
                break;
            };
            let (stored, address) = (history_run::read(run, &row)?, self.address);
            let is_own = |(party, _): &&(Address, Record)| *party == address;
            let own = stored.iter().filter(is_own);
            self.take(own.rev().map(|(_, record)| *record));
            if self.bound == bound || stored.first().filter(is_own).is_none() {
                break;
            }
        }
        Ok(())
    }

    /// The rows of format 1 are older than any run, and each holds one account's records.
    async fn read_format_1(&mut self, pool: &Pool) -> Result<(), StoreError> {
        let sql = format!(
            "SELECT entries FROM history WHERE address = $1 AND (height, position) < ($2, $3)
             ORDER BY height DESC, position DESC LIMIT {FORMAT_1_ROWS_PER_QUERY}"
        );
        while self.wants_more() {
            let bound = self.bound;
            let rows = pool.query(&sql, &row_key(self.address, bound)).await?;
            for row in &rows {
                let stored: Vec<Record> = row.open(0, "an account's history")?;
                self.take(stored.into_iter().rev());
            }
            if rows.len() < FORMAT_1_ROWS_PER_QUERY || self.bound == bound {
                break;
            }
        }
        Ok(())
    }
}
