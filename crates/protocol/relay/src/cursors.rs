//! The relay's part in noticing a shard that has gone back in time.
//!
//! Validators compare cursors, and close lanes. The relay shows them each other's headers: when they
//! ask, and when a lane's two ends do not fit together. If both ends have forgotten a batch, no
//! validator can know, and the relay names that from its own memory and its log.

use proxima_ledger::{
    BatchNumber, Lane, ShardId, VerifiedHeader,
    exchange::{BatchId, ToValidator},
};

use crate::{ForgottenBatch, Observation, Relay};

impl Relay {
    /// Shows a shard's header to those who wait for it, once it can be relied on.
    pub(crate) fn answer_askers(&mut self, shard: ShardId) {
        if !self.view(shard).standing.is_current() {
            return;
        }
        for (source, asker) in std::mem::take(&mut self.view_mut(shard).askers) {
            let proof = |tip: &VerifiedHeader| ToValidator::Applied(tip.lane_proof(source));
            let answer = self.tip(shard).map_or(ToValidator::NoBlock(shard), proof);
            self.send(source, vec![asker], answer);
        }
    }

    /// Has every validator of `to` shown the header of `shard`, as if it had asked.
    fn show_unasked(&mut self, shard: ShardId, to: ShardId) {
        let askers = self.members(to).map(|index| (to, index));
        self.view_mut(shard).askers.extend(askers);
    }

    /// To be called when a source has not handed over a batch in time. If its destination needs that
    /// one next, the source may have dropped it as delivered.
    pub(crate) fn note_withheld(&mut self, BatchId { lane, number }: BatchId) {
        if number == self.applied(lane).next() {
            self.show_unasked(lane.destination, lane.source);
        }
    }

    /// To be called before each round of polls.
    pub(crate) fn check_cursors(&mut self) {
        for shard in self.chain.shards() {
            let patience_ms = self.retry_ms(shard).max(2 * self.timing.poll_ms);
            if (self.view(shard).standing).has_gone_back(self.now, patience_ms) {
                self.forget_tip(shard);
            }
        }
        let tips = self.shards.iter().filter_map(|view| view.tip.as_ref());
        let overtaken: Vec<_> = (tips.flat_map(|tip| tip.applied.iter()))
            .filter(|(lane, applied)| *applied > self.sent(*lane) && self.knows_ends_of(*lane))
            .collect();
        for (lane, _) in overtaken {
            self.show_unasked(lane.source, lane.destination);
            self.show_unasked(lane.destination, lane.source);
        }
        self.review_remembered();
    }

    /// Notes batches that were once applied, each the last of its lane.
    pub(crate) fn remember(&mut self, batches: impl IntoIterator<Item = BatchId>) {
        for BatchId { lane, number } in batches {
            let known = self.remembered.entry(lane).or_default();
            *known = number.max(*known);
        }
    }

    /// Whether the headers that it holds show every batch that it remembers, at one end at least.
    pub(crate) fn is_memory_borne_out(&self) -> bool {
        self.remembered
            .iter()
            .all(|(lane, number)| self.reached(*lane) >= *number)
    }

    fn forget_tip(&mut self, shard: ShardId) {
        let Some(tip) = self.view_mut(shard).forget_tip() else {
            return;
        };
        self.remember((tip.applied.iter()).map(|(lane, number)| BatchId { lane, number }));
        // The shard may have undone their debits, and give their numbers to other batches.
        self.transits.retain(|batch, _| batch.lane.source != shard);
        self.spells.retain(|lane, _| lane.source != shard);
        let height = tip.height;
        self.observe(Observation::WentBack { shard, height });
    }

    fn review_remembered(&mut self) {
        let mut remembered = std::mem::take(&mut self.remembered);
        // A header that is forgotten adds its cursors again.
        remembered.retain(|lane, number| self.applied(*lane) < *number);
        let mut lacking = (remembered.iter()).map(|(&lane, &number)| ForgottenBatch {
            batch: BatchId { lane, number },
            reached: self.reached(lane),
        });
        // Silence is no sign that the history is back.
        let forgotten = lacking.find(|it| {
            it.reached < it.batch.number
                && (self.forgotten == Some(*it) || self.knows_ends_of(it.batch.lane))
        });
        self.remembered = remembered;
        if std::mem::replace(&mut self.forgotten, forgotten) != forgotten {
            self.observe(Observation::Forgotten(forgotten));
        }
    }

    /// The last batch that either end of a lane knows of.
    fn reached(&self, lane: Lane) -> BatchNumber {
        self.sent(lane).max(self.applied(lane))
    }

    fn sent(&self, lane: Lane) -> BatchNumber {
        (self.tip(lane.source).map(|tip| tip.sent.get(lane))).unwrap_or_default()
    }

    fn knows_ends_of(&self, lane: Lane) -> bool {
        [lane.source, lane.destination].iter().all(|end| {
            let view = self.shards.get(usize::from(end.0));
            view.is_some_and(|view| view.standing.is_current())
        })
    }
}
