//! Reads of the chain. Callers ask only for heights that are durable, so a gap is an error.

use std::ops::RangeInclusive;

use proxima_ledger::{Block, CertifiedBlock, CertifiedHeader, Height, Outcome, Status, TransferId};

use crate::{
    StoreError,
    pool::Pool,
    sql::{Row, Value},
};

/// The most blocks in one page, whatever the caller allows.
pub const MAX_PAGE_BLOCKS: usize = 1024;

/// The stored bytes of an id and its status.
pub(super) const OUTCOME_BYTES: u64 = 33;
/// What the version, the length and the checksum add to a block's stored outcomes.
pub(super) const OUTCOMES_FRAME_BYTES: u64 = 9;

/// The body of the final block in the current row of `chain`.
const OF_FINAL_BODY: &str = "FROM bodies WHERE height = chain.height AND hash = chain.hash";

/// The bytes of the values that are stored for the block in the current row of `chain`.
pub(super) const STORED_BLOCK_BYTES: &str = "length(header) + length(outcomes) + coalesce((
    SELECT length(body) FROM bodies WHERE height = chain.height AND hash = chain.hash), 0)";

/// What one block did.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BlockOutcomes {
    pub height: Height,
    /// The block's own transfers and inbound items together.
    pub items: u32,
    /// In the order of execution.
    pub outcomes: Vec<(TransferId, Status)>,
}

/// All that a proof of one of a block's outcomes is built from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ProofMaterial {
    pub header: CertifiedHeader,
    /// In the order of the leaves under the header's `outcomes` root.
    pub outcomes: Vec<(TransferId, Status)>,
}

pub(super) fn id_statuses(outcomes: &[Outcome]) -> Vec<(TransferId, Status)> {
    outcomes.iter().map(|each| (each.id, each.status)).collect()
}

/// The heights of a page that starts at `from`. Genesis is not a stored block.
pub(super) fn page_heights(from: Height, max_blocks: usize, tip: Height) -> RangeInclusive<u64> {
    let first = from.0.max(1);
    let count = max_blocks.clamp(1, MAX_PAGE_BLOCKS) as u64;
    first..=first.saturating_add(count - 1).min(tip.0)
}

/// How many of the leading sizes fit the budget. The first always does.
pub(super) fn fitting(sizes: impl IntoIterator<Item = u64>, budget: usize) -> usize {
    let mut total = 0_u64;
    let fits = |(index, size): &(usize, u64)| {
        total = total.saturating_add(*size);
        *index == 0 || total <= budget as u64
    };
    sizes.into_iter().enumerate().take_while(fits).count()
}

pub(super) async fn certified_blocks(
    pool: &Pool,
    heights: RangeInclusive<u64>,
    max_bytes: usize,
) -> Result<Vec<CertifiedBlock>, StoreError> {
    let size = format!("length(header) + coalesce((SELECT length(body) {OF_FINAL_BODY}), 0)");
    let columns = format!("header, (SELECT body {OF_FINAL_BODY})");
    let heights = shorten(pool, heights, &size, max_bytes).await?;
    let mut blocks = Vec::new();
    for (height, row) in heights.clone().zip(select(pool, &columns, heights).await?) {
        let CertifiedHeader {
            header,
            certificate,
        } = header_in(&row, Height(height))?;
        let block: Block = row.open(1, &format!("block {height}"))?;
        if block.header != header {
            return Err(misplaced(Height(height)));
        }
        blocks.push(CertifiedBlock { block, certificate });
    }
    Ok(blocks)
}

pub(super) async fn outcomes(
    pool: &Pool,
    heights: RangeInclusive<u64>,
    max_outcomes: usize,
) -> Result<Vec<BlockOutcomes>, StoreError> {
    let size = format!("(length(outcomes) - {OUTCOMES_FRAME_BYTES}) / {OUTCOME_BYTES}");
    let heights = shorten(pool, heights, &size, max_outcomes).await?;
    let rows = select(pool, "header, outcomes", heights.clone()).await?;
    let blocks = heights.map(Height).zip(rows).map(|(height, row)| {
        Ok(BlockOutcomes {
            height,
            items: header_in(&row, height)?.header.item_count(),
            outcomes: outcomes_in(&row, 1, height)?,
        })
    });
    blocks.collect()
}

pub(super) async fn header(pool: &Pool, height: Height) -> Result<CertifiedHeader, StoreError> {
    let rows = select(pool, "header", height.0..=height.0).await?;
    header_in(&rows[0], height)
}

pub(super) async fn proof_material(
    pool: &Pool,
    height: Height,
) -> Result<ProofMaterial, StoreError> {
    let rows = select(pool, "header, outcomes", height.0..=height.0).await?;
    Ok(ProofMaterial {
        header: header_in(&rows[0], height)?,
        outcomes: outcomes_in(&rows[0], 1, height)?,
    })
}

/// The leading heights whose sizes fit the budget. Neither database reads a blob for its length.
async fn shorten(
    pool: &Pool,
    heights: RangeInclusive<u64>,
    size: &str,
    budget: usize,
) -> Result<RangeInclusive<u64>, StoreError> {
    let first = *heights.start();
    if first >= *heights.end() {
        return Ok(heights);
    }
    let rows = select(pool, &format!("CAST({size} AS bigint)"), heights).await?;
    let sizes: Result<Vec<_>, _> = rows.iter().map(|row| row.count(0)).collect();
    Ok(first..=first + fitting(sizes?, budget) as u64 - 1)
}

/// Reads exactly one row for each height.
async fn select(
    pool: &Pool,
    columns: &str,
    heights: RangeInclusive<u64>,
) -> Result<Vec<Row>, StoreError> {
    if heights.is_empty() {
        return Ok(Vec::new());
    }
    let (first, last) = heights.into_inner();
    let sql = format!("SELECT {columns} FROM chain WHERE height BETWEEN $1 AND $2 ORDER BY height");
    let rows = pool.query(&sql, &[first, last].map(Value::count)).await?;
    if (rows.len() as u64).checked_sub(1) != Some(last - first) {
        let cause = format!("the chain has a gap within heights {first} to {last}");
        return Err(StoreError::Corrupt(cause));
    }
    Ok(rows)
}

fn header_in(row: &Row, height: Height) -> Result<CertifiedHeader, StoreError> {
    let certified: CertifiedHeader = row.open(0, &format!("the header of block {height}"))?;
    if certified.header.height != height {
        return Err(misplaced(height));
    }
    Ok(certified)
}

fn outcomes_in(
    row: &Row,
    column: usize,
    height: Height,
) -> Result<Vec<(TransferId, Status)>, StoreError> {
    row.open(column, &format!("the outcomes of block {height}"))
}

fn misplaced(height: Height) -> StoreError {
    StoreError::Corrupt(format!(
        "another block is stored in place of block {height}"
    ))
}
