//! A coordinator as a pure state machine: it carries batches from shard to shard.
//!
//! It remembers nothing that delivery needs. Each shard's latest header says which batches exist and which
//! have been applied, and validators' reports say who lacks what, so a replica that starts empty
//! picks up all the work there is. The ledger trusts it for nothing.

mod allowances;
mod cursors;
mod fallback;
mod interface;
mod requests;
mod shard;
mod standing;
mod transit;

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
};

pub use interface::{Action, Event, ForgottenBatch, LaneStatus, Observation, RelayStatus, Timing};
use proxima_delivery::Hints;
use proxima_digest::{Need, Supply};
use proxima_ledger::{
    BatchNumber, CertifiedHeader, Chain, HeaderVerifier, Height, Item, Lane, LaneItem,
    MAX_BLOCK_ITEMS, Millis, ShardId, Transfer, ValidatorIndex, VerifiedHeader,
    books::Exchange,
    exchange::{
        BatchId, CoordinatorId, HINTS_PER_MESSAGE, LANE_WINDOW_BATCHES, LANE_WINDOW_BYTES,
        PollReport, ToCoordinator, ToValidator, window_bytes,
    },
};

use crate::{
    fallback::Spell,
    shard::ShardView,
    transit::{Transit, UNKNOWN_BATCH_BYTES},
};

/// A validator this many blocks behind could not use a batch yet, and is sent none again.
const LAG_HEIGHTS: u64 = 4;
/// The copy of the hints is bounded as a validator's are by default. What it loses is supplied
/// again.
const MAX_HINTS: usize = 200_000;
const HINT_EXPIRY_MS: u64 = 60_000;

/// One coordinator replica's whole state.
pub struct Relay {
    id: CoordinatorId,
    chain: Arc<Chain>,
    timing: Timing,
    verifier: HeaderVerifier,
    now: Millis,
    actions: Vec<Action>,
    /// By shard id.
    shards: Vec<ShardView>,
    /// The hints that were passed on, until their batches come.
    hints: Hints,
    /// Each lane's window, and up to two windows' worth of later batches that were pushed.
    transits: BTreeMap<BatchId, Transit>,
    /// For each digest lane on which an offer has failed.
    spells: BTreeMap<Lane, Spell>,
    /// For each lane with undelivered batches: its cursor, and since when it has stood there.
    waiting: BTreeMap<Lane, (BatchNumber, Millis)>,
    /// Rows for batches of other replicas' lanes, each with the time at which it is logged. Each is
    /// held for [`Timing::cover_ms`], and a lane yields at most a window of them in that time.
    covered: VecDeque<(Millis, Exchange)>,
    /// The last batch of each lane that the log or a forgotten header shows applied, until the
    /// destination's header does too.
    remembered: BTreeMap<Lane, BatchNumber>,
    /// One of those that neither end has.
    forgotten: Option<ForgottenBatch>,
    poll_at: Millis,
}

impl Relay {
    pub fn new(id: CoordinatorId, chain: Arc<Chain>, timing: Timing, now: Millis) -> Self {
        let committees = chain.shards().filter_map(|shard| chain.committee(shard));
        Self {
            id,
            shards: committees
                .map(|committee| ShardView::new(committee, id, now))
                .collect(),
            verifier: HeaderVerifier::new(chain.clone()),
            chain,
            timing,
            now,
            actions: Vec::new(),
            hints: Hints::default(),
            transits: BTreeMap::new(),
            spells: BTreeMap::new(),
            waiting: BTreeMap::new(),
            covered: VecDeque::new(),
            remembered: BTreeMap::new(),
            forgotten: None,
            poll_at: now,
        }
    }

    pub fn handle(&mut self, now: Millis, event: Event) -> Vec<Action> {
        self.now = now;
        match event {
            Event::Validator {
                shard,
                index,
                message,
            } if (self.chain.committee(shard)).is_some_and(|it| it.contains(index)) => {
                self.on_message(shard, index, message);
            }
            Event::Logged(newest) => self.remember(newest),
            Event::Validator { .. } | Event::Tick => {}
        }
        if self.poll_at <= now {
            self.poll();
        }
        self.retry_requests();
        std::mem::take(&mut self.actions)
    }

    /// When to send an [`Event::Tick`], if nothing else happens first.
    pub fn next_deadline(&self) -> Millis {
        self.transits
            .values()
            .filter_map(Transit::deadline)
            .fold(self.poll_at, Millis::min)
    }

    /// Whether a validator of every shard has answered, and the shards have what the log shows.
    pub fn is_ready(&self) -> bool {
        self.shards.iter().all(|view| view.has_answered) && self.is_memory_borne_out()
    }

    /// Whether a validator is muted or in debt. A shell then reads its link slowly.
    pub fn is_throttled(&self, shard: ShardId, index: ValidatorIndex) -> bool {
        let view = self.shards.get(usize::from(shard.0));
        (view.and_then(|view| view.account(index))).is_some_and(|each| each.is_throttled(self.now))
    }

    /// A shard's highest proven block, if it has any.
    pub fn height(&self, shard: ShardId) -> Option<Height> {
        self.tip(shard).map(|tip| tip.height)
    }

    pub fn status(&self) -> RelayStatus {
        let describe = |(lane, sent)| LaneStatus {
            lane,
            sent,
            applied: self.applied(lane),
            stalled_ms: self
                .waiting
                .get(&lane)
                .map_or(0, |(_, since)| self.now.since(*since)),
        };
        RelayStatus {
            id: self.id,
            heights: self.shards.iter().map(ShardView::height).collect(),
            lanes: self.lanes().map(describe).collect(),
            carrying_batches: self.transits.len() + self.covered.len(),
        }
    }

    fn on_message(&mut self, shard: ShardId, index: ValidatorIndex, message: ToCoordinator) {
        let now = self.now;
        if !(self.view_mut(shard).account_mut(index)).admit_message(now, item_count(&message)) {
            if let ToCoordinator::Hints(transfers) = message {
                self.observe(Observation::HintsRefused(transfers.len()));
            }
            return;
        }
        match message {
            ToCoordinator::Report(report) => self.on_report(shard, index, report),
            ToCoordinator::Tip(proof) => self.on_tip(shard, index, proof),
            ToCoordinator::Hints(transfers) => self.on_hints(shard, index, transfers),
            ToCoordinator::Batch(batch) if batch.lane.source == shard => {
                self.on_batch(index, batch)
            }
            ToCoordinator::Offer(offer) if offer.lane.source == shard => {
                self.on_offer(index, offer)
            }
            ToCoordinator::Need { batch, need } if batch.lane.destination == shard => {
                self.on_need(index, batch, need)
            }
            ToCoordinator::Supply { batch, supply } if batch.lane.source == shard => {
                self.on_supply(index, batch, supply)
            }
            _ => self.distrust(shard, index, "it spoke for another shard"),
        }
    }

    fn poll(&mut self) {
        self.poll_at = self.now.plus(self.timing.poll_ms.max(1));
        self.check_cursors();
        for shard in self.chain.shards() {
            if self.view_mut(shard).end_poll_round() {
                self.observe(Observation::FeedMoved {
                    shard,
                    to: self.view(shard).feed,
                });
            }
            let (known, feed) = (self.view(shard).undoubted_height(), self.view(shard).feed);
            let others = self
                .members(shard)
                .filter(|member| *member != feed)
                .collect();
            self.send(
                shard,
                vec![feed],
                ToValidator::Poll {
                    known,
                    follow: true,
                },
            );
            self.send(
                shard,
                others,
                ToValidator::Poll {
                    known,
                    follow: false,
                },
            );
        }
        self.open_transits();
        self.hints.expire(self.now, HINT_EXPIRY_MS);
        while let Some((_, row)) = self.covered.pop_front_if(|(due, _)| *due <= self.now) {
            self.actions.push(Action::Log(row));
        }
    }

    fn on_tip(&mut self, shard: ShardId, index: ValidatorIndex, proof: CertifiedHeader) {
        let height = proof.header.height;
        if proof.header.shard != shard {
            return self.distrust(shard, index, "it sent another shard's header");
        }
        if height > self.view(shard).height() {
            match self.verifier.verify(proof) {
                Ok(tip) => self.shards[usize::from(shard.0)].advance(self.now, tip),
                Err(cause) => return self.distrust(shard, index, cause),
            }
            self.close_transits();
            self.open_transits();
        } else if self.view(shard).standing.is_doubted()
            && self.tip(shard).is_some_and(|tip| **tip == proof.header)
        {
            self.view_mut(shard).standing.confirm();
        }
        self.view_mut(shard).note_tip(index, height);
        self.fetch_unpushed(shard);
    }

    fn on_report(&mut self, shard: ShardId, index: ValidatorIndex, report: PollReport) {
        let now = self.now;
        self.view_mut(shard).note_report(now, index, &report);
        self.fetch_unpushed(shard);
        self.answer_askers(shard);
        let is_other = |other: &ShardId| *other != shard && self.chain.committee(*other).is_some();
        let asked: BTreeSet<_> = report
            .wanted_tips
            .iter()
            .copied()
            .filter(is_other)
            .collect();
        let proven: BTreeSet<_> = (report.undelivered.iter())
            .filter(|batch| batch.lane.source == shard && self.applied(batch.lane) >= batch.number)
            .map(|batch| batch.lane.destination)
            .collect();
        for destination in &asked {
            self.view_mut(*destination).askers.insert((shard, index));
            self.answer_askers(*destination);
        }
        // A validator takes any header for the answer to its question, so none may go too early.
        for destination in proven.difference(&asked) {
            if let Some(proof) = self.tip(*destination).map(|tip| tip.lane_proof(shard)) {
                self.send(shard, vec![index], ToValidator::Applied(proof));
            }
        }
        if report.height >= Height(self.view(shard).height().0.saturating_sub(LAG_HEIGHTS)) {
            self.redeliver(shard, index, &report.held);
        }
    }

    fn on_hints(&mut self, source: ShardId, from: ValidatorIndex, transfers: Vec<Transfer>) {
        let now = self.now;
        if !(self.view_mut(source).account_mut(from)).admit_hints(now, transfers.len().max(1)) {
            self.observe(Observation::HintsRefused(transfers.len()));
            return;
        }
        let mut by_destination = BTreeMap::<ShardId, Vec<Transfer>>::new();
        for transfer in transfers.into_iter().take(MAX_BLOCK_ITEMS as usize) {
            if let Some(lane) = self.chain.lane_of(&transfer)
                && lane.source == source
                && lane.mode.rules().is_hinted
            {
                let hint = LaneItem::new(Item::Credit(transfer), self.chain.id());
                self.hints.insert(now, lane, hint, MAX_HINTS);
                by_destination
                    .entry(lane.destination)
                    .or_default()
                    .push(transfer);
            }
        }
        for (destination, hints) in by_destination {
            for chunk in hints.chunks(HINTS_PER_MESSAGE) {
                self.broadcast(destination, ToValidator::Hints(chunk.to_vec()));
            }
        }
    }

    /// Starts on every undelivered batch of the lanes that this replica serves or has to cover.
    fn open_transits(&mut self) {
        for (lane, sent) in self.lanes().collect::<Vec<_>>() {
            let applied = self.applied(lane);
            // Until the destination has answered, its cursor may be far past what is known here.
            if sent <= applied || !self.view(lane.destination).has_answered {
                self.waiting.remove(&lane);
                continue;
            }
            let (cursor, since) = self.waiting.entry(lane).or_insert((applied, self.now));
            if *cursor != applied {
                (*cursor, *since) = (applied, self.now);
            }
            let is_neglected = self.now.since(*since) >= self.timing.cover_ms;
            if is_neglected || self.serves(lane) {
                self.fill_window(lane, applied, sent);
            }
        }
    }

    /// Opens the batches that fit the window from the lane's cursor. The newest is opened past a
    /// gap too, or its push would be lost, and a lane that had once fallen behind would fetch for
    /// ever.
    fn fill_window(&mut self, lane: Lane, applied: BatchNumber, sent: BatchNumber) {
        let id = |number| BatchId { lane, number };
        let newest = self.tip(lane.source).and_then(|tip| tip.outbound_on(lane));
        let newest_bytes = newest.map_or(UNKNOWN_BATCH_BYTES, |it| window_bytes(it.items.count));
        let mut used_bytes = 0;
        for number in (applied.0 + 1..=sent.0).map(BatchNumber) {
            let open = self.transits.get(&id(number)).map(|transit| transit.bytes);
            let bytes = open.unwrap_or(if number == sent {
                newest_bytes
            } else {
                UNKNOWN_BATCH_BYTES
            });
            used_bytes += bytes;
            if used_bytes > LANE_WINDOW_BYTES {
                break;
            }
            if open.is_none() {
                self.open_transit(id(number), bytes);
            }
        }
        let open = self.transits.range(id(applied)..=id(sent));
        let open_bytes: u64 = open.map(|(_, transit)| transit.bytes).sum();
        if sent.0 - applied.0 <= LANE_WINDOW_BATCHES
            && open_bytes + newest_bytes <= 2 * LANE_WINDOW_BYTES
            && !self.transits.contains_key(&id(sent))
        {
            self.open_transit(id(sent), newest_bytes);
        }
    }

    fn serves(&self, lane: Lane) -> bool {
        CoordinatorId::serving(lane.source, &self.view(lane.source).coordinators)
            .is_none_or(|serving| serving == self.id)
    }

    /// Every lane that has had a batch, with its last.
    fn lanes(&self) -> impl Iterator<Item = (Lane, BatchNumber)> {
        let sent = self
            .shards
            .iter()
            .filter_map(|shard| shard.tip.as_ref())
            .flat_map(|tip| tip.sent.iter());
        sent.filter(|(lane, _)| {
            [lane.source, lane.destination]
                .iter()
                .all(|end| self.chain.committee(*end).is_some())
        })
    }

    fn applied(&self, lane: Lane) -> BatchNumber {
        self.tip(lane.destination)
            .map(|tip| tip.applied.get(lane))
            .unwrap_or_default()
    }

    fn tip(&self, shard: ShardId) -> Option<&VerifiedHeader> {
        self.shards.get(usize::from(shard.0))?.tip.as_ref()
    }

    /// `shard` is one of this network's.
    fn view(&self, shard: ShardId) -> &ShardView {
        &self.shards[usize::from(shard.0)]
    }

    fn view_mut(&mut self, shard: ShardId) -> &mut ShardView {
        &mut self.shards[usize::from(shard.0)]
    }

    fn members(&self, shard: ShardId) -> impl Iterator<Item = ValidatorIndex> + use<> {
        (0..self.view(shard).size).map(ValidatorIndex)
    }

    fn distrust(&mut self, shard: ShardId, index: ValidatorIndex, cause: impl ToString) {
        let now = self.now;
        self.view_mut(shard).suspect(index);
        self.view_mut(shard).account_mut(index).mute(now);
        self.observe(Observation::Lie {
            shard,
            index,
            cause: cause.to_string(),
        });
    }

    fn send(&mut self, shard: ShardId, to: Vec<ValidatorIndex>, message: ToValidator) {
        if !to.is_empty() {
            self.actions.push(Action::Send { shard, to, message });
        }
    }

    fn broadcast(&mut self, shard: ShardId, message: ToValidator) {
        self.send(shard, self.members(shard).collect(), message);
    }

    fn observe(&mut self, observation: Observation) {
        self.actions.push(Action::Observe(observation));
    }
}

/// The entries of a message that have to be hashed or looked up. Hints have their own allowance.
fn item_count(message: &ToCoordinator) -> usize {
    match message {
        // A header may have to be sent back for each undelivered batch, and each wanted tip.
        ToCoordinator::Report(report) => {
            4 * (report.undelivered.len() + report.wanted_tips.len()) + report.held.len()
        }
        ToCoordinator::Batch(batch) => batch.items.len(),
        ToCoordinator::Need {
            need: Need::Members(ids),
            ..
        }
        | ToCoordinator::Supply {
            supply: Supply::Ids(ids),
            ..
        } => ids.len(),
        ToCoordinator::Supply {
            supply: Supply::Members(items),
            ..
        } => items.len(),
        ToCoordinator::Tip(_)
        | ToCoordinator::Hints(_)
        | ToCoordinator::Offer(_)
        | ToCoordinator::Need { .. } => 0,
    }
}
