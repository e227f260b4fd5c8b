//! What a relay knows of one shard, and which of its validators it relies on.

use std::collections::{BTreeMap, BTreeSet};

use proxima_ledger::{
    Committee, Height, Millis, RecentDelays, ShardId, ValidatorIndex, VerifiedHeader,
    exchange::{CoordinatorId, MAX_COORDINATORS, PollReport},
};

use crate::{
    allowances::{Account, Progress},
    standing::Standing,
};

const MAX_BLOCKS_CREDITED: u64 = 64;

/// One shard's latest proven header, and the state of the relay's exchange with its validators.
pub struct ShardView {
    pub size: u32,
    /// The highest header that has verified.
    pub tip: Option<VerifiedHeader>,
    pub standing: Standing,
    /// Whether any validator has reported, and shown the header of its height.
    pub has_answered: bool,
    /// The validator that pushes headers and batches, and is asked first for anything else.
    pub feed: ValidatorIndex,
    /// The live replicas: those that f+1 validators hear from, in ascending order.
    pub coordinators: Vec<CoordinatorId>,
    /// How long validators take to answer for a batch, or to take one in.
    pub delays: RecentDelays,
    /// Validators of other shards that wait for this shard's header, to compare cursors with.
    pub askers: BTreeSet<(ShardId, ValidatorIndex)>,
    pub faults: usize,
    quorum: usize,
    /// By validator.
    accounts: Vec<Account>,
    /// Each validator's latest list of replicas.
    lists: BTreeMap<ValidatorIndex, BTreeSet<CoordinatorId>>,
    /// The highest header that the feed has sent, and the one that it should have by the next poll.
    feed_height: Height,
    feed_owes: Height,
    /// The feed has pushed all that it will of the blocks up to this one.
    feed_passed: Height,
    is_feed_suspect: bool,
    /// Those that are up to date and have reported in this poll round, and in the last.
    reporting: BTreeSet<ValidatorIndex>,
    reported: BTreeSet<ValidatorIndex>,
}

impl ShardView {
    pub fn new(committee: &Committee, own: CoordinatorId, now: Millis) -> Self {
        let size = committee.size();
        Self {
            size: size as u32,
            tip: None,
            standing: Standing::new(committee.quorum()),
            has_answered: false,
            // Replicas spread over the validators.
            feed: ValidatorIndex((own.0 % size as u64) as u32),
            coordinators: Vec::new(),
            delays: RecentDelays::new(committee.faults()),
            askers: BTreeSet::new(),
            faults: committee.faults(),
            quorum: committee.quorum(),
            accounts: vec![Account::new(now); size],
            lists: BTreeMap::new(),
            feed_height: Height(0),
            feed_owes: Height(0),
            feed_passed: Height(0),
            is_feed_suspect: false,
            reporting: BTreeSet::new(),
            reported: BTreeSet::new(),
        }
    }

    pub fn height(&self) -> Height {
        self.tip.as_ref().map_or(Height(0), |tip| tip.height)
    }

    /// Validators send their headers if they are past this height.
    pub fn undoubted_height(&self) -> Height {
        if self.standing.is_doubted() {
            Height(0)
        } else {
            self.height()
        }
    }

    /// Starts again on a shard that has gone back in time.
    pub fn forget_tip(&mut self) -> Option<VerifiedHeader> {
        self.standing.start_over();
        self.has_answered = false;
        (self.feed_height, self.feed_owes, self.feed_passed) = Default::default();
        self.tip.take()
    }

    pub fn account(&self, validator: ValidatorIndex) -> Option<&Account> {
        self.accounts.get(validator.0 as usize)
    }

    /// `validator` is one of this shard's.
    pub fn account_mut(&mut self, validator: ValidatorIndex) -> &mut Account {
        &mut self.accounts[validator.0 as usize]
    }

    /// Takes a higher header. What the shard has done is what its validators have earned.
    pub fn advance(&mut self, now: Millis, tip: VerifiedHeader) {
        let mut progress = Progress::default();
        // Blocks whose headers were skipped count like this one.
        let blocks = (tip.height.0 - self.height().0).min(MAX_BLOCKS_CREDITED);
        for batch in tip.inbound.iter().chain(&tip.outbound) {
            let items = blocks * u64::from(batch.items.count);
            let is_hinted = batch.lane.source == tip.shard && batch.lane.mode.rules().is_hinted;
            progress.batches += blocks;
            progress.items += items;
            progress.hinted_items += if is_hinted { items } else { 0 };
        }
        for account in &mut self.accounts {
            account.credit(now, Progress { blocks, ..progress });
        }
        self.tip = Some(tip);
        self.standing.confirm();
    }

    pub fn note_tip(&mut self, from: ValidatorIndex, height: Height) {
        if from == self.feed {
            self.feed_height = self.feed_height.max(height);
            // A block's batches follow its header.
            self.feed_passed = self.feed_passed.max(Height(height.0.saturating_sub(1)));
        }
    }

    pub fn has_feed_passed(&self, height: Height) -> bool {
        self.feed_passed >= height
    }

    pub fn note_report(&mut self, now: Millis, from: ValidatorIndex, report: &PollReport) {
        (self.standing).note_report(now, from, report, self.tip.as_deref());
        self.has_answered |= report.height <= self.height();
        if from == self.feed {
            self.feed_passed = self.feed_passed.max(report.height);
        }
        if report.height >= self.feed_owes {
            self.reporting.insert(from);
        }
        let list = report.coordinators.iter().copied().take(MAX_COORDINATORS);
        let list: BTreeSet<_> = list.collect();
        if self.lists.insert(from, list.clone()) != Some(list) {
            self.count_coordinators();
        }
    }

    fn count_coordinators(&mut self) {
        let mut witnesses = BTreeMap::<CoordinatorId, usize>::new();
        for id in self.lists.values().flatten() {
            *witnesses.entry(*id).or_default() += 1;
        }
        witnesses.retain(|_, count| *count > self.faults);
        self.coordinators = witnesses.into_keys().collect();
    }

    /// Notes that a validator lied, or left a request unanswered.
    pub fn suspect(&mut self, validator: ValidatorIndex) {
        self.is_feed_suspect |= validator == self.feed;
    }

    /// Moves to another feed if this one has failed and another is answering. Says whether it did.
    pub fn end_poll_round(&mut self) -> bool {
        self.standing.end_poll_round();
        self.reported = std::mem::take(&mut self.reporting);
        // The list of a validator that has died would keep replicas that have died since.
        if self.reported.len() >= self.quorum && self.lists.len() > self.reported.len() {
            self.lists.retain(|from, _| self.reported.contains(from));
            self.count_coordinators();
        }
        let has_failed = self.is_feed_suspect
            || self.feed_height < self.feed_owes
            || !self.reported.contains(&self.feed);
        let successor = self.in_turn(1);
        self.feed_owes = self.height();
        let moves = has_failed && successor != self.feed && self.reported.contains(&successor);
        if moves {
            (self.feed, self.feed_height, self.is_feed_suspect) = (successor, self.height(), false);
            self.feed_passed = Height(0);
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
