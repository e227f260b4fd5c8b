//! Faulty coordinators: an honest relay whose messages are rewritten.

use std::{fmt, sync::Arc};

use proxima_byzantine::{FaultCounter, forge_offer, forged, inflated};
use proxima_digest::Supply;
use proxima_ledger::{CertifiedHeader, Chain, Mode, ShardId, exchange::ToValidator};
use proxima_relay::Action;

use crate::{
    rng::{SeededRng, Stream},
    world::RelayConduct,
};

/// The most messages that a faulty coordinator keeps for later.
const KEPT_MESSAGES: usize = 64;

/// What a faulty coordinator does with the messages that carry batches. It still polls, so
/// validators count it as live, and give it its share of the lanes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CoordinatorFault {
    Drops,
    /// Sends old messages again.
    Replays,
    /// Holds messages back, and lets them go newest first.
    Reorders,
    /// Sends messages to the wrong shard, or under another lane's name.
    Misroutes,
    /// Alters items, hints, offers and proofs of delivery.
    Forges,
}

impl CoordinatorFault {
    pub const ALL: [CoordinatorFault; 5] = [
        Self::Drops,
        Self::Replays,
        Self::Reorders,
        Self::Misroutes,
        Self::Forges,
    ];
}

impl fmt::Display for CoordinatorFault {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Drops => "coordinator-drops",
            Self::Replays => "coordinator-replays",
            Self::Reorders => "coordinator-reorders",
            Self::Misroutes => "coordinator-misroutes",
            Self::Forges => "coordinator-forges",
        })
    }
}

/// Applies a [`CoordinatorFault`] to the messages that an honest relay sends.
pub struct FaultyCoordinator {
    fault: CoordinatorFault,
    chain: Arc<Chain>,
    rng: SeededRng,
    fault_counter: FaultCounter,
    kept: Vec<Action>,
}

impl FaultyCoordinator {
    pub fn new(
        fault: CoordinatorFault,
        chain: Arc<Chain>,
        seed: u64,
        fault_counter: FaultCounter,
    ) -> Self {
        Self {
            fault,
            chain,
            rng: SeededRng::new(seed, Stream::CoordinatorFault),
            fault_counter,
            kept: Vec::new(),
        }
    }

    fn corrupt(&mut self, mut action: Action) -> Vec<Action> {
        let Action::Send { shard, message, .. } = &mut action else {
            return vec![action];
        };
        let carries_batch = !matches!(
            message,
            ToValidator::Poll { .. }
                | ToValidator::Fetch(_)
                | ToValidator::FetchInFull(_)
                | ToValidator::PushInFull(_)
                | ToValidator::Resolve { .. }
                | ToValidator::Conflicts { .. }
        );
        if !carries_batch {
            return vec![action];
        }
        self.fault_counter.add_one();
        match self.fault {
            CoordinatorFault::Drops => return Vec::new(),
            CoordinatorFault::Replays => {
                self.kept.truncate(KEPT_MESSAGES - 1);
                self.kept.insert(0, action.clone());
                let old = self.rng.below(self.kept.len() as u64) as usize;
                return vec![action, self.kept[old].clone()];
            }
            CoordinatorFault::Reorders => {
                self.kept.insert(0, action);
                let lets_go = self.kept.len() == KEPT_MESSAGES || self.rng.chance(0.2);
                return if lets_go {
                    std::mem::take(&mut self.kept)
                } else {
                    Vec::new()
                };
            }
            CoordinatorFault::Misroutes => self.misroute(shard, message),
            CoordinatorFault::Forges => self.forge(message),
        }
        vec![action]
    }

    fn misroute(&mut self, shard: &mut ShardId, message: &mut ToValidator) {
        let shards = self.chain.shard_count();
        let step = 1 + self.rng.below(u64::from(shards) - 1) as u16;
        *shard = ShardId((shard.0 + step) % shards);
        let lane = match message {
            ToValidator::Batch(batch) => &mut batch.lane,
            ToValidator::Offer { offer, .. } => &mut offer.lane,
            ToValidator::Supply { batch, .. } => &mut batch.lane,
            _ => return,
        };
        match self.rng.below(3) {
            0 => lane.destination = *shard,
            1 => (*shard, lane.mode) = (lane.destination, self.rng.pick(&Mode::ALL)),
            _ => {}
        }
    }

    fn forge(&mut self, message: &mut ToValidator) {
        match message {
            ToValidator::Hints(hints) => *hints = hints.iter().copied().map(inflated).collect(),
            ToValidator::Applied(proof) => overstate_cursors(proof),
            ToValidator::Batch(batch) => match self.rng.below(3) {
                0 => batch.items = batch.items.iter().copied().map(forged).collect(),
                1 => batch.items.extend_from_within(..1),
                _ => renumber(&mut batch.proof),
            },
            ToValidator::Offer { offer, .. } if self.rng.chance(0.5) => renumber(&mut offer.proof),
            ToValidator::Offer { offer, .. } => forge_offer(offer),
            ToValidator::Supply { supply, .. } => match supply {
                Supply::Members(items) => *items = items.iter().copied().map(forged).collect(),
                Supply::Ids(ids) => ids.fill([0; 32]),
            },
            _ => {}
        }
    }
}

impl RelayConduct for FaultyCoordinator {
    fn rewrite(&mut self, actions: Vec<Action>) -> Vec<Action> {
        actions
            .into_iter()
            .flat_map(|action| self.corrupt(action))
            .collect()
    }
}

/// Believed, it would have a batch applied a second time, as its lane's next.
fn renumber(proof: &mut CertifiedHeader) {
    for batch in &mut proof.header.outbound {
        batch.number = batch.number.next();
    }
    proof.certificate.statement.block = proof.header.hash();
}

/// Believed, it would have a source throw away a batch that was never delivered.
fn overstate_cursors(proof: &mut CertifiedHeader) {
    for (lane, _) in proof.header.applied.clone().iter() {
        proof.header.applied.advance(lane);
    }
    proof.certificate.statement.block = proof.header.hash();
}
