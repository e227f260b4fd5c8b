//! A relay between two shards of four, whose validators the test plays.

use proxima_ledger::{
    BatchNumber, FinalBlock, Height, Millis, Mode, ShardId, ValidatorIndex,
    exchange::{BatchId, CoordinatorId, PollReport, ToCoordinator, ToValidator},
};
use proxima_relay::{Action, Event, Observation, Relay, Timing};
use proxima_testkit::Ledger;

const ID: CoordinatorId = CoordinatorId(0);
const SOURCE: ShardId = ShardId(0);
const DESTINATION: ShardId = ShardId(1);

struct Bench {
    relay: Relay,
    now: Millis,
    /// The source's block that emits one batch, and the destination's that applies it.
    debit: FinalBlock,
    credit: FinalBlock,
}

impl Bench {
    /// Every validator has reported that its shard has no block.
    fn new() -> Self {
        let mut ledger = Ledger::new(2, 4);
        let (from, to) = (ledger.account(0, 0), ledger.account(1, 0));
        let payment = ledger.pay(&from, to.address(), 1, Mode::Receipt);
        let mut bench = Self {
            relay: Relay::new(ID, ledger.chain.clone(), Timing::default(), Millis(0)),
            now: Millis(0),
            debit: ledger.finalize(0, vec![payment]),
            credit: ledger.finalize(1, Vec::new()),
        };
        bench.round_without_blocks(0);
        bench
    }

    fn batch(&self) -> BatchId {
        self.debit.executed.outbound[0].commitment.id()
    }

    fn hear(&mut self, shard: ShardId, index: u32, message: ToCoordinator) -> Vec<Action> {
        let index = ValidatorIndex(index);
        self.relay.handle(
            self.now,
            Event::Validator {
                shard,
                index,
                message,
            },
        )
    }

    fn tick_after(&mut self, wait_ms: u64) -> Vec<Action> {
        self.now = self.now.plus(wait_ms);
        self.relay.handle(self.now, Event::Tick)
    }

    fn round_without_blocks(&mut self, wait_ms: u64) -> Vec<Action> {
        let mut actions = self.tick_after(wait_ms);
        for shard in [SOURCE, DESTINATION] {
            for index in 0..4 {
                actions.extend(self.hear(shard, index, ToCoordinator::Report(report(0))));
            }
        }
        actions
    }

    /// The feed pushes the source's header and its batch.
    fn push(&mut self) -> Vec<Action> {
        let batch = self.debit.certified_batch(&self.debit.executed.outbound[0]);
        self.hear(SOURCE, 0, ToCoordinator::Tip(self.debit.certified_header()));
        self.hear(SOURCE, 0, ToCoordinator::Batch(batch))
    }

    fn apply(&mut self) -> Vec<Action> {
        self.hear(
            DESTINATION,
            0,
            ToCoordinator::Tip(self.credit.certified_header()),
        )
    }
}

fn report(height: u64) -> PollReport {
    PollReport {
        height: Height(height),
        coordinators: vec![ID],
        undelivered: Vec::new(),
        wanted_tips: Vec::new(),
        held: Vec::new(),
    }
}

/// Who in `shard` is sent a message of which `is_wanted` holds.
fn recipients(
    actions: &[Action],
    shard: ShardId,
    is_wanted: impl Fn(&ToValidator) -> bool,
) -> Vec<u32> {
    let sends = actions.iter().filter_map(|action| match action {
        Action::Send {
            shard: of,
            to,
            message,
        } if *of == shard && is_wanted(message) => Some(to),
        _ => None,
    });
    sends.flatten().map(|index| index.0).collect()
}

fn observed(actions: Vec<Action>) -> Vec<Observation> {
    let observations = actions.into_iter().filter_map(|action| match action {
        Action::Observe(observation) => Some(observation),
        _ => None,
    });
    observations.collect()
}

#[test]
fn a_batch_goes_to_every_destination_validator_and_is_logged_once_applied() {
    let mut bench = Bench::new();
    let is_batch = |message: &ToValidator| matches!(message, ToValidator::Batch(_));
    assert_eq!(
        recipients(&bench.push(), DESTINATION, is_batch),
        [0, 1, 2, 3]
    );
    let rows = bench.apply().into_iter().filter_map(|action| match action {
        Action::Log(row) => Some((row.lane, row.number, row.items)),
        _ => None,
    });
    assert!(rows.eq([(bench.batch().lane, BatchNumber(1), 1)]));
    assert_eq!(bench.relay.status().carrying_batches, 0);
}

#[test]
fn a_batch_that_the_feed_withholds_is_fetched_from_another_validator() {
    let mut bench = Bench::new();
    bench.hear(
        SOURCE,
        0,
        ToCoordinator::Tip(bench.debit.certified_header()),
    );
    let (fetch, actions) = (ToValidator::Fetch(bench.batch()), bench.tick_after(1_000));
    assert_eq!(recipients(&actions, SOURCE, |it| *it == fetch), [1]);
}

#[test]
fn a_forged_header_is_named_as_a_lie_and_moves_nothing() {
    let mut bench = Bench::new();
    let mut forged = bench.debit.certified_header();
    forged.header.state.0[0] ^= 1;
    let observations = observed(bench.hear(SOURCE, 2, ToCoordinator::Tip(forged)));
    assert!(matches!(
        observations[..],
        [Observation::Lie {
            index: ValidatorIndex(2),
            ..
        }]
    ));
    assert_eq!(bench.relay.status().heights, [Height(0); 2]);
}

#[test]
fn a_source_validator_is_sent_the_proof_that_it_lacks() {
    let mut bench = Bench::new();
    bench.push();
    bench.apply();
    let lacking = PollReport {
        undelivered: vec![bench.batch()],
        ..report(1)
    };
    let proof = ToValidator::Applied(bench.credit.lane_proof(SOURCE));
    let actions = bench.hear(SOURCE, 3, ToCoordinator::Report(lacking));
    assert_eq!(recipients(&actions, SOURCE, |it| *it == proof), [3]);
}

#[test]
fn a_question_about_a_shard_waits_for_a_quorum_of_that_shard() {
    let mut bench = Bench::new();
    // Two rounds of polls go unanswered.
    bench.tick_after(500);
    bench.tick_after(500);
    let question = PollReport {
        wanted_tips: vec![DESTINATION],
        ..report(0)
    };
    let mut actions = bench.hear(SOURCE, 1, ToCoordinator::Report(question));
    let is_answer = |message: &ToValidator| *message == ToValidator::NoBlock(DESTINATION);
    for index in 0..3 {
        assert_eq!(recipients(&actions, SOURCE, is_answer), []);
        actions = bench.hear(DESTINATION, index, ToCoordinator::Report(report(0)));
    }
    assert_eq!(recipients(&actions, SOURCE, is_answer), [1]);
}

#[test]
fn a_header_is_forgotten_only_if_no_validator_can_show_it() {
    for is_shown in [true, false] {
        let mut bench = Bench::new();
        bench.apply();
        for _ in 0..4 {
            bench.round_without_blocks(500);
            if is_shown {
                bench.apply();
            }
        }
        assert_eq!(bench.relay.status().heights[1], Height(is_shown.into()));
    }
}

#[test]
fn a_logged_batch_that_neither_shard_has_is_named_until_one_shows_it() {
    let mut bench = Bench::new();
    bench
        .relay
        .handle(bench.now, Event::Logged(vec![bench.batch()]));
    let observations = observed(bench.round_without_blocks(500));
    assert!(
        matches!(observations[..], [Observation::Forgotten(Some(it))] if it.batch == bench.batch())
    );
    assert!(!bench.relay.is_ready());
    bench.push();
    assert!(observed(bench.tick_after(500)).contains(&Observation::Forgotten(None)));
    assert!(bench.relay.is_ready());
}
