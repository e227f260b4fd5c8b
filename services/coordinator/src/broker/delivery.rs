//! Carrying one batch: fetch it, hand it to every destination validator, mend the conflicts.

use std::collections::{BTreeMap, BTreeSet};

use proxima_digest::{Need, Supply};
use proxima_ledger::{
    BatchCommitment, CertifiedBatch, CertifiedHeader, Item, Lane, LaneItem, Millis, Mode, ShardId,
    TransferId, ValidatorIndex, VerifiedBatch,
    books::{self, Exchange, Scope},
    exchange::{BatchId, BatchOffer, ToValidator},
};

use super::{Action, Broker, Observation};

/// The answers in a row that one validator gets: for its guess, the ids, and the named items.
const MAX_ROUND_TRIPS: u32 = 3;

pub struct Delivery {
    opened_at: Millis,
    stage: Stage,
}

enum Stage {
    Fetching {
        attempts: u32,
        asked: ValidatorIndex,
        retry_at: Millis,
    },
    Carrying(Box<Carrying>),
}

struct Carrying {
    cargo: Cargo,
    /// The source validator that gave the cargo.
    holder: ValidatorIndex,
    sent_at: Millis,
    /// Only for validators that have asked for something, or were sent the cargo again.
    recipients: BTreeMap<ValidatorIndex, Recipient>,
}

enum Cargo {
    InFull(VerifiedBatch),
    Offered {
        offer: BatchOffer,
        count: u32,
        /// The validator that answers for its shard. The first supply for it goes to all.
        spokesman: Option<ValidatorIndex>,
        /// The credits that had to travel.
        conflicts: BTreeSet<TransferId>,
    },
}

#[derive(Default)]
struct Recipient {
    /// When it first answered the cargo, or was last sent it again.
    served_at: Option<Millis>,
    resends: u32,
    round_trips: u32,
}

impl Delivery {
    pub fn deadline(&self) -> Option<Millis> {
        match self.stage {
            Stage::Fetching { retry_at, .. } => Some(retry_at),
            Stage::Carrying(_) => None,
        }
    }

    fn carrying(&mut self) -> Option<&mut Carrying> {
        match &mut self.stage {
            Stage::Fetching { .. } => None,
            Stage::Carrying(carrying) => Some(carrying),
        }
    }
}

impl Cargo {
    fn message(&self, answer: bool) -> ToValidator {
        match self {
            Cargo::InFull(batch) => ToValidator::Batch(batch.certified()),
            Cargo::Offered { offer, .. } => ToValidator::Offer {
                offer: offer.clone(),
                answer,
            },
        }
    }

    fn exchange(&self, BatchId { lane, number }: BatchId) -> Exchange {
        let (items, conflicts, entries) = match self {
            Cargo::InFull(batch) => {
                let entries =
                    books::price_items(Scope::Cross, batch.items().iter().map(LaneItem::item));
                (batch.commitment().items.count, 0, entries)
            }
            Cargo::Offered {
                count, conflicts, ..
            } => {
                let conflicts = conflicts.len() as u32;
                (
                    *count,
                    conflicts,
                    books::price_digest_batch(Scope::Cross, conflicts),
                )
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

impl Broker {
    pub(super) fn open_delivery(&mut self, batch: BatchId) {
        if !self.deliveries.contains_key(&batch) {
            let stage = self.fetch(batch, 0);
            self.deliveries.insert(
                batch,
                Delivery {
                    opened_at: self.now,
                    stage,
                },
            );
        }
    }

    pub(super) fn retry_fetches(&mut self) {
        let due = self
            .deliveries
            .iter()
            .filter_map(|(batch, delivery)| match delivery.stage {
                Stage::Fetching {
                    attempts,
                    asked,
                    retry_at,
                } if retry_at <= self.now => Some((*batch, attempts, asked)),
                _ => None,
            });
        for (batch, attempts, asked) in due.collect::<Vec<_>>() {
            self.view_mut(batch.lane.source).suspect(asked);
            self.observe(Observation::Retried(batch.lane));
            // If the feed has moved since, the new one has not been asked yet.
            let has_moved = attempts == 0 && asked != self.view(batch.lane.source).feed;
            let stage = self.fetch(batch, attempts.wrapping_add(u32::from(!has_moved)));
            self.deliveries
                .entry(batch)
                .and_modify(|delivery| delivery.stage = stage);
        }
    }

    /// Logs the batches that their destinations have applied.
    pub(super) fn close_deliveries(&mut self) {
        let applied: Vec<_> = self
            .deliveries
            .keys()
            .copied()
            .filter(|batch| batch.number <= self.applied(batch.lane))
            .collect();
        for batch in applied {
            // A batch that was never fetched here was carried by another replica, which logs it.
            if let Some(Delivery {
                opened_at,
                stage: Stage::Carrying(carrying),
            }) = self.deliveries.remove(&batch)
            {
                let round_trips = carrying
                    .recipients
                    .values()
                    .map(|each| each.round_trips)
                    .max()
                    .unwrap_or(0);
                let row = carrying.cargo.exchange(batch);
                if self.serves(batch.lane) {
                    self.actions.push(Action::Log(row));
                } else {
                    // The lane may only have been short of room. Then its own replica mended the
                    // conflicts and this one saw none, so that replica's row must come first.
                    self.covered
                        .push_back((self.now.plus(self.timing.cover_ms), row));
                }
                self.observe(Observation::Delivered {
                    lane: batch.lane,
                    took_ms: self.now.since(opened_at),
                    round_trips,
                });
            }
        }
    }

    pub(super) fn on_batch(&mut self, from: ValidatorIndex, batch: CertifiedBatch) {
        let lane = batch.lane;
        let Some((id, _)) = self
            .awaited(&batch.proof, lane)
            .filter(|_| lane.mode != Mode::Digest)
        else {
            return;
        };
        match batch.verify(&mut self.verifier) {
            Ok(batch) => {
                let cargo = Cargo::InFull(batch);
                self.send(
                    lane.destination,
                    self.members(lane.destination).collect(),
                    cargo.message(false),
                );
                self.start_carrying(id, from, cargo);
            }
            Err(cause) => self.distrust(lane.source, from, cause),
        }
    }

    pub(super) fn on_offer(&mut self, from: ValidatorIndex, mut offer: BatchOffer) {
        let Lane {
            source,
            destination,
            mode,
        } = offer.lane;
        let Some((id, commitment)) = self
            .awaited(&offer.proof, offer.lane)
            .filter(|_| mode == Mode::Digest)
        else {
            return;
        };
        match self.verifier.verify(offer.proof) {
            Ok(proof) => offer.proof = proof.certified(),
            Err(cause) => return self.distrust(source, from, cause),
        }
        let spokesman = self.view(destination).feed;
        let cargo = Cargo::Offered {
            offer,
            count: commitment.items.count,
            spokesman: Some(spokesman),
            conflicts: BTreeSet::new(),
        };
        let others = self
            .members(destination)
            .filter(|member| *member != spokesman)
            .collect();
        self.send(destination, vec![spokesman], cargo.message(true));
        self.send(destination, others, cargo.message(false));
        self.start_carrying(id, from, cargo);
    }

    /// Takes a destination's digest and bloom to the source, which has the items to compare them with.
    pub(super) fn on_need(&mut self, asker: ValidatorIndex, batch: BatchId, need: Need) {
        let Some(carrying) = self.deliveries.get_mut(&batch).and_then(Delivery::carrying) else {
            return;
        };
        let recipient = carrying.recipients.entry(asker).or_default();
        // A source and a destination that cannot agree would otherwise keep each other busy.
        if recipient.round_trips >= MAX_ROUND_TRIPS.saturating_mul(recipient.resends + 1) {
            return;
        }
        if recipient.round_trips == 0 {
            // It has the offer and is only slow. Another would make it ask the same again.
            recipient.served_at = Some(self.now);
        }
        recipient.round_trips += 1;
        let holder = match (recipient.resends, carrying.holder) {
            (0, holder) => holder,
            (resends, _) => self.view(batch.lane.source).in_turn(resends),
        };
        self.send(
            batch.lane.source,
            vec![holder],
            ToValidator::Resolve { batch, asker, need },
        );
    }

    pub(super) fn on_supply(
        &mut self,
        batch: BatchId,
        asker: ValidatorIndex,
        supply: Supply<Item>,
    ) {
        let carrying = self.deliveries.get_mut(&batch).and_then(Delivery::carrying);
        let Some(Carrying {
            cargo:
                Cargo::Offered {
                    count,
                    spokesman,
                    conflicts,
                    ..
                },
            ..
        }) = carrying.filter(|carrying| carrying.recipients.contains_key(&asker))
        else {
            return;
        };
        if let Supply::Members(items) = &supply {
            let room = (*count as usize).saturating_sub(conflicts.len());
            let fresh: Vec<_> = items
                .iter()
                .map(|item| item.transfer_id(self.chain.id()))
                .filter(|id| !conflicts.contains(id))
                .take(room)
                .collect();
            conflicts.extend(fresh);
        }
        let is_for_all = spokesman.take_if(|spokesman| *spokesman == asker).is_some();
        let to = if is_for_all {
            self.members(batch.lane.destination).collect()
        } else {
            vec![asker]
        };
        self.send(
            batch.lane.destination,
            to,
            ToValidator::Supply { batch, supply },
        );
    }

    /// Sends a destination validator again what its report shows that it has missed.
    pub(super) fn redeliver(&mut self, shard: ShardId, to: ValidatorIndex, held: &[BatchId]) {
        let held: BTreeMap<_, _> = held
            .iter()
            .map(|batch| (batch.lane, batch.number))
            .collect();
        let mut again = Vec::new();
        for (batch, delivery) in &mut self.deliveries {
            let is_missing =
                batch.lane.destination == shard && held.get(&batch.lane) < Some(&batch.number);
            let Some(carrying) = delivery.carrying().filter(|_| is_missing) else {
                continue;
            };
            let served_at = carrying
                .recipients
                .get(&to)
                .and_then(|recipient| recipient.served_at);
            if self.now.since(served_at.unwrap_or(carrying.sent_at)) >= self.timing.retry_ms {
                let recipient = carrying.recipients.entry(to).or_default();
                (recipient.served_at, recipient.resends) =
                    (Some(self.now), recipient.resends.saturating_add(1));
                again.push((batch.lane, carrying.cargo.message(true)));
            }
        }
        for (lane, message) in again {
            self.observe(Observation::Retried(lane));
            self.send(shard, vec![to], message);
        }
    }

    fn fetch(&mut self, batch: BatchId, attempts: u32) -> Stage {
        let asked = self.view(batch.lane.source).in_turn(attempts);
        self.send(batch.lane.source, vec![asked], ToValidator::Fetch(batch));
        Stage::Fetching {
            attempts,
            asked,
            retry_at: self.now.plus(self.timing.retry_ms.max(1)),
        }
    }

    /// The batch that an unverified header names on a lane, if it is being fetched.
    fn awaited(&self, proof: &CertifiedHeader, lane: Lane) -> Option<(BatchId, BatchCommitment)> {
        let commitment = *proof.header.outbound_on(lane)?;
        let id = BatchId {
            lane,
            number: commitment.number,
        };
        self.deliveries
            .get(&id)?
            .deadline()
            .map(|_| (id, commitment))
    }

    fn start_carrying(&mut self, batch: BatchId, holder: ValidatorIndex, cargo: Cargo) {
        let carrying = Carrying {
            cargo,
            holder,
            sent_at: self.now,
            recipients: BTreeMap::new(),
        };
        self.deliveries
            .entry(batch)
            .and_modify(|delivery| delivery.stage = Stage::Carrying(carrying.into()));
    }
}
