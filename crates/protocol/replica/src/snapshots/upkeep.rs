//! Decides what the store does next about snapshots: save one, discard one, or prune blocks.
//!
//! Invariant: blocks are pruned only below a snapshot that is certified, whole and durable. The
//! outbox is never pruned.

use std::collections::{BTreeSet, VecDeque};

use proxima_ledger::{
    Height,
    snapshot::{SnapshotWrite, VerifiedManifest},
};

use super::{Facts, Snapshots, draft::Draft, fetching::Installed};
use crate::{Action, WriteNumber, context::Context};

/// The newest snapshots that are kept. The second lets a reader finish while a new one appears.
const NEWEST_KEPT: usize = 2;
/// Blocks are pruned an eighth of a window at a time, within these bounds.
const STEP_BLOCKS: (u64, u64) = (4, 64);
/// The most blocks in one write, when many are due.
const MAX_PRUNED_BLOCKS: u64 = 256;
/// A peer's state sync holds pruning back by at most this many blocks, or four intervals.
const LEASED_BLOCKS: u64 = 1_024;
/// Over a budget of bytes, it does so by at most this part of the blocks that fit.
const LEASES_PER_BUDGET: u64 = 16;

/// The store's work on snapshots.
#[derive(Default)]
pub struct Upkeep {
    under_way: Option<SnapshotWrite>,
    /// The snapshot being saved and the newest after it. Each waits for a write that follows its block.
    unsaved: VecDeque<(Draft, WriteNumber)>,
    garbage: BTreeSet<Height>,
    has_just_pruned: bool,
    /// Whether the store may still have rows below its oldest block.
    has_leftovers: bool,
    /// The oldest block that fits the budget, until the others are pruned.
    keep_from: Option<Height>,
}

impl Upkeep {
    pub fn save(&mut self, draft: Draft, after: WriteNumber) {
        // Builds can end out of order, and a late one must not displace a newer snapshot.
        let waiting = self.unsaved.get(1);
        if waiting.is_some_and(|(it, _)| it.manifest.height() > draft.manifest.height()) {
            return;
        }
        self.unsaved.truncate(1);
        self.unsaved.push_back((draft, after));
    }

    pub fn unsaved(&self, height: Height) -> Option<&VerifiedManifest> {
        let mut manifests = self.unsaved.iter().map(|(draft, _)| &draft.manifest);
        manifests.find(|manifest| manifest.height() == height)
    }

    pub fn is_idle(&self) -> bool {
        self.under_way.is_none()
    }

    pub fn is_pruning(&self) -> bool {
        matches!(self.under_way, Some(SnapshotWrite::Prune { .. }))
    }

    pub fn discard(&mut self, height: Height) {
        self.garbage.insert(height);
    }

    pub fn look_for_leftovers(&mut self) {
        self.has_leftovers = true;
    }

    /// What does not fit may all lie below a gap, and so be left over.
    pub fn make_room(&mut self, keep_from: Height) {
        (self.keep_from, self.has_leftovers) = (Some(keep_from), true);
    }
}

impl Snapshots {
    /// A snapshot that is of no more use. Besides the newest, one in each half of the window is kept,
    /// so that an audit can start early in it.
    fn superseded(&self) -> Option<Height> {
        // What a budget holds varies, and a stride that followed it closely would keep no anchor for long.
        let held_blocks = self.newest_height().0.saturating_sub(self.oldest_block.0);
        let budget = self.policy.and_then(|it| it.retention.budget_bytes());
        let for_budget = budget.map(|_| held_blocks.next_power_of_two());
        let span_blocks = self.window_blocks().into_iter().chain(for_budget).min();
        let stride = span_blocks.map_or(u64::MAX, |blocks| blocks.div_ceil(2));
        let is_complete_archive = span_blocks.is_none() && self.oldest_block <= Height(1);
        let mut last_anchor = None;
        let older = (self.held.keys()).take(self.held.len().saturating_sub(NEWEST_KEPT));
        older.copied().find(|height| {
            let is_anchor = !is_complete_archive
                && height.next() >= self.oldest_block
                && last_anchor.replace(height.0 / stride) != Some(height.0 / stride);
            !is_anchor && self.leases.heights().all(|leased| leased != *height)
        })
    }

    /// Gives a snapshot that the write has made the state.
    pub fn on_written(&mut self, cx: &Context, facts: Facts) -> Option<Installed> {
        let upkeep = &mut self.upkeep;
        upkeep.has_just_pruned = upkeep.is_pruning();
        let ended = upkeep.under_way.take();
        let is_saved = |(draft, _): &mut (Draft, _)| draft.is_written();
        if let Some((draft, _)) = upkeep.unsaved.pop_front_if(is_saved) {
            self.hold_snapshot(cx, facts, draft.manifest);
        }
        match ended? {
            SnapshotWrite::Install { manifest, .. } => self.on_installed(cx, facts, manifest),
            _ => None,
        }
    }

    pub(super) fn hold_snapshot(&mut self, cx: &Context, facts: Facts, manifest: VerifiedManifest) {
        self.held.insert(manifest.height(), manifest);
        let is_outdated = facts.head.state.height() > self.newest_height();
        self.making.outdated_at = is_outdated.then_some(cx.now);
    }

    pub fn begin_next_write(&mut self, cx: &mut Context, facts: Facts) {
        if self.policy.is_none() || !self.upkeep.is_idle() {
            return;
        }
        // Pruning and saving take turns, so that neither can keep the other waiting.
        let prunes_last = std::mem::take(&mut self.upkeep.has_just_pruned);
        let write = (self.next_discard())
            .or_else(|| (!prunes_last).then(|| self.next_prune(facts)).flatten())
            .or_else(|| self.next_fetch_write(cx, facts))
            .or_else(|| self.next_save(cx))
            .or_else(|| prunes_last.then(|| self.next_prune(facts)).flatten());
        self.upkeep.under_way.clone_from(&write);
        cx.actions.extend(write.map(Action::WriteSnapshot));
    }

    fn next_discard(&mut self) -> Option<SnapshotWrite> {
        let height = (self.upkeep.garbage.pop_first()).or_else(|| self.superseded())?;
        self.held.remove(&height);
        Some(SnapshotWrite::Discard(height))
    }

    fn next_save(&mut self, cx: &Context) -> Option<SnapshotWrite> {
        let (draft, after) = self.upkeep.unsaved.front_mut()?;
        cx.gate.is_durable(*after).then(|| draft.next_write())?
    }

    fn next_prune(&mut self, facts: Facts) -> Option<SnapshotWrite> {
        let next = facts.head.state.height().next().0;
        let for_window = self.window_blocks().map(|window| {
            let step = (window / 8).clamp(STEP_BLOCKS.0, STEP_BLOCKS.1);
            next.saturating_sub(window) / step * step
        });
        let for_budget = self.upkeep.keep_from.map(|height| height.0);
        let wanted = for_window.max(for_budget)?;
        let mut leeway = LEASED_BLOCKS.max(4 * self.snapshot_interval(&facts.head.state, 0)?);
        if for_budget.is_some() {
            leeway = leeway.min(next.saturating_sub(wanted) / LEASES_PER_BUDGET);
        }
        let leased = (self.leases.heights()).filter(|it| it.0 >= wanted.saturating_sub(leeway));
        let most = Height(self.oldest_block.0 + MAX_PRUNED_BLOCKS);
        let oldest = leased.chain([Height(wanted), self.newest_height(), most]);
        let oldest = oldest.min()?.max(self.oldest_block);
        let has_leftovers = std::mem::take(&mut self.upkeep.has_leftovers);
        let is_due = oldest > self.oldest_block || (has_leftovers && oldest > Height(1));
        self.oldest_block = oldest;
        self.upkeep.keep_from.take_if(|it| *it <= oldest);
        is_due.then_some(SnapshotWrite::Prune { oldest })
    }
}
