//! A row for each transfer and each block of a run, for `--records`.

use std::time::Duration;

use proxima_ledger::{Height, ShardId, TransferId};

use crate::plan::MAX_RECORDS;

#[derive(Clone, Debug, Default)]
pub(crate) struct Records {
    pub transfers: Vec<TransferRecord>,
    pub blocks: Vec<BlockRecord>,
    /// Whether rows past [`MAX_RECORDS`] were left out.
    pub is_cut_short: bool,
}

/// Of a transfer through a broker, the last leg, with the time at which the first was scheduled.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TransferRecord {
    pub id: TransferId,
    pub from_shard: ShardId,
    pub to_shard: ShardId,
    pub amount: u64,
    pub hint: bool,
    pub status: &'static str,
    pub scheduled: Duration,
    pub accepted: Option<Duration>,
    pub ended: Option<Duration>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct BlockRecord {
    pub shard: ShardId,
    pub height: Height,
    /// When the load heard of it.
    pub seen: Duration,
    pub items: u32,
    pub settled: usize,
}

impl Records {
    pub(super) fn add_transfer(&mut self, record: TransferRecord) {
        self.is_cut_short |= !push_within_limit(&mut self.transfers, record);
    }

    pub(super) fn add_block(&mut self, record: BlockRecord) {
        self.is_cut_short |= !push_within_limit(&mut self.blocks, record);
    }
}

fn push_within_limit<T>(rows: &mut Vec<T>, row: T) -> bool {
    let has_room = rows.len() < MAX_RECORDS;
    rows.extend(has_room.then_some(row));
    has_room
}
