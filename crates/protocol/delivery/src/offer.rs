//! What the readers of an offer do with it.

use proxima_digest::{Guesser, Id, Member, sha256, sort_key};
use proxima_ledger::{BatchCommitment, ChainId, Lane, LaneItem, Millis, exchange::BatchOffer};

use crate::{
    Delivery, Hints,
    method::{Batch, Sketch},
};

/// An offer that is larger than this has saved nothing: it is more than the items take in full.
const MAX_BYTES_PER_ITEM: usize = 128;
/// Leaves the offer of a tiny batch room for a method's fixed costs.
const SLACK_BYTES: usize = 1_024;
/// An honest offer names under one stranger in a hundred. One that names more than this many of
/// the probes would crowd the batch's own items out of a guess.
const PROBES: u32 = 256;
const MAX_NAMED_PROBES: usize = 9;

fn read_sketch(offer: &BatchOffer, batch: Batch) -> Option<(Delivery, Box<dyn Sketch>)> {
    let delivery = *Delivery::ALL.iter().find(|it| it.name() == offer.method)?;
    Some((delivery, delivery.0.read(batch, &offer.sketch)?))
}

/// An offer that has been read.
///
/// One that is malformed, or of a method that this release lacks, names nothing. The batch then
/// travels in full as a supply, so nodes that differ in their methods still deliver.
pub struct Offer {
    lane: Lane,
    batch: Batch,
    is_oversized: bool,
    read: Option<(Delivery, Box<dyn Sketch>)>,
}

impl Offer {
    /// `batch` is what the offer's header commits to on its lane.
    pub fn read(offer: &BatchOffer, batch: &BatchCommitment) -> Self {
        let batch = Batch::of(&offer.proof, batch.items);
        let limit_bytes = (batch.commitment.count as usize).saturating_mul(MAX_BYTES_PER_ITEM);
        let len_bytes = offer.method.len() + offer.sketch.len();
        let is_oversized = len_bytes > limit_bytes.saturating_add(SLACK_BYTES);
        Self {
            lane: offer.lane,
            batch,
            is_oversized,
            read: (!is_oversized).then(|| read_sketch(offer, batch)).flatten(),
        }
    }

    /// The method that made it, if it could be read.
    pub fn delivery(&self) -> Option<Delivery> {
        self.read.as_ref().map(|(delivery, _)| *delivery)
    }

    /// Whether an item may be in the batch.
    pub fn names(&self, id: &Id) -> bool {
        (self.read.as_ref()).is_some_and(|(_, sketch)| sketch.names(id))
    }

    /// Why no honest source makes such an offer. `secret` keeps the probes from its maker.
    pub fn flaw(&self, secret: u64) -> Option<&'static str> {
        let probe = |nth: u32| sha256(&[&secret.to_le_bytes()[..], &nth.to_le_bytes()].concat());
        if self.is_oversized {
            return Some("its offer is larger than its batch");
        }
        let named = (0..PROBES).filter(|nth| self.names(&probe(*nth)));
        (named.count() > MAX_NAMED_PROBES).then_some("its offer names nearly anything")
    }

    /// Starts to rebuild the batch from the hints of its lane.
    pub fn rebuild(&self, chain: ChainId, hints: &Hints) -> FirstGuess {
        let named = hints
            .of_lane(self.lane)
            .filter(|hint| self.names(&hint.item.id()));
        let mut named: Vec<_> = named.collect();
        named.sort_by_cached_key(|hint| sort_key(&hint.item.id()));
        let items: Vec<_> = named.iter().map(|hint| &hint.item).collect();
        let yielded: Vec<_> = (self.read.iter())
            .flat_map(|(_, sketch)| sketch.rebuild(&items))
            .map(|item| LaneItem::new(item, chain))
            .filter(|item| self.names(&item.id()))
            .collect();
        let candidates = items.iter().copied().chain(&yielded);
        FirstGuess {
            guesser: Guesser::from_candidates(self.batch.commitment, self.batch.salt, candidates),
            named_hints: items.iter().map(|hint| hint.id()).collect(),
            newest_hint_at: named.iter().map(|hint| hint.arrived).max(),
        }
    }
}

/// What an offer and the hints give, before any supply.
pub struct FirstGuess {
    pub guesser: Guesser<LaneItem>,
    /// The hints that the offer names, in ascending order.
    pub named_hints: Vec<Id>,
    /// When the last of them arrived.
    pub newest_hint_at: Option<Millis>,
}
