//! Validators that sit out after losing their stores: helping them past it, and noticing when they
//! are too many.

use std::collections::BTreeMap;

use proxima_consensus::{Engine, Recipients};
use proxima_ledger::{ExecutedBlock, Height, ValidatorIndex};

use super::Startup;
use crate::{
    Fault,
    block_sync::{announce, own_abstention},
    context::Context,
    fault::Cause,
};

/// The empty blocks that one peer's word can cause: enough for a few lost stores in a row. Each
/// block with work in it earns one back.
const MAX_EMPTY_BLOCKS: u32 = 8;

struct Claim {
    through: Height,
    empty_blocks_left: u32,
}

/// How far peers say that they must sit out. Nobody can prove it.
pub struct Abstentions {
    claims: BTreeMap<ValidatorIndex, Claim>,
    /// This validator's own abstention, if the operator has waived it.
    waived_through: Option<Height>,
}

impl Abstentions {
    pub fn new(waived_through: Option<Height>) -> Self {
        Self {
            claims: BTreeMap::new(),
            waived_through,
        }
    }

    pub fn note(&mut self, peer: ValidatorIndex, through: Height) {
        if through > Height(0) || self.claims.contains_key(&peer) {
            let claim = self.claims.entry(peer).or_insert(Claim {
                through,
                empty_blocks_left: MAX_EMPTY_BLOCKS,
            });
            claim.through = through;
        }
    }

    /// Whether a peer needs a block at this height, even an empty one.
    pub fn need_block(&self, height: Height) -> bool {
        (self.claims.values()).any(|claim| height <= claim.through && claim.empty_blocks_left > 0)
    }

    pub fn note_block(&mut self, block: &ExecutedBlock) {
        for claim in self.claims.values_mut() {
            if block.body.item_count() > 0 {
                claim.empty_blocks_left = (claim.empty_blocks_left + 1).min(MAX_EMPTY_BLOCKS);
            } else if block.header.height <= claim.through {
                claim.empty_blocks_left = claim.empty_blocks_left.saturating_sub(1);
            }
        }
    }
}

impl Startup {
    pub fn rejoin_if_waived(&mut self, cx: &mut Context, engine: &mut Engine) {
        if self.check.is_none()
            && let Some(through) = own_abstention(engine)
            && self.abstentions.waived_through == Some(through)
        {
            engine.stop_abstaining();
            announce(cx, engine, Recipients::All);
        }
    }

    pub fn lost_quorum(&self, cx: &Context, engine: &Engine) -> Option<Fault> {
        let peers = (self.abstentions.claims.iter())
            .map(|(peer, claim)| (*peer, claim.through))
            .filter(|(_, through)| engine.height() <= *through);
        let own = (own_abstention(engine)).map(|through| (cx.seat.index, through));
        let mut sitting_out: Vec<_> = peers.chain(own).collect();
        sitting_out.sort_unstable();
        let spare = cx.seat.committee.size() - cx.seat.committee.quorum();
        (sitting_out.len() > spare).then(|| {
            Fault(Cause::NoQuorum {
                shard: cx.seat.shard,
                needed: sitting_out.len() - spare,
                sitting_out,
            })
        })
    }
}
