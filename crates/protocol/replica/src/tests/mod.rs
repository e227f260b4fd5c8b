//! Each part alone, without the replica around it.

mod block_sync;
mod blocks;
mod lanes;
mod pool;
mod snapshots;
mod startup;

use std::sync::Arc;

use proxima_consensus::{Engine, Recipients, SafetyRecord, Seat};
use proxima_delivery::Delivery;
use proxima_ledger::{FinalBlock, Millis, Mode, ShardId, State, ValidatorIndex, VerifiedTransfer};
use proxima_testkit::{Ledger, validator_secret};

use crate::{
    Action, PeerMessage, ReplicaConfig,
    context::Context,
    head::Head,
    lanes::{Lanes, Outbox},
};

const PEERS: [ValidatorIndex; 3] = [ValidatorIndex(1), ValidatorIndex(2), ValidatorIndex(3)];

/// Two shards of four, and what the parts of validator 0 of shard 0 need around them.
struct Bench {
    ledger: Ledger,
    cx: Context,
    head: Head,
    engine: Engine,
    lanes: Lanes,
}

impl Bench {
    fn new() -> Self {
        let (ledger, config, now) = (Ledger::new(2, 4), ReplicaConfig::default(), Millis(0));
        let state = State::genesis(ledger.chain.clone(), ShardId(0)).unwrap();
        let seat = Seat::new(ledger.chain.clone(), ShardId(0), config.index).unwrap();
        let signer = Arc::new(validator_secret(ShardId(0), config.index).signer());
        let record = SafetyRecord::default();
        let mut lanes = Lanes::new(&state, Outbox::default(), Delivery::default());
        lanes.mark_first_start();
        Self {
            engine: Engine::new(
                seat.clone(),
                signer.clone(),
                config.timing,
                record,
                state.tip(),
                now,
            ),
            cx: Context::new(
                seat,
                signer,
                config.timing,
                config.limits,
                config.pacing,
                now,
            ),
            head: Head::new(state, None, now),
            lanes,
            ledger,
        }
    }

    /// The next coin from shard 0's first account to an account of this shard.
    fn payment(&mut self, to: u16) -> VerifiedTransfer {
        let (from, to) = (self.ledger.account(0, 0), self.ledger.account(to, 1));
        self.ledger.pay(&from, to.address(), 1, Mode::Receipt)
    }

    /// A final block of shard 0 with one such payment. This validator has not applied it.
    fn next_block(&mut self, to: u16) -> FinalBlock {
        let payment = self.payment(to);
        self.ledger.finalize(0, vec![payment])
    }

    fn apply_next_block(&mut self, to: u16) -> FinalBlock {
        let block = self.next_block(to);
        self.head.apply(self.cx.now, &block).unwrap();
        self.engine.start_height(self.cx.now, self.head.state.tip());
        block
    }

    fn wait(&mut self, duration_ms: u64) {
        self.cx.now = self.cx.now.plus(duration_ms);
    }

    /// What was sent to peers since the last call.
    fn take_sent(&mut self) -> Vec<(Recipients, PeerMessage)> {
        let sent = self.cx.actions.drain(..).filter_map(|action| match action {
            Action::Send { to, message } => Some((to, message)),
            _ => None,
        });
        sent.collect()
    }
}
