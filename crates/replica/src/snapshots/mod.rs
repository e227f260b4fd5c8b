//! Snapshots, state sync and pruning.
//!
//! They have events and actions of their own, and stay off until a shell that performs those calls
//! [`Replica::keep_snapshots`].

mod asked_intervals;
mod draft;
mod fetching;
mod interface;
mod making;
mod serving;
mod undelivered;
mod upkeep;

use std::collections::BTreeMap;

pub use interface::{
    SnapshotAction, SnapshotEvent, SnapshotJob, SnapshotMessage, SnapshotPolicy, SnapshotStatus,
};
use proxima_consensus::Recipients;
use proxima_ledger::{
    Height, Millis, ValidatorIndex,
    snapshot::{StoredSnapshots, VerifiedManifest},
};

use self::{fetching::StateSync, making::Making, serving::Leases, upkeep::Upkeep};
use crate::{Action, Replica, Sender, allowances::MESSAGE_US};

/// All that a replica keeps in memory about snapshots.
#[derive(Default)]
pub struct Snapshots {
    /// `None` while they are off.
    policy: Option<SnapshotPolicy>,
    actions: Vec<SnapshotAction>,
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

    fn send(&mut self, to: ValidatorIndex, message: SnapshotMessage) {
        let to = Recipients::one(to);
        self.actions.push(SnapshotAction::Send { to, message });
    }
}

impl Replica {
    /// Turns snapshots on, before the first event. From then on the shell must call
    /// [`Replica::take_snapshot_actions`] after each call that gives actions.
    pub fn keep_snapshots(&mut self, policy: SnapshotPolicy, stored: StoredSnapshots) {
        let held = stored.held.into_iter().map(|each| (each.height(), each));
        self.snapshots = Snapshots {
            policy: Some(policy),
            held: held.collect(),
            oldest_block: stored.oldest_block,
            ..Snapshots::default()
        };
        self.resume_state_sync(stored.unfinished);
        self.snapshots.upkeep.look_for_leftovers();
        if self.state.height() > self.snapshots.newest_height() {
            self.snapshots.making.outdated_at = Some(self.now);
        }
        // Even if the store has a snapshot of this height, only a new one shows that the state that
        // was loaded is the same.
        if self.state.height() > Height(0) {
            self.await_idleness();
        }
    }

    /// [`Replica::handle`], for an event about snapshots.
    pub fn handle_snapshot(&mut self, now: Millis, event: SnapshotEvent) -> Vec<Action> {
        self.now = now;
        match event {
            SnapshotEvent::Peer { from, message } => self.on_snapshot_message(from, message),
            SnapshotEvent::Built(built) => self.on_built(*built),
            SnapshotEvent::Written => self.on_snapshot_written(),
            SnapshotEvent::Backfilled { oldest_block } => {
                self.snapshots.oldest_block = oldest_block
            }
            SnapshotEvent::OverBudget { keep_from } => self.snapshots.upkeep.make_room(keep_from),
        }
        self.settle()
    }

    pub fn take_snapshot_actions(&mut self) -> Vec<SnapshotAction> {
        let actions = std::mem::take(&mut self.snapshots.actions);
        match &mut self.conduct {
            Some(conduct) => conduct.rewrite_snapshot_actions(actions),
            None => actions,
        }
    }

    /// The snapshots that its store holds, oldest first.
    pub fn held_snapshots(&self) -> Vec<VerifiedManifest> {
        self.snapshots.held.values().cloned().collect()
    }

    pub fn snapshot_status(&self) -> SnapshotStatus {
        let snapshots = &self.snapshots;
        SnapshotStatus {
            height: snapshots.newest_height(),
            age_ms: (snapshots.making.outdated_at).map_or(0, |then| self.now.since(then)),
            interval_blocks: self.snapshot_interval(0).unwrap_or(0),
            missing_chunks: snapshots.sync.missing_chunks(),
        }
    }

    pub(crate) fn tend_snapshots(&mut self) {
        if self.snapshots.policy.is_some() {
            self.continue_making();
            self.snapshots.leases.expire(self.now);
            self.continue_state_sync();
            self.begin_snapshot_write();
        }
    }

    fn on_snapshot_message(&mut self, from: ValidatorIndex, message: SnapshotMessage) {
        let sender = Sender::Peer(from);
        if self.snapshots.policy.is_none()
            || from == self.seat.index
            || !self.seat.committee.contains(from)
            || !self.allowances.admit_message(self.now, sender, MESSAGE_US)
            || self.allowances.is_muted(self.now, sender)
        {
            return;
        }
        self.block_sync.hear_peer(self.now);
        match message {
            SnapshotMessage::Share {
                statement,
                signature,
            } => self.on_share(from, statement, signature),
            SnapshotMessage::Certificate(certificate) => {
                self.on_snapshot_certificate(from, certificate);
            }
            SnapshotMessage::Offer {
                manifest,
                oldest_block,
            } => self.on_snapshot_offer(from, *manifest, oldest_block),
            SnapshotMessage::GetOffer(least) => self.on_get_offer(from, least),
            SnapshotMessage::GetChunk { height, index } => self.on_get_chunk(from, height, index),
            SnapshotMessage::Chunk {
                height,
                index,
                chunk,
            } => self.on_chunk(from, height, index, chunk),
            SnapshotMessage::Lacks(height) => self.snapshots.sync.note_lack(from, height),
            SnapshotMessage::GetBatches { height, firsts } => {
                self.on_get_batches(from, height, &firsts);
            }
            SnapshotMessage::Batches { delivered, batches } => {
                self.on_undelivered(from, delivered, batches);
            }
        }
    }
}
