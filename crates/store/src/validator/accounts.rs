//! The accounts as of the latest checkpoint.
//!
//! A row for each account would make every checkpoint of a large state dirty all its pages. So
//! addresses are split into *parts*, and a checkpoint appends one row of changes to each. It also
//! merges the rows of the few parts that have the most, which bounds what a restart reads.

use std::{collections::BTreeMap, sync::Arc};

use proxima_ledger::{Account, Address, FastMap, Height};

use super::overlay::Effects;
use crate::{
    StoreError,
    pool::Pool,
    sql::{Change, Value},
};

/// This and [`part_of`] belong to the stored format.
const PARTS: u8 = 64;
/// A part with this many rows is due for a merge.
const MERGE_ROWS: u8 = 16;
/// Enough to keep up with the rows that one checkpoint adds.
const MERGES_PER_CHECKPOINT: u8 = PARTS / MERGE_ROWS + 1;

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
            "SELECT part FROM account_changes GROUP BY part HAVING count(*) >= {MERGE_ROWS}
             ORDER BY count(*) DESC, part LIMIT {MERGES_PER_CHECKPOINT}"
        );
        let mut parts = BTreeMap::new();
        for row in pool.query(&due, &[]).await? {
            let unknown = || StoreError::Corrupt("accounts are stored in an unknown part".into());
            let part = u8::try_from(row.int(0)?).ok().filter(|part| *part < PARTS);
            let part = part.ok_or_else(unknown)?;
            parts.insert(part, read_part(pool, part).await?);
        }
        Ok(Self(parts))
    }

    /// Adds the rows of the checkpoint at `height`.
    pub fn write(self, change: &mut Change, height: Height, blocks: &[Arc<Effects>]) {
        let Self(mut parts) = self;
        let merged = parts.keys().map(|part| [Value::Int((*part).into())]);
        change.delete("account_changes", "part = c0", merged);
        for (address, account) in blocks.iter().flat_map(|block| &block.accounts) {
            (parts.entry(part_of(address)).or_default()).insert(*address, *account);
        }
        let rows = parts.into_iter().map(|(part, accounts)| {
            let entries = Value::sealed(&Vec::from_iter(accounts));
            [Value::Int(part.into()), Value::count(height.0), entries]
        });
        change.insert("account_changes", rows);
    }
}

/// Every account that a checkpoint has changed, each once.
pub(super) async fn read_changed(pool: &Pool) -> Result<Vec<(Address, Account)>, StoreError> {
    let mut accounts = Vec::new();
    for part in 0..PARTS {
        accounts.extend(read_part(pool, part).await?);
    }
    Ok(accounts)
}

async fn read_part(pool: &Pool, part: u8) -> Result<Accounts, StoreError> {
    let oldest_first = "SELECT entries FROM account_changes WHERE part = $1 ORDER BY height";
    let mut accounts = Accounts::default();
    for row in (pool.bulk_query(oldest_first, &[Value::Int(part.into())])).await? {
        accounts.extend(row.open::<Vec<(Address, Account)>>(0, "a row of accounts")?);
    }
    Ok(accounts)
}
