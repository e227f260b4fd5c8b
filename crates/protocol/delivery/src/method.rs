//! What a delivery method implements.

use proxima_digest::{Id, Need, SetCommitment, Supply};
use proxima_ledger::{Item, LaneItem};

use crate::RecentConflicts;

/// What both ends know of a batch, from its source's certified header.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Batch {
    /// Its count, digest and Merkle root.
    pub(crate) commitment: SetCommitment,
    /// From the block's hash, so nobody knew it while the transfers were being made.
    pub(crate) salt: u64,
}

/// What a source expects of its destination's hints. It never knows which hints were sent.
#[derive(Clone, Copy, Debug)]
pub struct Forecast<'a> {
    /// About how many of them are not in the batch.
    pub strangers: usize,
    /// How many the lane's latest batches lacked.
    pub conflicts: &'a RecentConflicts,
}

/// A delivery method. It keeps no state, so any source validator can take over a delivery.
pub(crate) trait Method: Sync {
    /// In flags, settings, metric labels and reports. Offers carry it too, so it must not change.
    fn name(&self) -> &'static str;

    /// One line for `--help`.
    fn summary(&self) -> &'static str;

    /// At the source: describes the batch, whose items are in ascending order of id.
    fn offer(&self, batch: Batch, items: &[LaneItem], forecast: Forecast) -> Vec<u8>;

    /// Whether its offers depend on [`Forecast::conflicts`]. The coordinator then reports every
    /// batch's conflicts to the source, and not only those that it needs supplied.
    fn uses_feedback(&self) -> bool {
        false
    }

    /// At the coordinator and the destination: reads an offer, which a liar may have written.
    /// `None` if it is malformed.
    fn read(&self, batch: Batch, offer: &[u8]) -> Option<Box<dyn Sketch>>;

    /// At the source: answers a coordinator whose guess fell short.
    fn supply(&self, batch: Batch, items: &[LaneItem], need: &Need) -> Supply<LaneItem> {
        proxima_digest::supply(items, &batch.commitment, need)
    }
}

/// An offer's description of a batch, once it has been read.
pub(crate) trait Sketch: Send {
    /// Whether an item may be in the batch. It must be true of every item that is, and of fewer
    /// than one in a hundred others.
    fn names(&self, id: &Id) -> bool;

    /// At the destination: the items that the offer itself yields, given the hints that it names in
    /// ascending order of id. A method that sends no items has none.
    fn rebuild(&self, _named_hints: &[&LaneItem]) -> Vec<Item> {
        Vec::new()
    }
}
