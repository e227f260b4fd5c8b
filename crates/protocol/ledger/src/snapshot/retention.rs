//! How much of its chain a validator keeps, and at which heights it makes snapshots.

use std::{fmt, num::NonZeroU64, str::FromStr};

use super::CHUNK_ENTRIES;

/// The most blocks between snapshots of a small state, unless an operator chooses.
const USUAL_INTERVAL_BLOCKS: u64 = 1_024;
/// The fewest, however large the blocks or short the window.
const LEAST_INTERVAL_BLOCKS: u64 = 16;
/// A large state gets this many blocks for each chunk.
const BLOCKS_PER_CHUNK: u64 = 16;
/// Under load a snapshot comes after about this many items, which bounds the replay after it.
const ITEMS_PER_SNAPSHOT: u64 = 1 << 16;
/// An entry costs a snapshot about a tenth of what an item costs a block, so snapshots take 1%.
const ITEMS_PER_ENTRY: u64 = 8;
/// About what a store takes for a block, and for each of its items.
const BLOCK_BYTES: u64 = 4_096;
const ITEM_BYTES: u64 = 300;
/// The blocks after the newest snapshot cannot be pruned, so they may take only this part of a budget.
const SNAPSHOTS_PER_BUDGET: u64 = 8;

/// An empty store on Postgres takes half of this.
const LEAST_BUDGET_BYTES: u64 = 1 << 20;
/// The units of a budget. It is shown in the first that divides it.
const BYTE_UNITS: [(&str, u64); 7] = [
    ("TiB", 1 << 40),
    ("GiB", 1 << 30),
    ("MiB", 1 << 20),
    ("TB", 1_000_000_000_000),
    ("GB", 1_000_000_000),
    ("MB", 1_000_000),
    ("", 1),
];

/// The value of `--retain-blocks`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RetainBlocks {
    All,
    Newest(NonZeroU64),
}

impl FromStr for RetainBlocks {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.eq_ignore_ascii_case("all") {
            return Ok(Self::All);
        }
        let count = text.parse::<u32>().ok().map(u64::from);
        (count.and_then(NonZeroU64::new).map(Self::Newest))
            .ok_or("expected a number of blocks from 1 to 4294967295, or all")
    }
}

impl fmt::Display for RetainBlocks {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::All => formatter.pad("all"),
            Self::Newest(count) => count.fmt(formatter),
        }
    }
}

/// The value of `--retain-bytes`: the most that one store may take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RetainBytes(u64);

impl RetainBytes {
    /// Rounds down to whole MiB, and up to the least budget.
    pub fn about(bytes: u64) -> Self {
        Self((bytes >> 20 << 20).max(LEAST_BUDGET_BYTES))
    }
}

impl FromStr for RetainBytes {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let in_unit = |(unit, bytes): &(&str, u64)| {
            let count: u64 = text.strip_suffix(unit)?.trim_end().parse().ok()?;
            count.checked_mul(*bytes)
        };
        (BYTE_UNITS.iter().find_map(in_unit))
            .filter(|bytes| *bytes >= LEAST_BUDGET_BYTES)
            .map(Self)
            .ok_or("expected a whole size of at least 1MiB, such as 500MiB, 2GiB or 10GB")
    }
}

impl fmt::Display for RetainBytes {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let divisor = BYTE_UNITS.iter().find(|it| self.0.is_multiple_of(it.1));
        let (unit, bytes) = divisor.unwrap_or(&("", 1));
        write!(formatter, "{}{unit}", self.0 / bytes)
    }
}

/// The value of `--snapshot-blocks`. It is a power of two, so validators that were given different
/// values still sign at the same heights now and then.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SnapshotBlocks(u32);

impl SnapshotBlocks {
    pub fn new(blocks: u32) -> Option<Self> {
        blocks.is_power_of_two().then_some(Self(blocks))
    }
}

impl From<SnapshotBlocks> for u64 {
    fn from(blocks: SnapshotBlocks) -> Self {
        blocks.0.into()
    }
}

impl FromStr for SnapshotBlocks {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        (text.parse().ok().and_then(Self::new))
            .ok_or("expected a power of two, such as 16, 128 or 1024")
    }
}

impl fmt::Display for SnapshotBlocks {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

/// An operator's choices. With none, every block is kept, and snapshots follow the load.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Retention {
    pub retain_blocks: Option<RetainBlocks>,
    pub retain_bytes: Option<RetainBytes>,
    pub snapshot_blocks: Option<SnapshotBlocks>,
}

impl Retention {
    pub fn new(
        retain_blocks: Option<RetainBlocks>,
        snapshot_blocks: Option<SnapshotBlocks>,
    ) -> Self {
        Self {
            retain_blocks,
            retain_bytes: None,
            snapshot_blocks,
        }
    }

    #[must_use]
    pub fn with_bytes(self, retain_bytes: Option<RetainBytes>) -> Self {
        Self {
            retain_bytes,
            ..self
        }
    }

    /// These choices, and those of `earlier` where there are none. `all` ends an earlier budget, and a
    /// budget ends an earlier `all`.
    #[must_use]
    pub fn or(self, earlier: Self) -> Self {
        let earlier_blocks = (earlier.retain_blocks)
            .filter(|blocks| *blocks != RetainBlocks::All || self.retain_bytes.is_none());
        let earlier_bytes = earlier.retain_bytes.filter(|_| !self.keeps_all());
        Self {
            retain_blocks: self.retain_blocks.or(earlier_blocks),
            retain_bytes: self.retain_bytes.or(earlier_bytes),
            snapshot_blocks: self.snapshot_blocks.or(earlier.snapshot_blocks),
        }
    }

    fn keeps_all(&self) -> bool {
        self.retain_blocks == Some(RetainBlocks::All)
    }

    /// The most that the store may take. `all` overrules it, so that one word makes an archive.
    pub fn budget_bytes(&self) -> Option<u64> {
        Some(self.retain_bytes.filter(|_| !self.keeps_all())?.0)
    }

    /// The most blocks that are kept.
    pub fn window_blocks(&self) -> Option<u64> {
        match self.retain_blocks? {
            RetainBlocks::All => None,
            RetainBlocks::Newest(count) => Some(count.get()),
        }
    }

    /// A block of so many `items` is followed by a snapshot if this divides its height. It depends
    /// on the chain alone, so validators agree on it.
    pub fn interval_blocks(&self, state_entries: u64, items: u64) -> u64 {
        let chunks = state_entries.div_ceil(CHUNK_ENTRIES.into());
        let chosen = self.snapshot_blocks.map(u64::from);
        let interval = chosen.unwrap_or_else(|| {
            let usual = USUAL_INTERVAL_BLOCKS.max(BLOCKS_PER_CHUNK * chunks);
            let for_load = ITEMS_PER_SNAPSHOT.max(ITEMS_PER_ENTRY * state_entries) / items.max(1);
            let for_window = self.window_blocks().map_or(usual, |window| window / 2);
            let for_budget = self.budget_bytes().map_or(usual, |bytes| {
                bytes / SNAPSHOTS_PER_BUDGET / (BLOCK_BYTES + ITEM_BYTES * items)
            });
            let least = usual.min(for_load).min(for_window);
            1 << (least.max(LEAST_INTERVAL_BLOCKS).min(for_budget.max(1))).ilog2()
        });
        // With more than a chunk to make for each block, snapshots would crowd the blocks out.
        interval.max(chunks.next_power_of_two())
    }
}
