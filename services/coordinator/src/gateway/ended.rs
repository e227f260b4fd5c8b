//! Transfers that the gateway has lately seen to end, in outcomes that it passed on.

use std::collections::HashSet;

use parking_lot::Mutex;
use proxima_api::BlockOutcomes;
use proxima_ledger::TransferId;
use serde_json::value::RawValue;

const IDS_PER_GENERATION: usize = 8_192;
/// Reading more of a page would cost more than the requests that it saves.
const READ_BYTES_PER_PAGE: usize = 16 << 10;

/// Invariant: f+1 validators have said of each of these that it ended. Any other may have ended too.
#[derive(Default)]
pub struct Ended(Mutex<[HashSet<TransferId>; 2]>);

impl Ended {
    /// Takes blocks' outcomes that f+1 validators agree on.
    pub fn note(&self, blocks: &[Box<RawValue>]) {
        if blocks.iter().map(|block| block.get().len()).sum::<usize>() > READ_BYTES_PER_PAGE {
            return;
        }
        let read = |block: &RawValue| serde_json::from_str::<BlockOutcomes>(block.get()).ok();
        let [newer, older] = &mut *self.0.lock();
        for block in blocks.iter().filter_map(|block| read(block)) {
            if newer.len() >= IDS_PER_GENERATION {
                *older = std::mem::take(newer);
            }
            newer.extend(
                [block.settled, block.refunded, block.rejected]
                    .into_iter()
                    .flatten(),
            );
        }
    }

    pub fn contains(&self, id: &TransferId) -> bool {
        self.0.lock().iter().any(|ids| ids.contains(id))
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use proxima_ledger::{Height, Status};

    use super::*;

    fn id(number: u32) -> TransferId {
        let mut bytes = [0; 32];
        bytes[..4].copy_from_slice(&number.to_le_bytes());
        TransferId(bytes)
    }

    fn note(ended: &Ended, numbers: Range<u32>, status: Status) {
        let block = BlockOutcomes::new(Height(1), numbers.map(|number| (id(number), status)));
        ended.note(&[serde_json::value::to_raw_value(&block).unwrap()]);
    }

    #[test]
    fn every_final_status_counts_but_a_large_page_is_not_read() {
        let ended = &Ended::default();
        note(ended, 0..1, Status::Settled);
        note(ended, 1..2, Status::Refunded);
        note(ended, 2..3, Status::Rejected);
        note(ended, 3..4, Status::InFlight);
        note(ended, 4..1_000, Status::Settled);
        let known = (0..1_000).filter(|number| ended.contains(&id(*number)));
        assert_eq!(Vec::from_iter(known), [0, 1, 2]);
    }

    #[test]
    fn the_oldest_are_forgotten() {
        let ended = &Ended::default();
        for first in (0..20_000).step_by(200) {
            note(ended, first..first + 200, Status::Settled);
        }
        let oldest = (0..20_000).find(|number| ended.contains(&id(*number)));
        assert_eq!(oldest, Some(8_200));
    }
}
