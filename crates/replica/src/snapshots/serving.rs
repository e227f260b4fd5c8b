//! Answering a peer's state sync.

use std::collections::BTreeMap;

use proxima_ledger::{CertifiedBatch, Height, Millis, ValidatorIndex, exchange::BatchId};

use super::{SnapshotAction, SnapshotMessage, Snapshots, undelivered::BATCHES_PER_MESSAGE};
use crate::{
    Replica, Sender,
    allowances::{ITEM_US, MESSAGE_US},
    outbox::StoredBatch,
};

/// To read a chunk from the store and send it.
const CHUNK_US: u64 = 2_000;
/// An answer ends with the batch that takes it past this many items.
const ITEMS_PER_MESSAGE: usize = 10_000;
/// How long after its last request a peer's place is kept.
const LEASE_MS: u64 = 10_000;

/// Where each peer is in its state sync, and until when that is believed. What it needs next is
/// not removed under it, or it might start over for ever.
#[derive(Default)]
pub struct Leases(BTreeMap<ValidatorIndex, (Height, Millis)>);

impl Leases {
    pub fn next_deadline(&self) -> Option<Millis> {
        self.0.values().map(|(_, until)| *until).min()
    }

    pub fn expire(&mut self, now: Millis) {
        self.0.retain(|_, (_, until)| now < *until);
    }

    pub fn heights(&self) -> impl Iterator<Item = Height> {
        self.0.values().map(|(height, _)| *height)
    }

    fn take(&mut self, now: Millis, peer: ValidatorIndex, height: Height) {
        self.0.insert(peer, (height, now.plus(LEASE_MS)));
    }
}

impl Snapshots {
    /// To be called when a peer asks for the blocks from `first` on. Says whether they are stored.
    pub fn note_block_request(&mut self, now: Millis, peer: ValidatorIndex, first: Height) -> bool {
        self.offer(peer, first);
        let is_stored = first >= self.oldest_block;
        if is_stored && self.leases.0.contains_key(&peer) {
            self.leases.take(now, peer, first);
        }
        is_stored
    }

    fn offer(&mut self, to: ValidatorIndex, least: Height) {
        if let Some((_, newest)) = self.held.range(least..).next_back() {
            let offer = SnapshotMessage::Offer {
                manifest: newest.certified().clone().into(),
                oldest_block: self.oldest_block,
            };
            self.send(to, offer);
        }
    }
}

impl Replica {
    pub(super) fn on_get_offer(&mut self, to: ValidatorIndex, least: Height) {
        if (self.allowances).admit_bulk(self.now, Sender::Peer(to), CHUNK_US) {
            self.snapshots.offer(to, least);
        }
    }

    pub(super) fn on_get_chunk(&mut self, to: ValidatorIndex, height: Height, index: u32) {
        if !(self.allowances).admit_bulk(self.now, Sender::Peer(to), CHUNK_US) {
            return;
        }
        let snapshots = &mut self.snapshots;
        if snapshots.held.contains_key(&height) {
            snapshots.leases.take(self.now, to, height);
            (snapshots.actions).push(SnapshotAction::ServeChunk { to, height, index });
        } else {
            snapshots.offer(to, height);
            snapshots.send(to, SnapshotMessage::Lacks(height));
        }
    }

    pub(super) fn on_get_batches(
        &mut self,
        to: ValidatorIndex,
        height: Height,
        firsts: &[BatchId],
    ) {
        let (now, sender) = (self.now, Sender::Peer(to));
        let cost_us = MESSAGE_US + firsts.len() as u64 * ITEM_US;
        if !self.allowances.admit_bulk(now, sender, cost_us) {
            return;
        }
        let batches = self.page_of_batches(height, firsts);
        let costs_us = (batches.iter()).map(|it| MESSAGE_US + it.items.len() as u64 * ITEM_US);
        self.allowances.admit_bulk(now, sender, costs_us.sum());
        let delivered = self.outbox.delivered_cursors().collect();
        self.snapshots.leases.take(now, to, height);
        (self.snapshots).send(to, SnapshotMessage::Batches { delivered, batches });
    }

    /// A lane's undelivered batches from `first` on, as many as one answer may hold.
    pub fn undelivered_batches(&self, first: BatchId) -> Vec<CertifiedBatch> {
        self.page_of_batches(self.state.height(), &[first])
    }

    fn page_of_batches(&self, height: Height, firsts: &[BatchId]) -> Vec<CertifiedBatch> {
        let mut items = 0;
        let wanted = (firsts.iter()).flat_map(|first| self.outbox.emitted_by(height, *first));
        let page = wanted.take(BATCHES_PER_MESSAGE).take_while(|stored| {
            let has_room = items < ITEMS_PER_MESSAGE;
            items += stored.items.len();
            has_room
        });
        page.map(StoredBatch::in_full).collect()
    }
}
