//! The paper's books: the price of each logical cross-shard step, as if it were sent alone.
//!
//! This file holds prices only. Nodes apply them to items that really crossed, at the moment they
//! did, and nothing here knows a workload's parameters.

use crate::{BatchNumber, Item, Lane, Mode};

/// Where a message travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    /// Between shards. The coordinator counts these.
    Cross,
    /// Within the receiving shard. Each of its validators counts its own.
    Intra,
}

impl Scope {
    pub fn as_str(self) -> &'static str {
        match self {
            Scope::Cross => "cross",
            Scope::Intra => "intra",
        }
    }
}

/// A kind of logical step, with its price.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Step {
    pub mode: Mode,
    pub kind: &'static str,
    pub scope: Scope,
    pub messages: u64,
    pub bytes_per_message: u64,
}

const fn cross(mode: Mode, kind: &'static str, messages: u64, bytes_per_message: u64) -> Step {
    Step {
        mode,
        kind,
        scope: Scope::Cross,
        messages,
        bytes_per_message,
    }
}

const fn intra(mode: Mode, kind: &'static str, messages: u64, bytes_per_message: u64) -> Step {
    Step {
        mode,
        kind,
        scope: Scope::Intra,
        messages,
        bytes_per_message,
    }
}

const DIGESTS: Step = cross(Mode::Digest, "digest", 2, 89);

/// Every step that can be counted.
pub const STEPS: [Step; 17] = [
    cross(Mode::TwoPhase, "prepare", 1, 64),
    cross(Mode::TwoPhase, "vote", 1, 64),
    cross(Mode::TwoPhase, "commit", 1, 64),
    cross(Mode::TwoPhase, "abort", 1, 64),
    cross(Mode::TwoPhase, "ack", 1, 64),
    intra(Mode::TwoPhase, "prepare", 2, 96),
    intra(Mode::TwoPhase, "commit", 2, 96),
    intra(Mode::TwoPhase, "abort", 2, 96),
    cross(Mode::Receipt, "receipt", 1, 128),
    cross(Mode::Receipt, "refund", 1, 128),
    intra(Mode::Receipt, "receipt", 1, 128),
    intra(Mode::Receipt, "refund", 1, 128),
    DIGESTS,
    cross(Mode::Digest, "conflict", 1, 200),
    cross(Mode::Digest, "refund", 1, 128),
    intra(Mode::Digest, "conflict", 1, 200),
    intra(Mode::Digest, "refund", 1, 128),
];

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

/// Prices the items of a batch that travelled in full.
pub fn price_items(scope: Scope, items: impl IntoIterator<Item = Item>) -> Vec<Entry> {
    entries(
        scope,
        items.into_iter().map(|item| match item {
            Item::Credit(_) => (Mode::Receipt, "receipt", 1),
            Item::Refund(transfer) => (transfer.mode, "refund", 1),
            Item::Prepare(_) => (Mode::TwoPhase, "prepare", 1),
            Item::Vote { .. } => (Mode::TwoPhase, "vote", 1),
            Item::Commit(_) => (Mode::TwoPhase, "commit", 1),
            Item::Abort(_) => (Mode::TwoPhase, "abort", 1),
            Item::Ack(_) => (Mode::TwoPhase, "ack", 1),
        }),
    )
}

/// Prices one digest batch, of which the destination's pool lacked `conflicts` items.
pub fn price_digest_batch(scope: Scope, conflicts: u32) -> Vec<Entry> {
    entries(
        scope,
        [
            (Mode::Digest, DIGESTS.kind, 1),
            (Mode::Digest, "conflict", conflicts.into()),
        ],
    )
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
