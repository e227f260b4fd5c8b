//! What the readers of an offer do with it.

use proxima_digest::{Guesser, Id, Member, sha256, sort_key};
use proxima_ledger::{
    BatchCommitment, ChainId, Lane, LaneItem, Millis,
    exchange::{BatchOffer, FallbackCause},
};

use crate::{
    Delivery, Hints,
    delivery::limit_bytes,
    method::{Batch, Sketch},
};

/// A sound offer names under one stranger in a hundred. Every offer gets the quick test, which
/// catches one that would crowd the batch's own items out of a guess.
const QUICK_TEST: Probes = Probes {
    count: 256,
    most_named: 9,
};
/// For an offer that has cost extra round trips. It tells two in a hundred from one.
const THOROUGH_TEST: Probes = Probes {
    count: 4_096,
    most_named: 64,
};

/// A test of how many strangers an offer names. They are random ids, since a lying validator could
/// send hints that were ground to match an honest offer.
struct Probes {
    count: u32,
    most_named: usize,
}

fn read_sketch(offer: &BatchOffer, batch: Batch) -> Option<(Delivery, Box<dyn Sketch>)> {
    let known = [
        Delivery::ALL,
        #[cfg(feature = "sabotage")]
        crate::faulty::ALL,
    ];
    let delivery = *(known.into_iter().flatten()).find(|it| it.name() == offer.method)?;
    Some((delivery, delivery.0.read(batch, &offer.sketch)?))
}

/// An offer that has been read.
///
/// One that is malformed, or of a method that this release lacks, names nothing. The batch then
/// travels in full, so nodes that differ in their methods still deliver.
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
        let len_bytes = offer.method.len() + offer.sketch.len();
        let is_oversized = len_bytes > limit_bytes(batch.commitment.count);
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

    /// Why the offer is not worth passing on. `secret` keeps the probes from its maker.
    pub fn flaw(&self, secret: u64) -> Option<FallbackCause> {
        if self.is_oversized {
            Some(FallbackCause::Oversized)
        } else if self.read.is_none() {
            Some(FallbackCause::Unreadable)
        } else {
            self.looseness(QUICK_TEST, secret)
        }
    }

    /// Why the offer did not give the batch, if that was its own fault and not for lack of hints.
    /// `items` are the batch's, which took so many supplies, and `yielded` is the first guess's.
    pub fn flaw_given(
        &self,
        items: &[LaneItem],
        yielded: &[Id],
        supplies: u32,
        secret: u64,
    ) -> Option<FallbackCause> {
        if !items.iter().all(|item| self.names(&item.id())) {
            return Some(FallbackCause::WrongItems);
        }
        // One supply mends any guess that holds no more than two strangers.
        if supplies <= 1 {
            return None;
        }
        let is_in_batch = |id: &Id| items.binary_search_by_key(id, Member::id).is_ok();
        if !yielded.iter().all(is_in_batch) {
            return Some(FallbackCause::WrongItems);
        }
        self.looseness(THOROUGH_TEST, secret)
    }

    fn looseness(&self, probes: Probes, secret: u64) -> Option<FallbackCause> {
        let probe = |nth: u32| sha256(&[&secret.to_le_bytes()[..], &nth.to_le_bytes()].concat());
        let named = (0..probes.count).filter(|nth| self.names(&probe(*nth)));
        (named.count() > probes.most_named).then_some(FallbackCause::TooLoose)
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
            yielded: yielded.iter().map(Member::id).collect(),
            newest_hint_at: named.iter().map(|hint| hint.arrived).max(),
        }
    }
}

/// What an offer and the hints give, before any supply.
pub struct FirstGuess {
    pub guesser: Guesser<LaneItem>,
    /// The hints that the offer names, in ascending order.
    pub named_hints: Vec<Id>,
    /// The items that the offer itself gave.
    pub yielded: Vec<Id>,
    /// When the last of the named hints arrived.
    pub newest_hint_at: Option<Millis>,
}
