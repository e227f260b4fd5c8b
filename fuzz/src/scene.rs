//! A small network with something in flight, so that valid messages have an effect.

use std::sync::{Arc, LazyLock};

use proxima_ledger::{
    Chain, FinalBlock, Millis, Mode, ShardId, State, ValidatorIndex, journal::Recovered,
};
use proxima_testkit::{Ledger, validator_secret};
use proxima_validator::replica::{Event, Limits, Replica, ReplicaConfig, Timing};

pub const NOW: Millis = Millis(1_000);
pub const SOURCE: ShardId = ShardId(0);
pub const DESTINATION: ShardId = ShardId(1);
/// It leads height 1.
pub const LEADER: ValidatorIndex = ValidatorIndex(1);

pub struct Scene {
    pub chain: Arc<Chain>,
    /// The source's first block, which emits a batch in each mode.
    pub debits: FinalBlock,
    /// The destination's first block, which applies them and has a transfer of its own.
    pub credits: FinalBlock,
}

pub static SCENE: LazyLock<Scene> = LazyLock::new(|| {
    let mut ledger = Ledger::new(2, 4);
    let (sender, recipient) = (ledger.account(0, 0), ledger.account(1, 0));
    let crossing = Mode::ALL.map(|mode| ledger.pay(&sender, recipient.address(), 5, mode));
    let debits = ledger.finalize(0, crossing.into());
    let local = ledger.pay(&recipient, recipient.address(), 1, Mode::Receipt);
    Scene {
        credits: ledger.finalize(1, vec![local]),
        chain: ledger.chain,
        debits,
    }
});

/// An empty store of one of the shard's validators.
pub fn empty_store(shard: ShardId) -> Recovered {
    Recovered::empty(State::genesis(SCENE.chain.clone(), shard).expect("one of the two shards"))
}

/// A validator that has started from `recovered`, if it could.
pub fn replica(index: ValidatorIndex, recovered: Recovered, is_newborn: bool) -> Option<Replica> {
    let signer = Arc::new(validator_secret(recovered.state.shard(), index).signer());
    let config = ReplicaConfig {
        index,
        timing: Timing::default(),
        limits: Limits::default(),
        incarnation: 1,
        is_newborn,
    };
    let mut replica = Replica::new(config, signer, recovered, NOW).ok()?;
    replica.handle(NOW, Event::Tick);
    Some(replica)
}

/// Handles the events, and then lets every timer that they started fire.
pub fn play(mut replica: Replica, events: impl IntoIterator<Item = Event>) {
    for event in events {
        replica.handle(NOW, event);
    }
    replica.handle(NOW.plus(60_000), Event::Tick);
    replica.status();
}
