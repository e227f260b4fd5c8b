//! A batch's way through the coordinator: pushed or fetched, handed to every destination validator,
//! and logged once it is applied.

mod offered;

use std::collections::BTreeMap;

use proxima_ledger::{
    BatchCommitment, CertifiedBatch, Height, Lane, LaneItem, LaneProof, Millis, ShardId,
    ValidatorIndex, VerifiedBatch, backed_off_ms,
    books::{self, Exchange, Scope},
    exchange::{BatchId, LANE_WINDOW_BYTES, ToValidator, window_bytes},
};

use self::offered::Offered;
use crate::{
    Action, Observation, Relay,
    requests::{Request, TRIES_PER_BACKOFF},
};

/// A batch whose header was skipped counts as this much of the window, until it has come.
pub const UNKNOWN_BATCH_BYTES: u64 = LANE_WINDOW_BYTES / 16;
/// A report shows only the first batch that a validator lacks, so few after it are sent again.
const RESENT_BATCHES: u64 = 16;

/// A batch on its way, from its source's header until its destination has applied it.
pub struct Transit {
    opened_at: Millis,
    /// Its share of the lane's window.
    pub bytes: u64,
    pub stage: Stage,
}

pub enum Stage {
    /// The batch or its offer has not come.
    Awaited {
        request: Request,
        /// The feed pushes it unasked, unless it gets past this height without doing so.
        pushed_by: Option<Height>,
        /// Whether the batch of a digest lane was asked for, so that an offer is no answer.
        is_asked_in_full: bool,
    },
    Carried(Box<Carried>),
}

pub struct Carried {
    pub payload: Payload,
    /// When the destination was last sent something for all its validators.
    pub sent_at: Millis,
    pub recipients: BTreeMap<ValidatorIndex, Recipient>,
}

/// What the destination is sent.
pub enum Payload {
    InFull(VerifiedBatch),
    Offered(Box<Offered>),
}

/// The relay's exchange with one destination validator over one batch.
#[derive(Default)]
pub struct Recipient {
    /// When it first asked for a supply, or was last sent the batch or offer again.
    pub served_at: Option<Millis>,
    pub resends: u32,
    pub round_trips: u32,
    /// The items that it was supplied although their hints had been passed on to it.
    pub lost_hints: u32,
    has_reported_it: bool,
}

impl Transit {
    pub fn deadline(&self) -> Option<Millis> {
        match &self.stage {
            Stage::Awaited { request, .. } => Some(request.retry_at),
            Stage::Carried(carried) => match &carried.payload {
                Payload::InFull(_) => None,
                Payload::Offered(offered) => offered.deadline(),
            },
        }
    }

    pub fn carried(&mut self) -> Option<&mut Carried> {
        match &mut self.stage {
            Stage::Awaited { .. } => None,
            Stage::Carried(carried) => Some(carried),
        }
    }
}

impl Payload {
    fn message(&self) -> ToValidator {
        match self {
            Payload::InFull(batch) => ToValidator::Batch(batch.certified()),
            Payload::Offered(offered) => offered.message(),
        }
    }
}

impl Carried {
    /// `faults` is the destination's f.
    fn exchange(&self, BatchId { lane, number }: BatchId, faults: usize) -> Exchange {
        let (items, conflicts, entries) = match &self.payload {
            // The hints saved nothing, so each item is priced as one that had none.
            Payload::InFull(batch) if lane.mode.rules().is_hinted => {
                let items = batch.commitment().items.count;
                let entries = books::price_rebuilt_batch(Scope::Cross, lane.mode, items);
                (items, items, entries)
            }
            Payload::InFull(batch) => {
                let items = batch.items().iter().map(LaneItem::item);
                let entries = books::price_full_batch(Scope::Cross, lane.mode, items);
                (batch.commitment().items.count, 0, entries)
            }
            Payload::Offered(offered) => {
                // A hint counts as lost only if f+1 validators say so.
                let mut lost: Vec<_> = self.recipients.values().map(|it| it.lost_hints).collect();
                lost.sort_unstable();
                let lost = lost.into_iter().nth_back(faults).unwrap_or(0);
                let items = offered.commitment.items.count;
                let conflicts = offered.conflicts().saturating_add(lost).min(items);
                let entries = books::price_rebuilt_batch(Scope::Cross, lane.mode, conflicts);
                (items, conflicts, entries)
            }
        };
        Exchange {
            lane,
            number,
            items,
            conflicts,
            entries,
        }
    }
}

impl Relay {
    /// Starts to wait for a batch that the source's tip shows to exist.
    pub(crate) fn open_transit(&mut self, batch: BatchId, bytes: u64) {
        let source = self.view(batch.lane.source);
        let pushed_by = Some(source.height()).filter(|height| !source.has_feed_passed(*height));
        let request = self.request(batch.lane.source, source.feed, 0);
        let is_asked_in_full = pushed_by.is_none() && self.ask_for(batch, request.asked);
        let transit = Transit {
            opened_at: self.now,
            bytes,
            stage: Stage::Awaited {
                request,
                pushed_by,
                is_asked_in_full,
            },
        };
        self.transits.insert(batch, transit);
    }

    /// Sends a request for a batch or its offer. Says whether it rules an offer out.
    pub(crate) fn ask_for(&mut self, batch: BatchId, asked: ValidatorIndex) -> bool {
        let is_in_full = self.fallback_cause(batch).is_some();
        let message = if is_in_full {
            ToValidator::FetchInFull(batch)
        } else {
            ToValidator::Fetch(batch)
        };
        self.send(batch.lane.source, vec![asked], message);
        is_in_full
    }

    pub(crate) fn is_asked_in_full(&self, batch: BatchId) -> bool {
        let stage = self.transits.get(&batch).map(|transit| &transit.stage);
        matches!(
            stage,
            Some(Stage::Awaited {
                is_asked_in_full: true,
                ..
            })
        )
    }

    /// Fetches what a shard's feed has gone past without pushing. Its link keeps order, so no push
    /// can still be on its way.
    pub(crate) fn fetch_unpushed(&mut self, source: ShardId) {
        let view = self.view(source);
        let is_unpushed = |batch: &BatchId, transit: &Transit| {
            let Stage::Awaited { pushed_by, .. } = transit.stage else {
                return false;
            };
            batch.lane.source == source && pushed_by.is_some_and(|at| view.has_feed_passed(at))
        };
        let feed = view.feed;
        for batch in self.transits_where(is_unpushed) {
            self.fetch(batch, |_, _| (feed, 0));
        }
    }

    pub(crate) fn retry_requests(&mut self) {
        let now = self.now;
        for batch in self.transits_where(|_, each| each.deadline().is_some_and(|due| due <= now)) {
            self.observe(Observation::Retried(batch.lane));
            self.fetch(batch, |relay, late| {
                relay.note_withheld(batch);
                relay.next_try(batch.lane.source, late)
            });
            self.retry_supply(batch);
        }
    }

    fn transits_where(&self, is_chosen: impl Fn(&BatchId, &Transit) -> bool) -> Vec<BatchId> {
        let chosen = (self.transits.iter()).filter(|(batch, transit)| is_chosen(batch, transit));
        chosen.map(|(batch, _)| *batch).collect()
    }

    /// Asks for a batch, if it is still awaited. `choose` gives whom, and which attempt that is.
    fn fetch(
        &mut self,
        batch: BatchId,
        choose: impl FnOnce(&mut Self, &Request) -> (ValidatorIndex, u32),
    ) {
        let Some(mut transit) = self.transits.remove(&batch) else {
            return;
        };
        if let Stage::Awaited {
            request,
            pushed_by,
            is_asked_in_full,
        } = &mut transit.stage
        {
            let (asked, attempts) = choose(self, request);
            *is_asked_in_full = self.ask_for(batch, asked);
            request.renew(self.request(batch.lane.source, asked, attempts));
            *pushed_by = None;
        }
        self.transits.insert(batch, transit);
    }

    /// Logs the batches that their destinations have applied.
    pub(crate) fn close_transits(&mut self) {
        for batch in self.transits_where(|batch, _| batch.number <= self.applied(batch.lane)) {
            // A batch that never came here was carried by another replica, which logs it.
            let Some(Transit {
                opened_at,
                stage: Stage::Carried(carried),
                ..
            }) = self.transits.remove(&batch)
            else {
                continue;
            };
            let asked = carried.recipients.values().map(|each| each.round_trips);
            let mut round_trips = asked.max().unwrap_or(0);
            let mut method = None;
            if let Payload::Offered(offered) = &carried.payload {
                round_trips = round_trips.saturating_add(offered.round_trips);
                method = offered.delivery;
            }
            let row = carried.exchange(batch, self.view(batch.lane.destination).faults);
            if self.serves(batch.lane) {
                self.actions.push(Action::Log(row));
            } else {
                // The lane may only have been short of room. Its own replica passed on the hints,
                // and so knows the conflicts, so that replica's row must come first.
                self.covered
                    .push_back((self.now.plus(self.timing.cover_ms), row));
            }
            self.observe(Observation::Delivered {
                lane: batch.lane,
                took_ms: self.now.since(opened_at),
                round_trips,
                method,
            });
        }
    }

    pub(crate) fn on_batch(&mut self, from: ValidatorIndex, batch: CertifiedBatch) {
        let lane = batch.lane;
        let Some(commitment) = self.awaited(from, &batch.proof, lane) else {
            return;
        };
        let fallback_cause = self.fallback_cause(commitment.id());
        // A validator cannot choose full batches for a digest lane.
        if lane.mode.rules().is_hinted && fallback_cause.is_none() {
            return;
        }
        match (batch.verify(&mut self.verifier), fallback_cause) {
            (Ok(batch), Some(cause)) => self.carry_in_full(batch, cause),
            (Ok(batch), None) => self.carry(batch.commitment(), Payload::InFull(batch)),
            (Err(cause), _) => self.distrust(lane.source, from, cause),
        }
    }

    /// Sends a verified batch or offer to every validator of its destination.
    pub(crate) fn carry(&mut self, batch: BatchCommitment, payload: Payload) {
        self.broadcast(batch.lane.destination, payload.message());
        if let Some(transit) = self.transits.get_mut(&batch.id()) {
            transit.bytes = window_bytes(batch.items.count);
            transit.stage = Stage::Carried(Box::new(Carried {
                payload,
                sent_at: self.now,
                recipients: BTreeMap::new(),
            }));
        }
    }

    /// Sends a destination validator again what its report shows that it has missed.
    pub(crate) fn redeliver(&mut self, shard: ShardId, to: ValidatorIndex, held: &[BatchId]) {
        let held: BTreeMap<_, _> = held
            .iter()
            .map(|batch| (batch.lane, batch.number))
            .collect();
        let applied = self.tip(shard).map(|tip| tip.applied.clone());
        let (now, wait_ms) = (self.now, self.retry_ms(shard));
        let (mut again, mut took_ms) = (Vec::new(), None);
        for (batch, transit) in &mut self.transits {
            let Some(carried) = transit
                .carried()
                .filter(|_| batch.lane.destination == shard)
            else {
                continue;
            };
            let held = held.get(&batch.lane).copied().unwrap_or_default();
            let has = held.max(applied.as_ref().map_or(held, |each| each.get(batch.lane)));
            let recipient = carried.recipients.entry(to).or_default();
            if held >= batch.number {
                if !std::mem::replace(&mut recipient.has_reported_it, true) {
                    took_ms = took_ms.max(Some(now.since(carried.sent_at)));
                }
            } else if batch.number.0.saturating_sub(has.0) <= RESENT_BATCHES
                && now.since(recipient.served_at.unwrap_or_default().max(carried.sent_at))
                    >= backed_off_ms(wait_ms, recipient.resends / TRIES_PER_BACKOFF)
            {
                (recipient.served_at, recipient.resends) =
                    (Some(now), recipient.resends.saturating_add(1));
                again.push((batch.lane, carried.payload.message()));
            }
        }
        if let Some(took_ms) = took_ms {
            // It had the batch for up to a round before it was polled.
            self.record_delay(shard, to, took_ms.saturating_sub(self.timing.poll_ms));
        }
        for (lane, message) in again {
            self.observe(Observation::Retried(lane));
            self.send(shard, vec![to], message);
        }
    }

    /// The batch that an unverified proof names on a lane, if it is awaited from `from`.
    pub(crate) fn awaited(
        &mut self,
        from: ValidatorIndex,
        proof: &LaneProof,
        lane: Lane,
    ) -> Option<BatchCommitment> {
        let commitment = proof.header.outbound_on(lane)?;
        let transit = self.transits.get_mut(&commitment.id())?;
        let Stage::Awaited {
            request, pushed_by, ..
        } = &mut transit.stage
        else {
            return None;
        };
        let took_ms = self.now.since(request.asked_at.remove(&from)?);
        // A push takes no round trip, so it can only show that the link is slower than was thought.
        if pushed_by.is_none() || took_ms > self.view(lane.source).delays.typical_ms() {
            self.record_delay(lane.source, from, took_ms);
        }
        Some(commitment)
    }
}
