//! Pushing stragglers the transfers that they lack, and keeping score of everyone's distance.

use std::collections::{BTreeMap, BTreeSet};

use proxima_consensus::{Engine, Notice, Recipients};
use proxima_digest::{Need, Supply, Thresholds, supply};
use proxima_ledger::{BlockHash, ExecutedBlock, ValidatorIndex};

use super::{Blocks, Facts};
use crate::{
    Observation, PeerMessage, Reputation, Sender, allowances::need_cost_us, context::Context,
};

/// The leader's record of which validators lack transfers of its proposals.
#[derive(Default)]
pub struct Stragglers {
    thresholds: Thresholds,
    /// The sum and the number of each peer's distances.
    distances: BTreeMap<ValidatorIndex, (f64, u64)>,
    /// Those whose distance at this height has been counted.
    measured: BTreeSet<ValidatorIndex>,
    /// Requests for a block that this relay does not hold yet, one a peer.
    early: BTreeMap<ValidatorIndex, (BlockHash, Need)>,
    /// Requests from further than τ, one a peer.
    left_out: BTreeMap<ValidatorIndex, (BlockHash, Need)>,
}

impl Stragglers {
    pub fn start_height(&mut self) {
        self.measured.clear();
        self.early.clear();
        self.left_out.clear();
    }

    pub fn reputation(&self) -> Vec<Reputation> {
        let score = |(&validator, &(sum, samples))| Reputation {
            validator,
            mean_distance: sum / samples as f64,
            samples,
        };
        self.distances.iter().map(score).collect()
    }
}

impl Blocks {
    /// Counts a peer's distance, and says whether it is its first at this height.
    pub fn measure(&mut self, cx: &mut Context, validator: ValidatorIndex, distance: f64) -> bool {
        let is_first = validator != cx.seat.index && self.stragglers.measured.insert(validator);
        if is_first {
            let (sum, samples) = self.stragglers.distances.entry(validator).or_default();
            (*sum, *samples) = (*sum + distance, *samples + 1);
            cx.observe(Observation::Consensus(Notice::Distance {
                validator,
                distance,
            }));
        }
        is_first
    }

    pub fn on_need(
        &mut self,
        cx: &mut Context,
        engine: &Engine,
        facts: Facts,
        from: ValidatorIndex,
        hash: BlockHash,
        need: Need,
    ) {
        let Some(block) = self.recent_block(facts, &hash) else {
            self.stragglers.early.insert(from, (hash, need));
            return;
        };
        if !self.is_left_out(cx, engine, from, &block, &need) {
            self.stragglers.left_out.remove(&from);
            return self.push(cx, from, &block, &need);
        }
        cx.observe(Observation::LeftOut);
        self.stragglers.left_out.insert(from, (hash, need));
        let committee = &cx.seat.committee;
        if self.stragglers.left_out.len() > committee.size() - committee.quorum() {
            // No quorum is possible without them.
            for (peer, (hash, need)) in std::mem::take(&mut self.stragglers.left_out) {
                self.on_need(cx, engine, facts, peer, hash, need);
            }
        }
    }

    /// Answers the requests that came before their block was held.
    pub fn push_to_waiting(&mut self, cx: &mut Context, engine: &Engine, facts: Facts) {
        for (peer, (hash, need)) in std::mem::take(&mut self.stragglers.early) {
            self.on_need(cx, engine, facts, peer, hash, need);
        }
    }

    /// Only a peer's first request can be left out. If it has to ask again, the height has not
    /// finished without it, or it needs the block to follow; either way it is served.
    fn is_left_out(
        &mut self,
        cx: &mut Context,
        engine: &Engine,
        from: ValidatorIndex,
        block: &ExecutedBlock,
        need: &Need,
    ) -> bool {
        let Need::Guess { digest, .. } = need else {
            return false;
        };
        if !cx.seat.rule().uses_digests || block.header.height != engine.height() {
            return false;
        }
        let offered = block.header.transfers;
        // A guess may hold strangers, but no honest one is this large.
        let is_plausible = digest.is_plausible(2 * offered.count + 16);
        if !is_plausible {
            return self.stragglers.measured.insert(from);
        }
        let distance = digest.distance(&offered.digest);
        self.measure(cx, from, distance)
            && distance > self.stragglers.thresholds.for_block(offered.count)
    }

    fn push(&mut self, cx: &mut Context, to: ValidatorIndex, block: &ExecutedBlock, need: &Need) {
        let cost_us = need_cost_us(need, block.body.transfers().len());
        if !(cx.allowances).admit_bulk(cx.now, Sender::Peer(to), cost_us) {
            return;
        }
        let supply = supply(block.body.transfers(), &block.header.transfers, need)
            .map(|transfer| transfer.signed());
        if let Supply::Members(transfers) = &supply {
            cx.observe(Observation::Pushed {
                transfers: transfers.len(),
            });
        }
        cx.send(
            Recipients::one(to),
            PeerMessage::Supply {
                block: block.hash,
                supply,
            },
        );
    }
}
