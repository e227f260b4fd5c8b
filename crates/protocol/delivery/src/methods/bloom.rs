//! The paper's method: the offer is a salted bloom filter of the batch's ids.

use proxima_digest::{Bloom, Id, Member, offer_bloom};
use proxima_ledger::{LaneItem, codec};

use crate::method::{Batch, Forecast, Method, Sketch};

pub(super) const METHOD: &dyn Method = &BloomFilter;

struct BloomFilter;

impl Method for BloomFilter {
    fn name(&self) -> &'static str {
        "bloom"
    }

    fn summary(&self) -> &'static str {
        "The paper's: a bloom filter, sized for the destination's other hints"
    }

    fn offer(&self, batch: Batch, items: &[LaneItem], forecast: Forecast) -> Vec<u8> {
        let ids: Vec<Id> = items.iter().map(Member::id).collect();
        codec::encode(&offer_bloom(&ids, forecast.strangers, batch.salt))
    }

    fn read(&self, _: Batch, offer: &[u8]) -> Option<Box<dyn Sketch>> {
        Some(Box::new(codec::decode::<Bloom>(offer).ok()?))
    }
}

impl Sketch for Bloom {
    fn names(&self, id: &Id) -> bool {
        self.contains(id)
    }
}
