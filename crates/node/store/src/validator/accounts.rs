//! The accounts as of the latest checkpoint.
//!
//! A row for each account would make every checkpoint of a large state dirty all its pages. So
//! addresses are split into *parts*, and a checkpoint appends one row of changes to each. It also
//! merges the rows of the few parts that have the most, which bounds what a restart reads.

use std::{collections::BTreeMap, sync::Arc};

use proxima_ledger::{Account, Address, FastMap, Height};

use super::{blocks::fitting, overlay::Effects};
use crate::{
    StoreError,
    pool::Pool,
    sql::{Change, Value},
};

/// This and [`part_of`] belong to the stored format.
const PARTS: u8 = 64;
/// A part is due for a merge with this many rows, or when all are half as large again as the largest.
const MERGE_ROWS: u8 = 16;
/// Enough to keep up with the rows that one checkpoint adds.
const MERGES_PER_CHECKPOINT: usize = (PARTS / MERGE_ROWS + 1) as usize;
/// More parts are merged while they are this small together, so that a small state stays small.
const CHEAP_MERGE_BYTES: usize = 1 << 20;
const PARTS_PER_QUERY: usize = 16;

type Accounts = FastMap<Address, Account>;

/// The first bytes decide an account's shard, so they would leave most parts empty.
fn part_of(address: &Address) -> u8 {
    address.0[16] % PARTS
}

/// The stored parts that the next checkpoint rewrites.
pub(super) struct Merge(BTreeMap<u8, Accounts>);

impl Merge {
    pub async fn read(pool: &Pool) -> Result<Self, StoreError> {
        let due = format!(
            "SELECT part, CAST(sum(length(entries)) AS bigint) FROM account_changes GROUP BY part
             HAVING count(*) >= {MERGE_ROWS} OR 2 * sum(length(entries)) >= 3 * max(length(entries))
             ORDER BY count(*) DESC, part"
        );
        let rows = pool.query(&due, &[]).await?;
        let sizes: Result<Vec<_>, _> = rows.iter().map(|row| row.count(1)).collect();
        let count = fitting(sizes?, CHEAP_MERGE_BYTES).max(MERGES_PER_CHECKPOINT);
        let parts: Result<Vec<_>, _> = rows.iter().take(count).map(|row| row.int(0)).collect();
        read_parts(pool, parts?).await.map(Self)
    }

    /// Adds the rows of the checkpoint at `height`.
    pub fn write(self, change: &mut Change, height: Height, blocks: &[Arc<Effects>]) {
        let Self(mut parts) = self;
        let merged = parts.keys().map(|part| [Value::Int((*part).into())]);
        change.delete("account_changes", "part = c0", merged);
        for (address, account) in blocks.iter().flat_map(|block| &block.accounts) {
            (parts.entry(part_of(address)).or_default()).insert(*address, *account);
        }
        let parts = (parts.into_iter()).map(|(part, accounts)| (part, Vec::from_iter(accounts)));
        change.insert("account_changes", rows(height, parts));
    }
}

/// Replaces every row with these accounts. Each part gets a row, to overwrite any at this height.
pub(super) fn replace<'a>(
    change: &mut Change,
    height: Height,
    accounts: impl Iterator<Item = &'a (Address, Account)>,
) {
    let mut parts: BTreeMap<_, _> = (0..PARTS).map(|part| (part, Vec::new())).collect();
    for entry in accounts {
        parts.entry(part_of(&entry.0)).or_default().push(*entry);
    }
    change.delete(
        "account_changes",
        "height <> c0",
        [[Value::count(height.0)]],
    );
    let on_conflict = "ON CONFLICT (part, height) DO UPDATE SET entries = excluded.entries";
    change.insert_or("account_changes", on_conflict, rows(height, parts));
}

fn rows(
    height: Height,
    parts: impl IntoIterator<Item = (u8, Vec<(Address, Account)>)>,
) -> impl Iterator<Item = [Value; 3]> {
    parts.into_iter().map(move |(part, entries)| {
        [
            Value::Int(part.into()),
            Value::count(height.0),
            Value::sealed(&entries),
        ]
    })
}

/// Every account that a checkpoint has changed, each once.
pub(super) async fn read_changed(pool: &Pool) -> Result<Vec<(Address, Account)>, StoreError> {
    let mut accounts = Vec::new();
    for parts in Vec::from_iter(0..i64::from(PARTS)).chunks(PARTS_PER_QUERY) {
        accounts.extend(
            read_parts(pool, parts.to_vec())
                .await?
                .into_values()
                .flatten(),
        );
    }
    Ok(accounts)
}

async fn read_parts(pool: &Pool, parts: Vec<i64>) -> Result<BTreeMap<u8, Accounts>, StoreError> {
    let mut found = BTreeMap::<_, Accounts>::new();
    if parts.is_empty() {
        return Ok(found);
    }
    let oldest_first = format!(
        "SELECT part, entries FROM account_changes WHERE part IN (SELECT value FROM {})
         ORDER BY part, height",
        pool.given_ints()
    );
    for row in (pool.bulk_query(&oldest_first, &[Value::Ints(parts)])).await? {
        let unknown = || StoreError::Corrupt("accounts are stored in an unknown part".into());
        let part = u8::try_from(row.int(0)?).ok().filter(|part| *part < PARTS);
        let entries: Vec<(Address, Account)> = row.open(1, "a row of accounts")?;
        (found.entry(part.ok_or_else(unknown)?).or_default()).extend(entries);
    }
    Ok(found)
}
