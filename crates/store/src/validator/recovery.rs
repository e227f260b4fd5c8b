//! Taking a store over, and rebuilding from it what the validator held in memory.

use std::{cmp::Ordering, collections::BTreeSet, time::SystemTime};

use borsh::BorshDeserialize;
use proxima_ledger::{
    Block, BlockHash, CertifiedBlock, HeaderVerifier, Height, State, journal::Recovered,
};

use super::{
    MAX_PAGE_BLOCKS, accounts,
    blocking::off_thread,
    blocks,
    gaps::Gaps,
    outbox::{self, Delivered},
    overlay::Overlay,
};
use crate::{StoreError, blob, pool::Pool, sql::Value};

const STATE_PAGE_ROWS: usize = 20_000;
const REPLAY_PAGE_BYTES: usize = 4 << 20;

pub(super) struct Loaded {
    pub recovered: Recovered,
    pub overlay: Overlay,
    pub sequence: i64,
    pub revision: i64,
    pub gaps: Gaps,
    /// The bodies stored above the latest final block.
    pub voted: BTreeSet<(Height, BlockHash)>,
}

/// Takes a new owner epoch. Each update waits for the earlier owner's running transaction, so
/// from here on that process changes nothing.
pub(super) async fn take_over(pool: &Pool) -> Result<i64, StoreError> {
    // The clock keeps an epoch from coming round again in a store that was wiped or restored.
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let now_us = Value::count(u64::try_from(now.as_micros()).unwrap_or_default());
    let next =
        "UPDATE owner SET epoch = CASE WHEN epoch < $1 THEN $1 ELSE epoch + 1 END RETURNING epoch";
    let rows = pool.query(next, &[now_us]).await?;
    let no_owner = || StoreError::Corrupt("the owner row is missing".into());
    let epoch = rows.first().ok_or_else(no_owner)?.int(0)?;
    let follow = "UPDATE checkpoint SET epoch = $1 WHERE epoch < $1";
    pool.bulk_query(follow, &[Value::Int(epoch)]).await?;
    Ok(epoch)
}

pub(super) async fn load(pool: &Pool, genesis: State, epoch: i64) -> Result<Loaded, StoreError> {
    let loaded = read_all(pool, genesis).await;
    if loaded.as_ref().is_err_and(StoreError::is_retryable) {
        return loaded;
    }
    // If a later process has begun to write, what was read is a mixture, even if it looks whole.
    let owner = pool.only_row("SELECT epoch FROM owner").await?;
    check_epoch(owner.int(0)?, epoch)?;
    loaded
}

async fn read_all(pool: &Pool, genesis: State) -> Result<Loaded, StoreError> {
    let summary = "SELECT sequence, safety, checkpoint.height,
        (SELECT coalesce(max(height), 0) FROM chain), revision, gaps, delivered
        FROM owner, checkpoint";
    let summary = pool.only_row(summary).await?;
    let safety = (summary.bytes(1)?).map(|bytes| blob::open(bytes, "the record of votes"));
    let gaps = (summary.bytes(5)?).map(|bytes| blob::open(bytes, "the list of gaps"));
    let delivered = (summary.bytes(6)?).map(|bytes| blob::open(bytes, "the record of deliveries"));
    let (base, tip) = (Height(summary.count(2)?), Height(summary.count(3)?));

    let mut state = read_checkpoint(pool, genesis, base).await?;
    let mut overlay = Overlay::after(base);
    while state.height() < tip {
        let heights = blocks::page_heights(state.height().next(), MAX_PAGE_BLOCKS, tip);
        let page = blocks::certified_blocks(pool, heights, REPLAY_PAGE_BYTES).await?;
        (state, overlay) = off_thread(move || replay(state, overlay, page)).await?;
    }
    let certificate = match tip {
        Height(0) => None,
        _ => Some(blocks::header(pool, tip).await?.certificate),
    };

    let later = "SELECT body FROM bodies WHERE height > $1 ORDER BY height, hash";
    let rows = pool.bulk_query(later, &[Value::count(tip.0)]).await?;
    let later = rows.iter().map(|row| row.open(0, "a block voted for"));
    let mut later: Vec<Block> = later.collect::<Result<_, _>>()?;
    let voted = (later
        .iter()
        .map(|block| (block.header.height, block.header.hash())))
    .collect();
    later.retain(|block| block.header.height == tip.next());

    let (stored, sent) = (outbox::read(pool).await?, &state.tip().sent);
    // Up to format 3 there were no cursors, and the rows were exactly the undelivered batches.
    let delivered =
        delivered.unwrap_or_else(|| Ok(Delivered::before(stored.keys().copied(), sent)))?;
    overlay.outbox.set_delivered(delivered);
    let outbox = overlay.outbox.join(stored, sent)?;
    Ok(Loaded {
        recovered: Recovered {
            state,
            certificate,
            safety: safety.transpose()?,
            voted: later,
            outbox,
        },
        overlay,
        sequence: summary.int(0)?,
        revision: summary.int(4)?,
        gaps: gaps.transpose()?.unwrap_or_default(),
        voted,
    })
}

async fn read_checkpoint(pool: &Pool, genesis: State, base: Height) -> Result<State, StoreError> {
    if base == Height(0) {
        return Ok(genesis);
    }
    // The tables have only the accounts that a block has touched. The later ones win.
    let mut snapshot = genesis.snapshot();
    snapshot.tip = blocks::header(pool, base).await?.header;
    let mut of_format_1 = read_table(pool, "accounts").await?;
    snapshot.accounts.append(&mut of_format_1);
    (snapshot.accounts).extend(accounts::read_changed(pool).await?);
    snapshot.escrows = read_table(pool, "escrows").await?;
    State::restore(genesis.chain().clone(), snapshot)
        .filter(|state| state.shard() == genesis.shard())
        .ok_or_else(|| StoreError::Corrupt(format!("block {base} is not one of this shard's")))
}

/// Every value of a `(key, value)` table.
pub(super) async fn read_table<T: BorshDeserialize>(
    pool: &Pool,
    table: &str,
) -> Result<Vec<T>, StoreError> {
    let sql = format!(
        "SELECT key, value FROM {table} WHERE key > $1 ORDER BY key LIMIT {STATE_PAGE_ROWS}"
    );
    let what = format!("a row of {table}");
    let mut values = Vec::new();
    let mut after = Vec::new();
    loop {
        let rows = pool.bulk_query(&sql, &[Value::Bytes(after)]).await?;
        for row in &rows {
            values.push(row.open(1, &what)?);
        }
        match rows.get(STATE_PAGE_ROWS - 1) {
            Some(last) => after = last.bytes(0)?.unwrap_or_default().to_vec(),
            None => return Ok(values),
        }
    }
}

fn replay(
    mut state: State,
    mut overlay: Overlay,
    page: Vec<CertifiedBlock>,
) -> Result<(State, Overlay), StoreError> {
    let mut verifier = HeaderVerifier::new(state.chain().clone());
    for block in page {
        let height = block.block.header.height;
        let replayed = state.replay(block, &mut verifier).map_err(|error| {
            StoreError::Corrupt(format!("block {height} does not replay: {error}"))
        })?;
        overlay.push(&replayed);
    }
    Ok((state, overlay))
}

/// Fails unless the store still has the owner epoch that this process took.
pub(super) fn check_epoch(stored: i64, ours: i64) -> Result<(), StoreError> {
    match stored.cmp(&ours) {
        Ordering::Greater => Err(StoreError::Superseded),
        Ordering::Less => Err(StoreError::RolledBack),
        Ordering::Equal => Ok(()),
    }
}
