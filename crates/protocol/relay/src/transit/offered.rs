//! Delivering a digest batch by its offer.
//!
//! The relay passed on the hints, so its copy of them is the destination's view. It rebuilds the
//! batch from that copy, gets what is missing from the source, and supplies the destination
//! unasked. It then holds the whole batch, and itself answers any validator that has lost hints.
//! An offer that fails at any of these steps is left for the batch in full: see `fallback.rs`.

use std::collections::BTreeMap;

use proxima_delivery::{Delivery, FirstGuess, HintMark, Offer};
use proxima_digest::{Guesser, Id, Member, Need, Supply, supply};
use proxima_ledger::{
    BatchCommitment, Item, LaneItem, Millis, ValidatorIndex, VerifiedBatch, VerifiedLaneProof,
    exchange::{BatchId, BatchOffer, FallbackCause, ToValidator},
};

use super::{Carried, Payload, Stage, Transit};
use crate::{Relay, requests::Request};

/// The answers in a row that complete any guess: for the guess, the ids, and the named items.
const MAX_ROUND_TRIPS: u32 = 3;

/// An offer that has gone to its destination, and the relay's own rebuilding of its batch.
pub struct Offered {
    offer: BatchOffer,
    pub commitment: BatchCommitment,
    pub delivery: Option<Delivery>,
    /// The source's answers so far.
    pub round_trips: u32,
    /// The hints that the offer names, in ascending order.
    named_hints: Vec<Id>,
    newest_hint_at: Option<Millis>,
    guesser: Guesser<LaneItem>,
    progress: Progress,
}

enum Progress {
    Resolving(Box<Resolving>),
    Whole { conflicts: u32 },
}

/// The relay's exchange with the source over a guess that fell short.
struct Resolving {
    request: Request,
    /// How often each validator has answered.
    answers: BTreeMap<ValidatorIndex, u32>,
    timeouts: u32,
    /// The validator whose offer it is.
    offerer: ValidatorIndex,
    proof: VerifiedLaneProof,
    read: Offer,
    /// The items that the offer itself gave.
    yielded: Vec<Id>,
    /// A hint that came after the offer did not help.
    hints_then: HintMark,
}

impl Resolving {
    /// Counts an answer, and says whether honest ones would have completed the guess by now. After
    /// each timeout a question is in flight twice, so as many answers again may be stale.
    fn exhausts_answers(&mut self, from: ValidatorIndex) -> bool {
        let answers = self.answers.entry(from).or_default();
        *answers += 1;
        *answers >= MAX_ROUND_TRIPS.saturating_mul(self.timeouts.saturating_add(1))
    }
}

/// An offer that went to its destination, and then proved to be of no use.
struct Failure {
    at_fault: ValidatorIndex,
    cause: FallbackCause,
    /// The batch, if the supplies gave it all the same.
    rebuilt: Option<VerifiedBatch>,
}

impl Offered {
    /// While the relay is resolving, the destination has a supply coming and need not ask for one.
    pub fn message(&self) -> ToValidator {
        ToValidator::Offer {
            offer: self.offer.clone(),
            answer: self.guesser.is_complete(),
        }
    }

    pub fn deadline(&self) -> Option<Millis> {
        match &self.progress {
            Progress::Resolving(resolving) => Some(resolving.request.retry_at),
            Progress::Whole { .. } => None,
        }
    }

    /// The items that had no hint. A batch that was applied before the relay had rebuilt it was
    /// sent no supply from here, and counts none.
    pub fn conflicts(&self) -> u32 {
        match self.progress {
            Progress::Resolving(_) => 0,
            Progress::Whole { conflicts } => conflicts,
        }
    }

    fn was_named_hint(&self, item: &LaneItem) -> bool {
        self.named_hints.binary_search(&item.id()).is_ok()
    }
}

impl Relay {
    /// The time of the last hints that must reach the destination before this message does. It may
    /// overtake later ones, and with `None` all of them.
    pub fn last_hints_needed(&self, message: &ToValidator) -> Option<Millis> {
        let ToValidator::Offer { offer, .. } = message else {
            return None;
        };
        match &self.transits.get(&offer.batch_id()?)?.stage {
            Stage::Carried(carried) => match &carried.payload {
                Payload::Offered(offered) => offered.newest_hint_at,
                Payload::InFull(_) => None,
            },
            Stage::Awaited { .. } => None,
        }
    }

    pub(crate) fn on_offer(&mut self, from: ValidatorIndex, mut offer: BatchOffer) {
        let lane = offer.lane;
        // Asking again for each further offer would let a liar put off the timeout for ever.
        if offer.batch_id().is_some_and(|it| self.is_asked_in_full(it)) {
            return;
        }
        let awaited = self.awaited(from, &offer.proof, lane);
        let Some(commitment) = awaited.filter(|_| lane.mode.rules().is_hinted) else {
            return;
        };
        let batch = commitment.id();
        if self.fallback_cause(batch).is_some() {
            self.remind_of_spell(from, batch);
            return self.fetch_in_full(from, batch);
        }
        let proof = match self.verifier.verify_lanes(offer.proof) {
            Ok(proof) => proof,
            Err(cause) => return self.distrust(lane.source, from, cause),
        };
        offer.proof = proof.certified();
        let read = Offer::read(&offer, &commitment);
        if let Some(cause) = read.flaw(self.probe_secret()) {
            self.note_failed_offer(from, batch, cause);
            return self.fetch_in_full(from, batch);
        }
        let FirstGuess {
            guesser,
            named_hints,
            yielded,
            newest_hint_at,
        } = read.rebuild(self.chain.id(), &self.hints);
        let (delivery, hints_then) = (read.delivery(), self.hints.mark());
        let progress = if let Some(items) = guesser.members() {
            let conflicts = self.hints.settle(lane, items, hints_then);
            if delivery.is_some_and(Delivery::uses_feedback) {
                let count = conflicts;
                self.send(
                    lane.source,
                    vec![from],
                    ToValidator::Conflicts { batch, count },
                );
            }
            self.note_sound_offer(batch);
            Progress::Whole { conflicts }
        } else {
            self.resolve(batch, from, guesser.need());
            Progress::Resolving(Box::new(Resolving {
                request: self.request(lane.source, from, 0),
                answers: BTreeMap::new(),
                timeouts: 0,
                offerer: from,
                proof,
                read,
                yielded,
                hints_then,
            }))
        };
        let offered = Offered {
            offer,
            commitment,
            delivery,
            round_trips: 0,
            named_hints,
            newest_hint_at,
            guesser,
            progress,
        };
        self.carry(commitment, Payload::Offered(offered.into()));
    }

    /// Takes a source validator's answer, if it was asked for one.
    pub(crate) fn on_supply(&mut self, from: ValidatorIndex, batch: BatchId, supply: Supply<Item>) {
        let failure = self.with_offered(batch, |relay, offered, sent_at| {
            let Progress::Resolving(resolving) = &mut offered.progress else {
                return None;
            };
            let asked_at = resolving.request.asked_at.remove(&from)?;
            let (source, chain) = (batch.lane.source, relay.chain.id());
            relay.record_delay(source, from, relay.now.since(asked_at));
            (offered.guesser).receive(supply.map(|item| LaneItem::new(item, chain)));
            offered.round_trips = offered.round_trips.saturating_add(1);
            if offered.guesser.is_complete() {
                *sent_at = relay.now;
                return relay.supply_conflicts(offered);
            }
            if resolving.exhausts_answers(from) {
                return Some(Failure {
                    at_fault: from,
                    cause: FallbackCause::Incomplete,
                    rebuilt: None,
                });
            }
            relay.resolve(batch, from, offered.guesser.need());
            let next = relay.request(source, from, resolving.request.attempts);
            resolving.request.renew(next);
            None
        });
        if let Some(failure) = failure.flatten() {
            self.note_failed_offer(failure.at_fault, batch, failure.cause);
            match failure.rebuilt {
                Some(rebuilt) => self.carry_in_full(rebuilt, failure.cause),
                None => self.fetch_in_full(from, batch),
            }
        }
    }

    /// Asks the next source validator, if a request for a supply has timed out.
    pub(crate) fn retry_supply(&mut self, batch: BatchId) {
        self.with_offered(batch, |relay, offered, _| {
            if let Progress::Resolving(resolving) = &mut offered.progress {
                let (asked, attempts) = relay.next_try(batch.lane.source, &resolving.request);
                relay.resolve(batch, asked, offered.guesser.need());
                (resolving.request).renew(relay.request(batch.lane.source, asked, attempts));
                resolving.timeouts = resolving.timeouts.saturating_add(1);
            }
        });
    }

    /// Answers a destination validator that lacks more than the relay did.
    pub(crate) fn on_need(&mut self, asker: ValidatorIndex, batch: BatchId, need: Need) {
        let Some(Carried {
            payload: Payload::Offered(offered),
            recipients,
            ..
        }) = self.transits.get_mut(&batch).and_then(Transit::carried)
        else {
            return;
        };
        // It asks again after the supply that is coming, if that leaves it short.
        let Some(items) = offered.guesser.members() else {
            return;
        };
        let recipient = recipients.entry(asker).or_default();
        // Each answer costs a pass over the batch, so a validator gets no more than it could need.
        if recipient.round_trips >= MAX_ROUND_TRIPS.saturating_mul(recipient.resends + 1) {
            return;
        }
        if recipient.round_trips == 0 {
            // It has the offer and is only slow. Another would make it ask the same again.
            recipient.served_at = Some(self.now);
        }
        recipient.round_trips += 1;
        let supply = supply(items, &offered.commitment.items, &need);
        if let Supply::Members(items) = &supply {
            let lost = items.iter().filter(|item| offered.was_named_hint(item));
            recipient.lost_hints = recipient.lost_hints.max(lost.count() as u32);
        }
        let supply = supply.map(|item| item.item());
        let message = ToValidator::Supply { batch, supply };
        self.send(batch.lane.destination, vec![asker], message);
    }

    /// Sends the destination the items that the relay's first guess lacked. The root has proven
    /// them. If the offer was to blame it sends nothing, since the destination's guess is as bad.
    fn supply_conflicts(&mut self, offered: &mut Offered) -> Option<Failure> {
        let (batch, items) = (offered.commitment.id(), offered.guesser.members()?);
        let Progress::Resolving(resolving) = &offered.progress else {
            return None;
        };
        let (supplies, secret) = (offered.round_trips, self.probe_secret());
        if let Some(cause) =
            (resolving.read).flaw_given(items, &resolving.yielded, supplies, secret)
        {
            return Some(Failure {
                at_fault: resolving.offerer,
                cause,
                rebuilt: VerifiedBatch::rebuilt(&resolving.proof, batch.lane, &offered.guesser),
            });
        }
        self.note_sound_offer(batch);
        let lacked = items.iter().filter(|item| !offered.was_named_hint(item));
        let supply = Supply::Members(lacked.map(LaneItem::item).collect());
        self.broadcast(
            batch.lane.destination,
            ToValidator::Supply { batch, supply },
        );
        let conflicts = self.hints.settle(batch.lane, items, resolving.hints_then);
        offered.progress = Progress::Whole { conflicts };
        None
    }

    fn probe_secret(&self) -> u64 {
        self.id.0 ^ self.now.0
    }

    fn resolve(&mut self, batch: BatchId, asked: ValidatorIndex, need: Option<Need>) {
        if let Some(need) = need {
            let message = ToValidator::Resolve { batch, need };
            self.send(batch.lane.source, vec![asked], message);
        }
    }

    /// Lends `act` an offered batch, with the time at which it was last sent, beside the relay.
    fn with_offered<T>(
        &mut self,
        batch: BatchId,
        act: impl FnOnce(&mut Self, &mut Offered, &mut Millis) -> T,
    ) -> Option<T> {
        let mut transit = self.transits.remove(&batch)?;
        let result = match transit.carried() {
            Some(Carried {
                payload: Payload::Offered(offered),
                sent_at,
                ..
            }) => Some(act(self, offered, sent_at)),
            _ => None,
        };
        self.transits.insert(batch, transit);
        result
    }
}
