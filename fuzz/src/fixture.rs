//! A small network with something in flight, so that valid messages have an effect.

use std::sync::{Arc, LazyLock};

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_ledger::{
    Chain, FinalBlock, Millis, Mode, ShardId, SignedTransfer, State, ValidatorIndex, codec,
    journal::Recovered,
    snapshot::{Retention, StoredSnapshots},
};
use proxima_replica::{Action, Event, KeyHistory, Replica, ReplicaConfig};
use proxima_testkit::{Ledger, validator_secret};

pub const NOW: Millis = Millis(1_000);
pub const SOURCE: ShardId = ShardId(0);
pub const DESTINATION: ShardId = ShardId(1);
/// It leads height 1.
pub const LEADER: ValidatorIndex = ValidatorIndex(1);

/// A chain of two shards, and the first block of each.
pub struct Fixture {
    pub chain: Arc<Chain>,
    /// The source's first block, which emits a batch in each mode.
    pub debits: FinalBlock,
    /// The destination's first block, which applies them and has a transfer of its own.
    pub credits: FinalBlock,
}

pub static FIXTURE: LazyLock<Fixture> = LazyLock::new(|| {
    let mut ledger = Ledger::new(2, 4);
    let (sender, recipient) = (ledger.account(0, 0), ledger.account(1, 0));
    let crossing = Mode::ALL.map(|mode| ledger.pay(&sender, recipient.address(), 5, mode));
    let debits = ledger.finalize(0, crossing.into());
    let local = ledger.pay(&recipient, recipient.address(), 1, Mode::Receipt);
    Fixture {
        credits: ledger.finalize(1, vec![local]),
        chain: ledger.chain,
        debits,
    }
});

/// An empty store of one of the shard's validators.
pub fn empty_store(shard: ShardId) -> Recovered {
    Recovered::empty(State::genesis(FIXTURE.chain.clone(), shard).expect("one of the two shards"))
}

/// A validator that has started from `recovered`, if it could.
pub fn replica(index: ValidatorIndex, recovered: Recovered, is_newborn: bool) -> Option<Replica> {
    let signer = Arc::new(validator_secret(recovered.state.shard(), index).signer());
    let config = ReplicaConfig {
        index,
        snapshots: Some(Retention::default().into()),
        incarnation: 1,
        key_history: if is_newborn {
            KeyHistory::Newborn
        } else {
            KeyHistory::Unknown
        },
        ..ReplicaConfig::default()
    };
    let mut replica =
        Replica::new(config, signer, recovered, StoredSnapshots::default(), NOW).ok()?;
    replica.handle(NOW, Event::Tick);
    Some(replica)
}

/// Handles the events, and then lets every timer that they started fire. Each write becomes durable
/// at once, since a replica's own votes count only then.
pub fn play(mut replica: Replica, events: impl IntoIterator<Item = Event>) {
    for event in events {
        let mut due = vec![event];
        while let Some(event) = due.pop() {
            let answers = replica.handle(NOW, event).into_iter().filter_map(answer);
            due.extend(answers.rev());
        }
    }
    replica.handle(NOW.plus(60_000), Event::Tick);
    replica.status();
    replica
        .faults()
        .iter()
        .for_each(|fault| drop(fault.to_string()));
}

fn answer(action: Action) -> Option<Event> {
    Some(match action {
        Action::Store { number, .. } => Event::Durable(number),
        Action::WriteSnapshot(_) => Event::SnapshotWritten,
        Action::Verify { from, transfers } => {
            let verdict = SignedTransfer::verify_together(&transfers, FIXTURE.chain.id());
            Event::Verified { from, verdict }
        }
        _ => return None,
    })
}

/// A frame, or a list of frames. In a list, each meets the state that those before it have left.
pub fn one_or_more<T: BorshDeserialize>(bytes: &[u8]) -> Option<Vec<T>> {
    let one = codec::decode(bytes).map(|message| vec![message]);
    one.or_else(|_| codec::decode(bytes)).ok()
}

/// Inputs for [`one_or_more`]: each message alone, and then all of them.
pub fn alone_and_in_turn<T: BorshSerialize>(messages: &[T]) -> Vec<Vec<u8>> {
    let alone = messages.iter().map(codec::encode);
    alone.chain([codec::encode(&messages)]).collect()
}
