//! Counts the batches that destinations rebuilt from an offer, whatever the delivery method.

use std::collections::BTreeSet;

use proxima_ledger::{BatchNumber, Header, Lane, exchange::ToValidator};

use super::Money;
use crate::world::Packet;

/// A batch that is applied, and that no coordinator ever sent in full, must have been rebuilt.
#[derive(Default)]
pub(super) struct Rebuilds {
    sent_in_full: BTreeSet<(Lane, BatchNumber)>,
    pub count: u64,
}

impl Rebuilds {
    pub fn note_packet(&mut self, packet: &Packet) {
        if let Packet::ToValidator(ToValidator::Batch(batch)) = packet
            && let Some(commitment) = batch.proof.header.outbound_on(batch.lane)
        {
            self.sent_in_full.insert((batch.lane, commitment.number));
        }
    }

    pub fn forget_applied(&mut self, money: &Money) {
        (self.sent_in_full).retain(|batch| money.is_travelling(*batch));
    }

    pub fn retained(&self) -> usize {
        self.sent_in_full.len()
    }

    pub fn note_final(&mut self, header: &Header) {
        let applied = header
            .inbound
            .iter()
            .map(|batch| (batch.lane, batch.number));
        let rebuilt = applied.filter(|batch| !self.sent_in_full.contains(batch));
        self.count += rebuilt.count() as u64;
    }
}
