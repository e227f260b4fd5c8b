//! The paper's books: the price of each logical cross-shard step, as if it were sent alone.
//!
//! The prices are in each mode's row. Nodes apply them to items that really crossed, at the moment
//! they did, and nothing here knows a workload's parameters.

pub use crate::price::Scope;
use crate::{BatchNumber, Item, Lane, Mode};

/// A kind of logical step, with its price.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Step {
    pub mode: Mode,
    pub kind: &'static str,
    pub scope: Scope,
    pub messages: u64,
    pub bytes_per_message: u64,
}

/// The step at `index`, counting through one mode's prices after another's.
const fn nth_step(mut index: usize) -> Option<Step> {
    let mut modes = Mode::ALL.as_slice();
    while let [mode, later @ ..] = modes {
        let prices = mode.rules().prices;
        if index < prices.len() {
            let price = &prices[index];
            return Some(Step {
                mode: *mode,
                kind: price.kind,
                scope: price.scope,
                messages: price.messages,
                bytes_per_message: price.bytes_per_message,
            });
        }
        (index, modes) = (index - prices.len(), later);
    }
    None
}

const STEP_COUNT: usize = {
    let mut count = 0;
    while nth_step(count).is_some() {
        count += 1;
    }
    count
};

/// Every step that can be counted, gathered from the modes' rows.
pub const STEPS: [Step; STEP_COUNT] = {
    let mut steps = [nth_step(0).expect("a mode has a price"); STEP_COUNT];
    let mut index = 0;
    while let Some(step) = nth_step(index) {
        steps[index] = step;
        index += 1;
    }
    steps
};

/// A step that happened some number of times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    pub step: Step,
    pub times: u64,
}

impl Entry {
    pub fn messages(&self) -> u64 {
        self.times * self.step.messages
    }

    pub fn bytes(&self) -> u64 {
        self.messages() * self.step.bytes_per_message
    }
}

/// Prices the items of a batch that travelled in full on a lane of this mode.
pub fn price_full_batch(
    scope: Scope,
    mode: Mode,
    items: impl IntoIterator<Item = Item>,
) -> Vec<Entry> {
    entries(scope, items.into_iter().map(|item| step_of(item, mode)))
}

/// Prices one batch of a hinted mode, of which the destination's hints lacked `conflicts` items.
pub fn price_rebuilt_batch(scope: Scope, mode: Mode, conflicts: u32) -> Vec<Entry> {
    let events = [(mode, "digest", 1), (mode, "conflict", conflicts.into())];
    entries(scope, events)
}

/// The step that an item is, once. A refund is charged to its transfer's mode, not its lane's.
fn step_of(item: Item, lane_mode: Mode) -> (Mode, &'static str, u64) {
    let (mode, kind) = match item {
        Item::Credit(_) => (lane_mode, "receipt"),
        Item::Refund(transfer) => (transfer.mode, "refund"),
        Item::Prepare(_) => (lane_mode, "prepare"),
        Item::Vote { .. } => (lane_mode, "vote"),
        Item::Commit(_) => (lane_mode, "commit"),
        Item::Abort(_) => (lane_mode, "abort"),
        Item::Ack(_) => (lane_mode, "ack"),
    };
    (mode, kind, 1)
}

/// Events that have no step in this scope are free: the paper does not charge the source for
/// ordering votes and acks.
fn entries(
    scope: Scope,
    events: impl IntoIterator<Item = (Mode, &'static str, u64)>,
) -> Vec<Entry> {
    let steps = STEPS.into_iter().filter(|step| step.scope == scope);
    let mut entries: Vec<_> = steps.map(|step| Entry { step, times: 0 }).collect();
    for (mode, kind, times) in events {
        let entry = entries
            .iter_mut()
            .find(|each| each.step.mode == mode && each.step.kind == kind);
        if let Some(entry) = entry {
            entry.times += times;
        }
    }
    entries.retain(|entry| entry.times > 0);
    entries
}

/// A batch that a coordinator carried and its destination applied: one row of the shared log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Exchange {
    pub lane: Lane,
    pub number: BatchNumber,
    pub items: u32,
    /// The items that had to travel although the lane is a digest lane.
    pub conflicts: u32,
    /// To be counted by the replica that inserts the row, and by no other.
    pub entries: Vec<Entry>,
}
