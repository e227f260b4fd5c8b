//! Answering a peer's state sync.

use std::collections::BTreeMap;

use proxima_ledger::{CertifiedBatch, Height, Millis, ValidatorIndex, exchange::BatchId};

use super::{Facts, Snapshots, undelivered::BATCHES_PER_MESSAGE};
use crate::{
    Action, Sender, SnapshotMessage,
    allowances::{ITEM_US, MESSAGE_US, PAGE_US},
    context::Context,
    lanes::{Outbox, StoredBatch},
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
    /// Has a peer sent the stored blocks from `first` on, and offers it any snapshot above them.
    pub fn serve_blocks(
        &mut self,
        cx: &mut Context,
        facts: Facts,
        to: ValidatorIndex,
        first: Height,
    ) {
        if first > facts.head.state.height()
            || !(cx.allowances).admit_bulk(cx.now, Sender::Peer(to), PAGE_US)
        {
            return;
        }
        self.offer(cx, to, first);
        if first >= self.oldest_block {
            if self.leases.0.contains_key(&to) {
                self.leases.take(cx.now, to, first);
            }
            cx.actions.push(Action::ServeBlocks { to, from: first });
        }
    }

    fn offer(&mut self, cx: &mut Context, to: ValidatorIndex, least: Height) {
        if let Some((_, newest)) = self.held.range(least..).next_back() {
            let offer = SnapshotMessage::Offer {
                manifest: newest.certified().clone().into(),
                oldest_block: self.oldest_block,
            };
            cx.send_snapshot(to, offer);
        }
    }

    pub(super) fn on_get_offer(&mut self, cx: &mut Context, to: ValidatorIndex, least: Height) {
        if (cx.allowances).admit_bulk(cx.now, Sender::Peer(to), CHUNK_US) {
            self.offer(cx, to, least);
        }
    }

    pub(super) fn on_get_chunk(
        &mut self,
        cx: &mut Context,
        to: ValidatorIndex,
        height: Height,
        index: u32,
    ) {
        if !(cx.allowances).admit_bulk(cx.now, Sender::Peer(to), CHUNK_US) {
            return;
        }
        if self.held.contains_key(&height) {
            self.leases.take(cx.now, to, height);
            cx.actions.push(Action::ServeChunk { to, height, index });
        } else {
            self.offer(cx, to, height);
            cx.send_snapshot(to, SnapshotMessage::Lacks(height));
        }
    }

    pub(super) fn on_get_batches(
        &mut self,
        cx: &mut Context,
        facts: Facts,
        to: ValidatorIndex,
        height: Height,
        firsts: &[BatchId],
    ) {
        let (now, sender) = (cx.now, Sender::Peer(to));
        let cost_us = MESSAGE_US + firsts.len() as u64 * ITEM_US;
        if !cx.allowances.admit_bulk(now, sender, cost_us) {
            return;
        }
        let batches = page_of_batches(facts.outbox, height, firsts);
        let costs_us = (batches.iter()).map(|it| MESSAGE_US + it.items.len() as u64 * ITEM_US);
        cx.allowances.admit_bulk(now, sender, costs_us.sum());
        let delivered = facts.outbox.delivered_cursors().collect();
        self.leases.take(now, to, height);
        cx.send_snapshot(to, SnapshotMessage::Batches { delivered, batches });
    }
}

/// The undelivered batches from `firsts` on that blocks up to `height` emitted, as many as one answer
/// may hold.
pub fn page_of_batches(outbox: &Outbox, height: Height, firsts: &[BatchId]) -> Vec<CertifiedBatch> {
    let mut items = 0;
    let wanted = (firsts.iter()).flat_map(|first| outbox.emitted_by(height, *first));
    let page = wanted.take(BATCHES_PER_MESSAGE).take_while(|stored| {
        let has_room = items < ITEMS_PER_MESSAGE;
        items += stored.items.len();
        has_room
    });
    page.map(StoredBatch::in_full).collect()
}
