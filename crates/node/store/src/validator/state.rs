//! The accounts and escrows of the latest checkpoint: reading them whole, and replacing them.

use std::collections::BTreeSet;

use proxima_ledger::{Account, Address, Escrow, Header, Height, State, TransferId};

use super::{accounts, checkpoint::escrow_row};
use crate::{
    StoreError,
    pool::Pool,
    sql::{Change, Row, Value},
};

const PAGE_ROWS: usize = 20_000;

/// The state that the rows describe, unchecked. `tip` is the header of the checkpoint's block.
pub(super) async fn read(pool: &Pool, genesis: &State, tip: &Header) -> Result<State, StoreError> {
    // The tables have only the accounts that a block has touched. The later ones win.
    let mut snapshot = genesis.snapshot();
    snapshot.tip = tip.clone();
    let of_format_1 = read_table(pool, "accounts", |row| row.open(1, "a row of accounts"));
    (snapshot.accounts).extend::<Vec<(Address, Account)>>(of_format_1.await?);
    (snapshot.accounts).extend(accounts::read_changed(pool).await?);
    snapshot.escrows = read_table(pool, "escrows", |row| row.open(1, "a row of escrows")).await?;
    let foreign = || format!("block {} is not one of this shard's", tip.height);
    State::restore(genesis.chain().clone(), snapshot)
        .filter(|state| state.shard() == genesis.shard())
        .ok_or_else(|| StoreError::Corrupt(foreign()))
}

/// Leaves exactly these entries, whatever the tables hold. No key is both deleted and inserted,
/// since Postgres takes the steps of a change in no fixed order.
pub(super) async fn replace<'a>(
    change: &mut Change,
    pool: &Pool,
    height: Height,
    accounts: impl Iterator<Item = &'a (Address, Account)>,
    escrows: impl Iterator<Item = &'a (TransferId, Escrow)> + Clone,
) -> Result<(), StoreError> {
    accounts::replace(change, height, accounts);
    change.clear("accounts");

    let kept: BTreeSet<_> = escrows.clone().map(|(id, _)| &id.0[..]).collect();
    let mut gone = read_table(pool, "escrows", key_in).await?;
    gone.retain(|key| !kept.contains(key.as_slice()));
    let gone = gone.into_iter().map(|key| [Value::Bytes(key)]);
    change.delete("escrows", "key = c0", gone);
    change.put("escrows", escrows.map(|(id, it)| escrow_row(id, it)));
    Ok(())
}

/// What `take` makes of every row of a `(key, value)` table.
async fn read_table<T>(
    pool: &Pool,
    table: &str,
    take: impl Fn(&Row) -> Result<T, StoreError>,
) -> Result<Vec<T>, StoreError> {
    let sql =
        format!("SELECT key, value FROM {table} WHERE key > $1 ORDER BY key LIMIT {PAGE_ROWS}");
    let mut values = Vec::new();
    let mut after = Vec::new();
    loop {
        let rows = pool.bulk_query(&sql, &[Value::Bytes(after)]).await?;
        for row in &rows {
            values.push(take(row)?);
        }
        match rows.get(PAGE_ROWS - 1) {
            Some(last) => after = key_in(last)?,
            None => return Ok(values),
        }
    }
}

fn key_in(row: &Row) -> Result<Vec<u8>, StoreError> {
    Ok(row.bytes(0)?.unwrap_or_default().to_vec())
}
