//! The transfers that wait for a block: admitting them, keeping them, and passing them on.

mod admission;
mod gossip;
mod mempool;

use proxima_consensus::Engine;
use proxima_ledger::Millis;

use self::gossip::{Repeats, Unspread};
pub use self::{admission::check_sender, mempool::Mempool};
use crate::{Observation, context::Context, head::Head, lanes::Lanes};

/// What the pool reads of the other parts.
#[derive(Clone, Copy)]
pub struct Facts<'a> {
    pub head: &'a Head,
    pub lanes: &'a Lanes,
    pub engine: &'a Engine,
}

/// The mempool, and the gossip of its transfers.
#[derive(Default)]
pub struct Pool {
    pub mempool: Mempool,
    unspread: Unspread,
    repeats: Repeats,
    regossip_at: Option<Millis>,
}

impl Pool {
    pub fn next_deadline(&self) -> Option<Millis> {
        self.spread_deadline()
            .into_iter()
            .chain(self.regossip_at)
            .min()
    }

    /// Whether the next block could have any transfer or batch.
    pub fn has_work(&self, facts: Facts) -> bool {
        let mut batches = facts.lanes.proposable_batches(facts.head.state.tip());
        self.mempool.executable() > 0 || batches.next().is_some()
    }

    pub fn start_height(&mut self) {
        self.regossip_at = None;
        self.repeats.start_height();
    }

    /// Gossips its work again while no block comes.
    pub fn regossip_if_due(
        &mut self,
        cx: &mut Context,
        facts: Facts,
        is_caught_up: bool,
        has_seen_proposal: bool,
    ) {
        if !self.has_work(facts) {
            self.regossip_at = None;
            return;
        }
        // A validator that is behind holds work that the others finished long ago.
        if cx.now.fires(&mut self.regossip_at) && is_caught_up {
            self.gossip_work_again(cx, facts, has_seen_proposal);
        }
        let delay_ms = (cx.timing.block_interval_ms).saturating_add(facts.engine.resend_ms());
        self.regossip_at.get_or_insert(cx.now.plus(delay_ms.max(1)));
    }

    /// Drops the transfers that have waited behind a nonce gap for too long.
    pub fn expire(&mut self, cx: &mut Context) {
        let expired = self.mempool.expire(cx.now, cx.limits.gap_expiry_ms);
        if expired > 0 {
            cx.observe(Observation::Expired(expired));
        }
    }
}
