//! What a broker knows of one shard, and which of its validators it relies on.

use std::collections::BTreeSet;

use proxima_ledger::{
    Height, ValidatorIndex, VerifiedHeader,
    exchange::{CoordinatorId, MAX_COORDINATORS, Report},
};

pub struct ShardView {
    pub size: u32,
    /// The highest header that has verified.
    pub tip: Option<VerifiedHeader>,
    /// The validator that streams headers, is asked first for batches, and answers offers.
    pub feed: ValidatorIndex,
    /// The live replicas, as the feed sees them.
    pub coordinators: Vec<CoordinatorId>,
    /// The highest header that the feed has sent, and the one that it should have by the next poll.
    feed_height: Height,
    feed_owes: Height,
    is_feed_suspect: bool,
    /// Those that are up to date and have reported in this poll round, and in the last.
    reporting: BTreeSet<ValidatorIndex>,
    reported: BTreeSet<ValidatorIndex>,
    has_answered: bool,
}

impl ShardView {
    pub fn new(size: usize, own: CoordinatorId) -> Self {
        Self {
            size: size as u32,
            tip: None,
            // Replicas spread over the validators.
            feed: ValidatorIndex((own.0 % size as u64) as u32),
            coordinators: Vec::new(),
            feed_height: Height(0),
            feed_owes: Height(0),
            is_feed_suspect: false,
            reporting: BTreeSet::new(),
            reported: BTreeSet::new(),
            has_answered: false,
        }
    }

    pub fn height(&self) -> Height {
        self.tip.as_ref().map_or(Height(0), |tip| tip.height)
    }

    pub fn has_answered(&self) -> bool {
        self.has_answered
    }

    pub fn note_tip(&mut self, from: ValidatorIndex, height: Height) {
        if from == self.feed {
            self.feed_height = self.feed_height.max(height);
        }
    }

    pub fn note_report(&mut self, from: ValidatorIndex, report: &Report) {
        self.has_answered = true;
        if report.height >= self.feed_owes {
            self.reporting.insert(from);
        }
        if from == self.feed {
            self.coordinators = report
                .coordinators
                .iter()
                .copied()
                .take(MAX_COORDINATORS)
                .collect();
        }
    }

    /// Notes that a validator lied, or left a request unanswered.
    pub fn suspect(&mut self, validator: ValidatorIndex) {
        self.is_feed_suspect |= validator == self.feed;
    }

    /// Moves to another feed if this one has failed and another is answering. Says whether it did.
    pub fn end_poll_round(&mut self) -> bool {
        self.reported = std::mem::take(&mut self.reporting);
        let has_failed = self.is_feed_suspect
            || self.feed_height < self.feed_owes
            || !self.reported.contains(&self.feed);
        let successor = self.in_turn(1);
        self.feed_owes = self.height();
        let moves = has_failed && successor != self.feed && self.reported.contains(&successor);
        if moves {
            (self.feed, self.feed_height, self.is_feed_suspect) = (successor, self.height(), false);
        }
        moves
    }

    /// Whom to ask on the given attempt: the feed first, then each answering validator in turn.
    pub fn in_turn(&self, attempt: u32) -> ValidatorIndex {
        let others = (1..self.size).map(|step| ValidatorIndex((self.feed.0 + step) % self.size));
        let answering =
            others.filter(|other| self.reported.is_empty() || self.reported.contains(other));
        let order: Vec<_> = std::iter::once(self.feed).chain(answering).collect();
        order[attempt as usize % order.len()]
    }
}
