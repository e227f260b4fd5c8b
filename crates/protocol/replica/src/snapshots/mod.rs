//! Snapshots, state sync and pruning.

mod asked_intervals;
mod divergence;
mod draft;
mod fetching;
mod making;
mod serving;
mod undelivered;
mod upkeep;

use std::collections::BTreeMap;

use proxima_ledger::{
    Height, Millis, State, ValidatorIndex,
    snapshot::{StoredSnapshots, VerifiedManifest},
};

pub use self::{fetching::Installed, serving::page_of_batches};
use self::{fetching::StateSync, making::Making, serving::Leases, upkeep::Upkeep};
use crate::{
    SnapshotMessage, SnapshotPolicy, SnapshotStatus, context::Context, head::Head, lanes::Outbox,
};

/// What snapshots read of the other parts.
#[derive(Clone, Copy)]
pub struct Facts<'a> {
    pub head: &'a Head,
    pub outbox: &'a Outbox,
    pub is_caught_up: bool,
    /// Whether the start still waits for peers' answers, so that nothing may be written.
    pub is_probing: bool,
    /// How long an answer may take before it is worth asking again.
    pub resend_ms: u64,
}

/// All that a replica keeps in memory about snapshots.
#[derive(Default)]
pub struct Snapshots {
    /// `None` while they are off.
    policy: Option<SnapshotPolicy>,
    /// The height at which the state proved not to be a quorum's, until a quorum's replaces it.
    diverged_at: Option<Height>,
    /// Those that are certified, whole and durable.
    held: BTreeMap<Height, VerifiedManifest>,
    oldest_block: Height,
    making: Making,
    leases: Leases,
    sync: StateSync,
    upkeep: Upkeep,
}

impl Snapshots {
    pub fn next_deadline(&self) -> Option<Millis> {
        let deadlines = [
            self.making.next_deadline(),
            self.leases.next_deadline(),
            self.sync.next_deadline(),
        ];
        deadlines.into_iter().flatten().min()
    }

    fn newest_height(&self) -> Height {
        self.held.keys().next_back().copied().unwrap_or_default()
    }

    /// The certified snapshot of a height, whether or not it is durable yet.
    fn certified(&self, height: Height) -> Option<&VerifiedManifest> {
        (self.held.get(&height)).or_else(|| self.upkeep.unsaved(height))
    }

    fn window_blocks(&self) -> Option<u64> {
        self.policy?.retention.window_blocks()
    }

    /// Turns snapshots on, and goes on from what the store holds.
    pub fn turn_on(
        &mut self,
        cx: &Context,
        facts: Facts,
        policy: SnapshotPolicy,
        stored: StoredSnapshots,
    ) {
        let held = stored.held.into_iter().map(|each| (each.height(), each));
        *self = Self {
            policy: Some(policy),
            held: held.collect(),
            oldest_block: stored.oldest_block,
            ..Self::default()
        };
        self.resume_state_sync(facts, stored.unfinished);
        self.upkeep.look_for_leftovers();
        if facts.head.state.height() > self.newest_height() {
            self.making.outdated_at = Some(cx.now);
        }
        // Even if the store has a snapshot of this height, only a new one shows that the state that
        // was loaded is the same.
        if facts.head.state.height() > Height(0) {
            self.await_idleness(cx, facts);
        }
    }

    /// The snapshots that its store holds, oldest first.
    pub fn held(&self) -> Vec<VerifiedManifest> {
        self.held.values().cloned().collect()
    }

    pub fn status(&self, now: Millis, state: &State) -> SnapshotStatus {
        SnapshotStatus {
            height: self.newest_height(),
            age_ms: (self.making.outdated_at).map_or(0, |then| now.since(then)),
            interval_blocks: self.snapshot_interval(state, 0).unwrap_or(0),
            missing_chunks: self.sync.missing_chunks(),
        }
    }

    /// An archive has fetched older blocks, from this one on.
    pub fn note_backfilled(&mut self, oldest_block: Height) {
        // A pruning that has yet to end was asked for later, and overrules it.
        if !self.upkeep.is_pruning() {
            self.oldest_block = oldest_block;
        }
    }

    /// A validator with a budget and no window is an archive for as long as it has room.
    pub fn is_incomplete_archive(&self) -> bool {
        self.window_blocks().is_none() && self.oldest_block > Height(1)
    }

    /// The store nears its budget of bytes, and only the blocks from this one on fit.
    pub fn make_room(&mut self, keep_from: Height) {
        self.upkeep.make_room(keep_from);
    }

    pub fn tend(&mut self, cx: &mut Context, facts: Facts) {
        if self.policy.is_some() {
            self.continue_making(cx, facts);
            self.leases.expire(cx.now);
            self.continue_state_sync(cx, facts);
        }
    }

    /// Gives the height of a snapshot that the message offers, if it is taken up.
    pub fn on_message(
        &mut self,
        cx: &mut Context,
        facts: Facts,
        from: ValidatorIndex,
        message: SnapshotMessage,
    ) -> Option<Height> {
        self.policy?;
        match message {
            SnapshotMessage::Share {
                statement,
                signature,
            } => self.on_share(cx, facts, from, statement, signature),
            SnapshotMessage::Certificate(certificate) => {
                self.on_snapshot_certificate(cx, from, certificate);
            }
            SnapshotMessage::Offer {
                manifest,
                oldest_block,
            } => return self.on_snapshot_offer(cx, facts, from, *manifest, oldest_block),
            SnapshotMessage::GetOffer(least) => self.on_get_offer(cx, from, least),
            SnapshotMessage::GetChunk { height, index } => {
                self.on_get_chunk(cx, from, height, index)
            }
            SnapshotMessage::Chunk {
                height,
                index,
                chunk,
            } => self.on_chunk(cx, from, height, index, chunk),
            SnapshotMessage::Lacks(height) => self.sync.note_lack(from, height),
            SnapshotMessage::GetBatches { height, firsts } => {
                self.on_get_batches(cx, facts, from, height, &firsts);
            }
            SnapshotMessage::Batches { delivered, batches } => {
                self.on_undelivered(cx, from, delivered, batches);
            }
        }
        None
    }
}
