//! One certified batch, and its delivery.

use proxima_delivery::{Delivery, Forecast, Hints, Offer, RecentConflicts};
use proxima_ledger::{
    ChainId, Item, LaneItem, Millis, Mode, VerifiedBatch, codec, exchange::BatchOffer,
};
use proxima_testkit::Ledger;

/// A final digest batch, and hints from the same source that are not in it.
pub struct Case {
    pub chain: ChainId,
    pub batch: VerifiedBatch,
    pub strangers: Vec<LaneItem>,
    pub conflicts: RecentConflicts,
}

impl Case {
    pub fn new(items: usize, strangers: usize) -> Self {
        let mut ledger = Ledger::new(2, 1);
        let (from, to) = (ledger.account(0, 0), ledger.account(1, 0).address());
        let transfers = (0..items).map(|_| ledger.pay(&from, to, 1, Mode::Digest));
        let transfers = transfers.collect();
        ledger.finalize(0, transfers);
        let chain = ledger.chain.id();
        let hint = |_| {
            LaneItem::new(
                Item::Credit(ledger.draft(&from, to, 1, Mode::Digest)),
                chain,
            )
        };
        Self {
            chain,
            strangers: (0..strangers).map(hint).collect(),
            batch: ledger.undelivered(1).remove(0),
            conflicts: RecentConflicts::default(),
        }
    }

    pub fn offer(&self, delivery: Delivery) -> BatchOffer {
        let (proof, items) = (self.batch.proof().certified(), self.batch.items());
        let forecast = Forecast {
            strangers: self.strangers.len(),
            conflicts: &self.conflicts,
        };
        let offer = delivery.offer(proof, &self.batch.commitment(), items, forecast);
        codec::decode(&codec::encode(&offer)).unwrap()
    }

    pub fn read(&self, offer: &BatchOffer) -> Offer {
        Offer::read(offer, &self.batch.commitment())
    }

    /// Rebuilds the batch without hints for the items at these places, and counts the supplies.
    pub fn deliver(
        &self,
        delivery: Delivery,
        offer: &BatchOffer,
        missing: impl IntoIterator<Item = usize>,
    ) -> usize {
        let (commitment, items) = (self.batch.commitment(), self.batch.items());
        let mut hinted: Vec<_> = items.iter().map(Some).collect();
        missing.into_iter().for_each(|place| hinted[place] = None);
        let mut hints = Hints::default();
        for hint in hinted.into_iter().flatten().chain(&self.strangers) {
            hints.insert(Millis(0), commitment.lane, *hint, usize::MAX);
        }
        let mut guesser = self.read(offer).rebuild(self.chain, &hints).guesser;
        let mut supplies = 0;
        while let Some(need) = guesser.need() {
            guesser.receive(delivery.supply(&offer.proof, &commitment, items, &need));
            supplies += 1;
            assert!(supplies <= 3, "{delivery} never completes");
        }
        assert_eq!(guesser.members(), Some(items), "{delivery}");
        supplies
    }
}
