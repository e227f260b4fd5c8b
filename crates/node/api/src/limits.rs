//! The size of everything that crosses the HTTP API.

const MIB: usize = 1024 * 1024;

/// A request's body.
pub const MAX_BODY_BYTES: usize = 8 * MIB;
/// The transfers in one array.
pub const MAX_TRANSFERS_PER_REQUEST: usize = 10_000;
/// An error's message, which may quote the caller's input.
pub const MAX_MESSAGE_CHARS: usize = 400;
/// What a node puts in `Retry-After`.
pub(crate) const RETRY_AFTER_SECONDS: u64 = 1;

pub(crate) const DEFAULT_HISTORY_ENTRIES: u32 = 50;
pub const MAX_HISTORY_ENTRIES: u32 = 1_000;

/// The blocks in one page of blocks or of outcomes.
pub const MAX_PAGE_BLOCKS: u32 = 256;
/// A page of blocks ends with the block that takes it past this size.
pub const BLOCK_PAGE_BYTES: usize = 4 * MIB;
/// A page of outcomes ends with the block that takes it past this many ids.
pub const OUTCOME_PAGE_IDS: usize = 50_000;
/// The longest that a node holds a poll for outcomes.
pub const MAX_WAIT_MS: u64 = 10_000;

/// The most that a client reads of any answer. The largest block fits, also as JSON.
pub const MAX_RESPONSE_BYTES: usize = 64 * MIB;
