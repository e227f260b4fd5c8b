//! Compares what nodes counted in the paper's books with the paper's formulas.

use std::collections::{BTreeMap, BTreeSet};

use proxima_ledger::{
    Chain, ExecutedBlock, Item, Mode, TransferId,
    books::{Entry, Exchange},
};

use super::Violation;

/// The message counts of the paper's books, as nodes reported them and as the formulas give them.
#[derive(Default)]
pub struct PaperBooks {
    /// The digest transfers that were submitted without a hint.
    pub unhinted: BTreeSet<TransferId>,
    /// Messages by mode, as validators counted them.
    counted: BTreeMap<Mode, u64>,
    /// Messages by mode, by formula from what the source shards emitted.
    expected: BTreeMap<Mode, u64>,
}

impl PaperBooks {
    pub(super) fn count(&mut self, entries: &[Entry]) {
        add(&mut self.counted, entries);
    }

    pub(super) fn note_block(&mut self, chain: &Chain, block: &ExecutedBlock) {
        for batch in &block.outbound {
            let lane = batch.commitment.lane;
            let size = chain
                .committee(lane.destination)
                .map_or(0, |each| each.size()) as u64;
            let mut expect = |mode, messages| {
                if messages > 0 {
                    *self.expected.entry(mode).or_default() += messages;
                }
            };
            expect(lane.mode, batch_messages(lane.mode));
            for item in batch.items.iter() {
                let is_hinted = !self.unhinted.contains(&item.transfer_id());
                match item.item() {
                    Item::Prepare(transfer) | Item::Credit(transfer) => {
                        expect(
                            transfer.mode,
                            transfer_messages(transfer.mode, is_hinted, size),
                        );
                    }
                    Item::Refund(transfer) => expect(transfer.mode, 1 + size),
                    // The price of a prepare covers the rest of its two-phase commit.
                    Item::Vote { .. } | Item::Commit(_) | Item::Abort(_) | Item::Ack(_) => {}
                }
            }
        }
    }

    /// For a run without faults, once every batch is in the coordinators' `log`.
    pub fn check<'a>(&self, log: impl Iterator<Item = &'a Exchange>) -> Result<(), Violation> {
        let (mut counted, expected) = (self.counted.clone(), &self.expected);
        for row in log {
            add(&mut counted, &row.entries);
        }
        if counted != *expected {
            let difference = format!("nodes counted {counted:?}, the formulas give {expected:?}");
            return Err(Violation::Books(difference));
        }
        Ok(())
    }
}

/// What a batch costs, apart from its items.
fn batch_messages(mode: Mode) -> u64 {
    match mode {
        Mode::Digest => 2,
        Mode::TwoPhase | Mode::Receipt => 0,
    }
}

/// What a transfer costs on its way to a shard of `size` validators, apart from any refund.
fn transfer_messages(mode: Mode, is_hinted: bool, size: u64) -> u64 {
    match mode {
        Mode::TwoPhase => 4 + 4 * size,
        Mode::Digest if is_hinted => 0,
        Mode::Digest | Mode::Receipt => 1 + size,
    }
}

fn add(totals: &mut BTreeMap<Mode, u64>, entries: &[Entry]) {
    for entry in entries {
        *totals.entry(entry.step.mode).or_default() += entry.messages();
    }
}
