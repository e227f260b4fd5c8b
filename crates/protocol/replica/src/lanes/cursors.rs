//! Noticing that one end of a lane has gone back in time, because it was restored or wiped.
//!
//! A source that has would number its next batches as some that are applied already, and they would
//! be taken for delivered. A destination that has would wait for batches that its source has
//! dropped. So after each start a validator asks the coordinators for every other shard's header,
//! and sends that shard nothing until it has seen one. Later, a coordinator shows it one unasked
//! when a lane's two ends do not fit together.
//!
//! A header can prove that a shard has come far, but not that it has gone back: it may only be old.
//! So a low one raises a *doubt*, and the validator asks every coordinator replica again. The lane
//! closes once they have all shown low ones, and opens again for any proof that is high enough.

use std::collections::{BTreeMap, BTreeSet};

use proxima_ledger::{
    BatchNumber, Header, Item, Lane, LaneHeader, Millis, ShardId, Transfer, VerifiedBatch,
    VerifiedLaneProof,
    exchange::{BatchId, CoordinatorId},
};

use super::{Facts, Lanes};
use crate::{Fault, Refusal, context::Context, fault::Cause};

/// How long low headers must keep coming before a doubt closes its lane.
const DOUBT_MS: u64 = 1_000;
/// After this long, a replica that polls and shows no header no longer keeps the lane open.
const UNANSWERED_DOUBT_MS: u64 = 10_000;
/// How long a lane must be overtaken to be named a fault. One that is merely behind its own shard
/// sees the same for a moment.
const CONFIRM_MS: u64 = 2_000;
/// How long readiness waits for the other shards' headers. Local transfers need none.
const READINESS_WAIT_MS: u64 = 3_000;

/// A lane on which the other shard has been shown lower than this validator knows it to have been.
struct Doubt {
    /// The cursor that the other shard once had.
    owed: BatchNumber,
    /// The highest that it has been shown at since.
    shown: BatchNumber,
    since: Millis,
    /// The live replicas that have shown it low.
    witnesses: BTreeSet<CoordinatorId>,
    has_closed_lane: bool,
}

/// An outbound lane of which the destination has applied more than was sent.
#[derive(Clone, Copy)]
struct Overtaken {
    applied: BatchNumber,
    since: Millis,
}

/// Compares this shard's lane cursors with the other shards'.
#[derive(Default)]
pub struct Cursors {
    /// The shards whose cursors have not been checked since the start.
    unseen: BTreeSet<ShardId>,
    doubts: BTreeMap<Lane, Doubt>,
    overtaken: BTreeMap<Lane, Overtaken>,
    caught_up_at: Millis,
    unready_until: Option<Millis>,
}

impl Cursors {
    pub fn after_restart(own: ShardId, shards: impl Iterator<Item = ShardId>) -> Self {
        Self {
            unseen: shards.filter(|shard| *shard != own).collect(),
            ..Self::default()
        }
    }

    /// The shards whose headers it asks the coordinators for.
    pub fn wanted_tips(&self, own: ShardId) -> Vec<ShardId> {
        let doubted = self.doubts.keys().map(|lane| other_end(*lane, own));
        Vec::from_iter(BTreeSet::from_iter(
            doubted.chain(self.unseen.iter().copied()),
        ))
    }

    pub fn is_unseen(&self, shard: ShardId) -> bool {
        self.unseen.contains(&shard)
    }

    /// Whether this header would end a doubt, if it is genuine.
    pub fn would_reassure(&self, header: &LaneHeader) -> bool {
        (self.doubts.iter()).any(|(lane, doubt)| header.cursor(*lane) >= Some(doubt.owed))
    }

    pub fn reassure(&mut self, proof: &VerifiedLaneProof) {
        (self.doubts).retain(|lane, doubt| proof.cursor(*lane) < Some(doubt.owed));
    }

    /// Whether the next batch on this lane would be taken for delivered.
    pub fn is_overtaken(&self, lane: Lane) -> bool {
        self.overtaken.contains_key(&lane)
    }

    pub fn overtaken_lanes(&self) -> BTreeSet<Lane> {
        self.overtaken.keys().copied().collect()
    }

    /// Whether applying this batch could emit a reply that would be taken for delivered.
    pub fn must_wait(&self, batch: &VerifiedBatch) -> bool {
        let reply_lane = batch.commitment().lane.reverse();
        (self.is_overtaken(reply_lane) || self.unseen.contains(&reply_lane.destination))
            && batch.items().iter().any(|item| match item.item() {
                Item::Credit(transfer) => transfer.existing_only,
                Item::Refund(_) | Item::Ack(_) => false,
                Item::Prepare(_) | Item::Vote { .. } | Item::Commit(_) | Item::Abort(_) => true,
            })
    }

    pub fn check(&self, lane: Lane, transfer: &Transfer) -> Result<(), Refusal> {
        let reply_lane = Some(lane.reverse()).filter(|_| may_be_answered(transfer));
        let is_broken = |lane: &Lane| {
            self.is_overtaken(*lane) || self.doubts.get(lane).is_some_and(|it| it.has_closed_lane)
        };
        match [lane].into_iter().chain(reply_lane).find(is_broken) {
            Some(broken) => Err(Refusal::LaneClosed(broken)),
            None if self.unseen.contains(&lane.destination) => Err(Refusal::Syncing),
            None => Ok(()),
        }
    }

    /// Holds readiness back for a moment, so that a validator which says that it is ready takes
    /// every transfer, or says why not.
    pub fn delay_readiness(&mut self, now: Millis) {
        (self.caught_up_at, self.unready_until) = (now, Some(now));
    }

    pub fn unready_until(&self) -> Option<Millis> {
        self.unready_until
    }
}

/// Whether the destination may send a vote or a refund back.
pub fn may_be_answered(transfer: &Transfer) -> bool {
    transfer.mode.rules().settlement.may_reply(transfer)
}

fn other_end(lane: Lane, own: ShardId) -> ShardId {
    if lane.source == own {
        lane.destination
    } else {
        lane.source
    }
}

impl Lanes {
    /// Looks for low cursors in another shard's header. It needs no proof for that: a coordinator
    /// that forged a low one could as well replay one.
    pub fn compare_cursors(
        &mut self,
        cx: &Context,
        facts: Facts,
        from: CoordinatorId,
        header: &LaneHeader,
    ) {
        let (now, own, live) = (cx.now, cx.seat.shard, self.coordinators.live());
        let delivered = (self.outbox.delivered_cursors()).map(|it| (it.lane, it.number));
        for (lane, owed) in delivered.chain(facts.head.state.tip().applied.iter()) {
            let Some(shown) = header.cursor(lane).filter(|shown| *shown < owed) else {
                continue;
            };
            let doubt = self.cursors.doubts.entry(lane).or_insert(Doubt {
                owed,
                shown,
                since: now,
                witnesses: BTreeSet::new(),
                has_closed_lane: false,
            });
            // A shard that is catching up with itself has not gone back for good.
            if shown > doubt.shown {
                (doubt.shown, doubt.since) = (shown, now);
            }
            doubt.witnesses.insert(from);
            doubt.witnesses.retain(|id| live.contains(id));
            let patience_ms = if doubt.witnesses.len() == live.len().max(1) {
                DOUBT_MS
            } else {
                UNANSWERED_DOUBT_MS
            };
            doubt.has_closed_lane |= now.since(doubt.since) >= patience_ms;
        }
        let is_undecided = |(lane, doubt): (&Lane, &Doubt)| {
            other_end(*lane, own) == header.shard() && !doubt.has_closed_lane
        };
        if !self.cursors.doubts.iter().any(is_undecided) {
            self.cursors.unseen.remove(&header.shard());
        }
    }

    /// To be called when a block is final, or a destination has proven a cursor.
    pub fn review_cursors(&mut self, now: Millis, tip: &Header) {
        let (own, cursors) = (tip.shard, &mut self.cursors);
        // A lane that has moved on has had a higher proof than the one that was owed.
        cursors.doubts.retain(|lane, doubt| {
            let proven = if lane.source == own {
                self.outbox.delivered(*lane)
            } else {
                tip.applied.get(*lane)
            };
            proven <= doubt.owed
        });
        let overtaken = &mut cursors.overtaken;
        overtaken.retain(|lane, it| it.applied > tip.sent.get(*lane));
        for BatchId { lane, number } in self.outbox.delivered_past(&tip.sent) {
            overtaken.entry(lane).or_insert(Overtaken {
                applied: number,
                since: now,
            });
        }
    }

    pub fn end_readiness_delay_if_due(&mut self, now: Millis) {
        let cursors = &mut self.cursors;
        if cursors.unready_until.is_none() {
            return;
        }
        let wait_until = cursors.caught_up_at.plus(READINESS_WAIT_MS);
        let named_at =
            (cursors.overtaken.values()).map(|it| it.since.min(wait_until).plus(CONFIRM_MS));
        let decided_by = (cursors.doubts.values().any(|it| !it.has_closed_lane))
            .then(|| wait_until.plus(CONFIRM_MS));
        let unseen_until = Some(wait_until).filter(|_| !cursors.unseen.is_empty());
        let until = named_at.min().or(decided_by).or(unseen_until);
        cursors.unready_until = until.filter(|until| now < *until);
    }

    /// `current_at` is the last time at which this validator knew that it had its shard's last block.
    pub fn faults(
        &self,
        now: Millis,
        tip: &Header,
        current_at: Option<Millis>,
    ) -> impl Iterator<Item = Fault> {
        let is_confirmed = move |(_, it): &(&Lane, &Overtaken)| {
            now.since(it.since) >= CONFIRM_MS && current_at >= Some(it.since)
        };
        let overtaken = self.cursors.overtaken.iter().filter(is_confirmed);
        let overtaken = overtaken.map(|(&lane, it)| Cause::SourceRolledBack {
            lane,
            sent: tip.sent.get(lane),
            applied: it.applied,
        });
        let closed = (self.cursors.doubts.iter()).filter(|(_, doubt)| doubt.has_closed_lane);
        let closed = closed.map(|(&lane, &Doubt { owed, shown, .. })| {
            if lane.source == tip.shard {
                Cause::DestinationRolledBack {
                    lane,
                    delivered: owed,
                    applied: shown,
                }
            } else {
                Cause::SourceRolledBack {
                    lane,
                    sent: shown,
                    applied: owed,
                }
            }
        });
        overtaken.chain(closed).map(Fault)
    }
}
