//! The batches that a snapshot's blocks emitted and that no destination has applied yet.
//!
//! A batch proves itself, but nothing proves that a peer has left none out. So a batch is passed over
//! only if its destination has proven it applied, or f+1 peers, and so an honest one, say so.

use std::collections::BTreeMap;

use proxima_ledger::{
    BatchNumber, CertifiedBatch, Header, Lane, ValidatorIndex, exchange::BatchId,
};

use crate::lanes::Outbox;

/// Each costs its receiver a pairing.
pub const BATCHES_PER_MESSAGE: usize = 64;

struct Wanted {
    /// The lane's last batch at the snapshot's height.
    sent: BatchNumber,
    delivered: BatchNumber,
    /// Each peer's word for `delivered`.
    claims: BTreeMap<ValidatorIndex, BatchNumber>,
    batches: BTreeMap<BatchNumber, CertifiedBatch>,
}

impl Wanted {
    fn raise_delivered(&mut self, through: BatchNumber) {
        self.delivered = self.delivered.max(through.min(self.sent));
        self.batches = self.batches.split_off(&self.delivered.next());
    }

    fn first_missing(&self) -> Option<BatchNumber> {
        let mut numbers = (self.delivered.next().0..=self.sent.0).map(BatchNumber);
        numbers.find(|number| !self.batches.contains_key(number))
    }
}

/// The outbox that goes with a snapshot, as far as it has been fetched.
pub struct Undelivered(BTreeMap<Lane, Wanted>);

impl Undelivered {
    pub fn after(tip: &Header) -> Self {
        let wanted = |sent| Wanted {
            sent,
            delivered: BatchNumber(0),
            claims: BTreeMap::new(),
            batches: BTreeMap::new(),
        };
        Self((tip.sent.iter().map(|(lane, sent)| (lane, wanted(sent)))).collect())
    }

    pub fn note_proven(&mut self, outbox: &Outbox) {
        for (lane, wanted) in &mut self.0 {
            wanted.raise_delivered(outbox.delivered(*lane));
        }
    }

    pub fn note_claims(
        &mut self,
        peer: ValidatorIndex,
        claims: impl Iterator<Item = BatchId>,
        faults: usize,
    ) {
        for BatchId { lane, number } in claims {
            if let Some(wanted) = self.0.get_mut(&lane) {
                wanted.claims.insert(peer, number);
                let mut ascending: Vec<_> = wanted.claims.values().copied().collect();
                ascending.sort_unstable();
                wanted.raise_delivered(ascending.into_iter().nth_back(faults).unwrap_or_default());
            }
        }
    }

    pub fn lacks(&self, BatchId { lane, number }: BatchId) -> bool {
        self.0.get(&lane).is_some_and(|wanted| {
            (wanted.delivered.next()..=wanted.sent).contains(&number)
                && !wanted.batches.contains_key(&number)
        })
    }

    /// `batch` has verified.
    pub fn add(&mut self, BatchId { lane, number }: BatchId, batch: CertifiedBatch) {
        if let Some(wanted) = self.0.get_mut(&lane) {
            wanted.batches.insert(number, batch);
        }
    }

    /// The first batch of each lane that is neither here nor delivered.
    pub fn missing(&self) -> Vec<BatchId> {
        let first = |(&lane, wanted): (&Lane, &Wanted)| {
            let number = wanted.first_missing()?;
            Some(BatchId { lane, number })
        };
        self.0.iter().filter_map(first).collect()
    }

    /// By lane and number.
    pub fn batches(&self) -> Vec<CertifiedBatch> {
        let batches = self.0.values().flat_map(|wanted| wanted.batches.values());
        batches.cloned().collect()
    }
}
