//! Faulty coordinators: an honest relay whose messages are rewritten.

use std::{collections::BTreeMap, fmt, sync::Arc};

use proxima_byzantine::{FaultCounter, forge_offer, forged, inflated};
use proxima_digest::Supply;
use proxima_ledger::{Chain, LaneHeader, LaneProof, Mode, ShardId, exchange::ToValidator};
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
    /// Passes one shard's leaf off as another's. Under version 1 it has only a batch's lane to rename.
    SwapsLeaves,
    /// Alters a leaf's path. Under version 1 it alters the header where no lane is concerned.
    BendsPaths,
    /// Shows each shard the first proof that it had from another, in place of later ones.
    ShowsStaleProofs,
}

impl CoordinatorFault {
    pub const ALL: [CoordinatorFault; 8] = [
        Self::Drops,
        Self::Replays,
        Self::Reorders,
        Self::Misroutes,
        Self::Forges,
        Self::SwapsLeaves,
        Self::BendsPaths,
        Self::ShowsStaleProofs,
    ];

    /// The lies about proofs come from a stream of their own, so they move no other draw of a seed.
    pub(super) fn draw(seed: u64, rng: &mut SeededRng) -> Self {
        let (about_messages, about_proofs) = Self::ALL.split_at(5);
        let fault = rng.pick(about_messages);
        let lie = SeededRng::new(seed, Stream::ProofLie).pick(&Self::ALL);
        if about_proofs.contains(&lie) {
            lie
        } else {
            fault
        }
    }
}

impl fmt::Display for CoordinatorFault {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Drops => "coordinator-drops",
            Self::Replays => "coordinator-replays",
            Self::Reorders => "coordinator-reorders",
            Self::Misroutes => "coordinator-misroutes",
            Self::Forges => "coordinator-forges",
            Self::SwapsLeaves => "coordinator-swaps-leaves",
            Self::BendsPaths => "coordinator-bends-paths",
            Self::ShowsStaleProofs => "coordinator-shows-stale-proofs",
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
    /// By the shard whose block it is, and the shard that was shown it.
    first_proofs: BTreeMap<(ShardId, ShardId), LaneProof>,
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
            first_proofs: BTreeMap::new(),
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
            CoordinatorFault::SwapsLeaves => self.swap_leaf(shard, message),
            CoordinatorFault::BendsPaths => {
                if let Some(proof) = proof_in(message) {
                    self.bend_path(proof);
                }
            }
            CoordinatorFault::ShowsStaleProofs => {
                if let Some(proof) = proof_in(message) {
                    let first = self.first_proofs.entry((proof.header.shard(), *shard));
                    *proof = first.or_insert_with(|| proof.clone()).clone();
                }
            }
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

    /// Sends a third shard what was meant for `shard`, as if it were its own. Without a third, or by
    /// chance, it renames the leaf too.
    fn swap_leaf(&mut self, shard: &mut ShardId, message: &mut ToValidator) {
        let Some(proof) = proof_in(message) else {
            return;
        };
        let ends = [proof.header.shard(), *shard];
        let thirds = Vec::from_iter(self.chain.shards().filter(|each| !ends.contains(each)));
        let new_name = if thirds.is_empty() {
            Some(proof.header.shard())
        } else {
            *shard = self.rng.pick(&thirds);
            self.rng.chance(0.25).then_some(*shard)
        };
        if let (LaneHeader::Short(short), Some(name)) = (&mut proof.header, new_name) {
            short.leaf.shard = name;
        }
        match message {
            ToValidator::Batch(batch) => batch.lane.destination = *shard,
            ToValidator::Offer { offer, .. } => offer.lane.destination = *shard,
            _ => {}
        }
    }

    fn bend_path(&mut self, proof: &mut LaneProof) {
        match &mut proof.header {
            LaneHeader::Whole(header) => Arc::make_mut(header).state.0[0] ^= 1,
            LaneHeader::Short(short) => match self.rng.below(3) {
                0 => short.path.push(short.rest.0),
                1 => short.path.truncate(short.path.len().saturating_sub(1)),
                _ => short.path.iter_mut().for_each(|sibling| sibling[0] ^= 1),
            },
        }
    }

    fn forge(&mut self, message: &mut ToValidator) {
        match message {
            ToValidator::Hints(hints) => *hints = hints.iter().copied().map(inflated).collect(),
            ToValidator::Applied(proof) => overstate_cursors(proof, &self.chain),
            ToValidator::Batch(batch) => match self.rng.below(3) {
                0 => batch.items = batch.items.iter().copied().map(forged).collect(),
                1 => batch.items.extend_from_within(..1),
                _ => renumber(&mut batch.proof, &self.chain),
            },
            ToValidator::Offer { offer, .. } if self.rng.chance(0.5) => {
                renumber(&mut offer.proof, &self.chain)
            }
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

fn proof_in(message: &mut ToValidator) -> Option<&mut LaneProof> {
    match message {
        ToValidator::Applied(proof) => Some(proof),
        ToValidator::Batch(batch) => Some(&mut batch.proof),
        ToValidator::Offer { offer, .. } => Some(&mut offer.proof),
        _ => None,
    }
}

/// Believed, it would have a batch applied a second time, as its lane's next.
fn renumber(proof: &mut LaneProof, chain: &Chain) {
    match &mut proof.header {
        LaneHeader::Whole(header) => {
            for batch in &mut Arc::make_mut(header).outbound {
                batch.number = batch.number.next();
            }
        }
        LaneHeader::Short(short) => {
            for batch in &mut short.leaf.outbound {
                batch.number = batch.number.next();
            }
        }
    }
    restate(proof, chain);
}

/// Believed, it would have a source throw away a batch that was never delivered.
fn overstate_cursors(proof: &mut LaneProof, chain: &Chain) {
    match &mut proof.header {
        LaneHeader::Whole(header) => {
            let applied = &mut Arc::make_mut(header).applied;
            for (lane, _) in applied.clone().iter() {
                applied.advance(lane);
            }
        }
        LaneHeader::Short(short) => {
            for (_, number) in &mut short.leaf.applied {
                *number = number.next();
            }
        }
    }
    restate(proof, chain);
}

/// Makes the certificate name the altered header, so that only its signature gives the lie away.
fn restate(proof: &mut LaneProof, chain: &Chain) {
    if let Ok(block) = proof.header.hash(chain) {
        proof.certificate.statement.block = block;
    }
}
