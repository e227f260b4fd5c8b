//! The index from a transfer's id to the heights that may hold its outcomes, and from an address to
//! the runs that may hold its history.
//!
//! A row for each id would cost microseconds, and would dirty pages all over an ever larger
//! tree. So each checkpoint appends a *run*: its entries, sorted by id and cut into buckets of a
//! few dozen, one row a bucket. A lookup reads one bucket of each run, and small runs are merged
//! to keep them few. An entry has only the id's first bits, so the block's outcomes decide.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::{Range, RangeInclusive},
    sync::Arc,
};

use proxima_digest::sha256;
use proxima_ledger::{Address, FastMap, Height, TransferId};

use super::{
    Reader,
    overlay::{Effects, TransferStatus},
};
use crate::{
    StoreError, blob,
    pool::Pool,
    sql::{Change, Value},
};

/// A bucket holds between half this many entries and this many, on average.
const BUCKET_ENTRIES: usize = 64;
/// A run with this many entries is never rewritten, which bounds the cost of a merge.
const SETTLED_RUN_ENTRIES: u64 = 250_000;
/// The smaller runs are merged when a checkpoint finds this many.
const MERGE_RUNS: usize = 7;
const IDS_PER_QUERY: usize = 128;
/// A prefix is a non-negative SQL integer.
const PREFIX_BITS: u32 = 63;

type Entry = (i64, Height);

fn prefix(id: &TransferId) -> i64 {
    let leading = u64::from_be_bytes(std::array::from_fn(|index| id.0[index]));
    (leading >> (u64::BITS - PREFIX_BITS)).cast_signed()
}

/// An address is hashed, because anyone may pay to addresses that would all share a bucket.
fn address_prefix(address: &Address) -> i64 {
    prefix(&TransferId(sha256(&address.0)))
}

/// The stored runs that the next one absorbs. Usually there are none.
#[derive(Default)]
pub(super) struct Merge {
    runs: Vec<i64>,
    entries: Vec<Entry>,
}

impl Merge {
    /// `heights` runs from the first block that is not pruned to the last block of the new run.
    pub async fn read(pool: &Pool, heights: Range<Height>) -> Result<Self, StoreError> {
        let small = "SELECT run FROM lookup_runs WHERE size < $1 AND run < $2";
        let bounds = [SETTLED_RUN_ENTRIES, heights.end.0].map(Value::count);
        let runs = pool.query(small, &bounds).await?;
        let mut merge = Self::default();
        if runs.len() < MERGE_RUNS {
            return Ok(merge);
        }
        for run in runs {
            let run = run.int(0)?;
            let buckets = "SELECT entries FROM lookup WHERE run = $1 ORDER BY bucket";
            for row in pool.bulk_query(buckets, &[Value::Int(run)]).await? {
                (merge.entries).extend(row.open::<Vec<Entry>>(0, "the lookup index")?);
            }
            merge.runs.push(run);
        }
        // An account's entry names the first block of a run of history, which may be partly pruned.
        let first_run = "SELECT coalesce(min(run), 0) FROM history_runs";
        let kept_from = Height(pool.only_row(first_run).await?.count(0)?).min(heights.start);
        merge.entries.retain(|(_, height)| *height >= kept_from);
        Ok(merge)
    }

    /// Adds the run of a checkpoint, whose blocks have these `heights` and touch these `parties`.
    pub fn write(
        self,
        change: &mut Change,
        heights: RangeInclusive<Height>,
        blocks: &[Arc<Effects>],
        parties: &[Address],
    ) {
        let (Self { runs, mut entries }, (first, height)) = (self, heights.into_inner());
        entries.extend(parties.iter().map(|party| (address_prefix(party), first)));
        for block in blocks {
            entries.extend((block.outcomes.iter()).map(|each| (prefix(&each.id), block.height)));
        }
        if entries.is_empty() {
            return;
        }
        // The stable sort is the one that makes use of stretches already in order.
        entries.sort_by_key(|(prefix, _)| *prefix);
        let buckets = entries.len().div_ceil(BUCKET_ENTRIES).next_power_of_two();
        let shift = PREFIX_BITS - buckets.ilog2();
        for table in ["lookup_runs", "lookup"] {
            change.delete(table, "run = c0", runs.iter().map(|run| [Value::Int(*run)]));
        }
        let run = [height.0, shift.into(), entries.len() as u64].map(Value::count);
        change.insert("lookup_runs", [run]);
        let buckets = entries.chunk_by(|left, right| left.0 >> shift == right.0 >> shift);
        let rows = buckets.map(|bucket| {
            let number = Value::Int(bucket[0].0 >> shift);
            [Value::count(height.0), number, Value::sealed(&bucket)]
        });
        change.insert("lookup", rows);
    }
}

/// The height after which to name the run of backfilled blocks that end at `last`. A run absorbs only
/// those below it, so once enough small ones lie above, it takes a free height just past them.
pub(super) async fn backfilled_run(
    pool: &Pool,
    last: Height,
    checkpoint: Height,
) -> Result<Height, StoreError> {
    let sql = format!(
        "SELECT run + 1 FROM lookup_runs AS small
         WHERE size < $1 AND run < $3
         AND NOT EXISTS (SELECT 1 FROM lookup_runs WHERE run = small.run + 1)
         AND (SELECT count(*) FROM lookup_runs WHERE size < $1 AND run BETWEEN $2 AND small.run) >= {MERGE_RUNS}
         ORDER BY run LIMIT 1"
    );
    let bounds = [SETTLED_RUN_ENTRIES, last.0, checkpoint.0].map(Value::count);
    let free = pool.query(&sql, &bounds).await?.pop();
    free.map_or(Ok(last), |row| row.count(0).map(Height))
}

/// The latest checkpointed status of each id that has one.
pub(super) async fn find(
    reader: &Reader,
    ids: BTreeSet<TransferId>,
) -> Result<FastMap<TransferId, TransferStatus>, StoreError> {
    let candidates = candidates(&reader.pool, &ids).await?;
    let mut found = FastMap::default();
    // Oldest first: on one shard, only `in_flight` is ever followed by another status.
    for (height, prefixes) in candidates {
        let block = reader.stored_material(height).await?;
        for (id, status) in block.into_iter().flat_map(|block| block.outcomes) {
            if prefixes.contains(&prefix(&id)) && ids.contains(&id) {
                found.insert(id, TransferStatus { status, height });
            }
        }
    }
    Ok(found)
}

/// The heights that may hold outcomes of these ids, each with the prefixes that it has.
pub(super) async fn candidates(
    pool: &Pool,
    ids: &BTreeSet<TransferId>,
) -> Result<BTreeMap<Height, BTreeSet<i64>>, StoreError> {
    // In order of id, so that ids which share a bucket mostly share a query.
    let prefixes: Vec<_> = ids.iter().map(prefix).collect();
    let mut candidates = BTreeMap::<Height, BTreeSet<i64>>::new();
    for chunk in prefixes.chunks(IDS_PER_QUERY) {
        for (prefix, height) in entries_of(pool, chunk).await? {
            candidates.entry(height).or_default().insert(prefix);
        }
    }
    Ok(candidates)
}

/// The history runs that may have entries of an account.
pub(super) async fn history_runs(
    pool: &Pool,
    address: &Address,
) -> Result<BTreeSet<Height>, StoreError> {
    let entries = entries_of(pool, &[address_prefix(address)]).await?;
    Ok(entries.into_iter().map(|(_, run)| run).collect())
}

/// The query is one statement, so it sees the runs either before a merge or after it.
async fn entries_of(pool: &Pool, sorted_prefixes: &[i64]) -> Result<Vec<Entry>, StoreError> {
    let prefixes = pool.given_ints();
    let shift = if pool.location().is_postgres() {
        "shift::integer"
    } else {
        "shift"
    };
    let sql = format!(
        "SELECT (SELECT entries FROM lookup WHERE run = wanted.run AND bucket = wanted.bucket)
         FROM (SELECT DISTINCT run, value >> {shift} AS bucket FROM lookup_runs, {prefixes})
         AS wanted"
    );
    let mut entries = Vec::new();
    for row in (pool.query(&sql, &[Value::Ints(sorted_prefixes.to_vec())])).await? {
        if let Some(bucket) = row.bytes(0)? {
            let bucket: Vec<Entry> = blob::open(bucket, "the lookup index")?;
            let is_wanted = |entry: &Entry| sorted_prefixes.binary_search(&entry.0).is_ok();
            entries.extend(bucket.into_iter().filter(is_wanted));
        }
    }
    Ok(entries)
}
