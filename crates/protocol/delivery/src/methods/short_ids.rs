//! The offer names each item by four bytes of a salted hash of its id.

use std::collections::BTreeSet;

use proxima_digest::{Id, Member, sha256};
use proxima_ledger::LaneItem;

use crate::method::{Batch, Forecast, Method, Sketch};

pub(super) const METHOD: &dyn Method = &ShortIds;

pub(super) type ShortId = [u8; 4];

/// Without the salt, a sender could make transfers whose short ids collide.
pub(super) fn shorten(salt: u64, id: &Id) -> ShortId {
    let [a, b, c, d, ..] = sha256(&[&salt.to_le_bytes()[..], id].concat());
    [a, b, c, d]
}

struct ShortIds;

impl Method for ShortIds {
    fn name(&self) -> &'static str {
        "short-ids"
    }

    fn summary(&self) -> &'static str {
        "Four salted bytes for each transfer, whatever else the destination holds"
    }

    fn offer(&self, batch: Batch, items: &[LaneItem], _: Forecast) -> Vec<u8> {
        let short_ids = items.iter().map(|item| shorten(batch.salt, &item.id()));
        short_ids.flatten().collect()
    }

    fn read(&self, batch: Batch, offer: &[u8]) -> Option<Box<dyn Sketch>> {
        let (short_ids, rest) = offer.as_chunks();
        if !rest.is_empty() || short_ids.len() != batch.commitment.count as usize {
            return None;
        }
        Some(Box::new(Listed {
            salt: batch.salt,
            short_ids: short_ids.iter().copied().collect(),
        }))
    }
}

struct Listed {
    salt: u64,
    short_ids: BTreeSet<ShortId>,
}

impl Sketch for Listed {
    fn names(&self, id: &Id) -> bool {
        self.short_ids.contains(&shorten(self.salt, id))
    }
}
