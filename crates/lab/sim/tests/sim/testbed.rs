//! Faults, narrow interfaces and jitter on the machines of a testbed, as a client sees them.

use std::{collections::BTreeMap, time::Duration};

use proxima_ledger::{
    Chain, Mode, ShardId, SignedTransfer, Status, Transfer, TransferError, TransferId,
    ValidatorIndex,
};
use proxima_queues::shaping::Cut;
use proxima_replica::{Refusal, Submission};
use proxima_sim::{
    Cost, Keys, NetworkSpec,
    mock_signatures::sign_transfer,
    scenario::Accounts,
    testbed::{Heard, Member, Testbed, TestbedSpec},
    world::{Answers, Micros, RequestId},
};
use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;

use crate::setup::payment;

const SOURCE: ShardId = ShardId(0);
const COORDINATOR: Member = Member::Coordinator(0);
const PATIENCE: Duration = Duration::from_secs(60);

fn validator(index: u32) -> Member {
    Member::Validator(SOURCE, ValidatorIndex(index))
}

fn heal(testbed: &mut Testbed, member: Member) {
    testbed.reconnect(member);
    testbed.resume(member);
    testbed.restart(member);
}

/// Pays from shard 0 to shard 1, and keeps what it hears.
struct Client {
    testbed: Testbed,
    accounts: Accounts,
    mode: Mode,
    sent: Vec<Submission>,
    answers: BTreeMap<RequestId, Answers>,
    settled_at: BTreeMap<TransferId, Micros>,
    blocks: u64,
    has_crashed_coordinator: bool,
}

impl Client {
    fn start() -> Self {
        Self::start_with(4, |_| {})
    }

    fn start_with(validators: u32, change: impl FnOnce(&mut TestbedSpec)) -> Self {
        let (mut spec, accounts) = (
            TestbedSpec::new(NetworkSpec::new(2, validators)),
            Accounts::new(2),
        );
        spec.allocations = accounts.allocations();
        change(&mut spec);
        let mut testbed = Testbed::start(&spec).unwrap();
        assert_eq!(testbed.await_quiet(PATIENCE), None);
        testbed.start_counting();
        Self {
            testbed,
            accounts,
            mode: Mode::Receipt,
            sent: Vec::new(),
            answers: BTreeMap::new(),
            settled_at: BTreeMap::new(),
            blocks: 0,
            has_crashed_coordinator: false,
        }
    }

    fn pay(&mut self, count: usize) -> RequestId {
        let [from, to] = [SOURCE, ShardId(1)].map(|shard| self.accounts.key(shard, 0));
        let (chain, first) = (self.testbed.chain(), self.sent.len());
        let pay = |nonce| payment(chain, from, to.address(), nonce as u64, self.mode);
        self.sent.extend((first..first + count).map(pay));
        self.testbed.submit(SOURCE, self.sent[first..].to_vec())
    }

    fn listen_us(&mut self, duration_us: u64) {
        let limit = self.testbed.now().plus_us(duration_us);
        while let Some(heard) = self.testbed.next(limit) {
            match heard {
                Heard::Answers(request, answers) => {
                    assert_eq!(self.answers.insert(request, answers), None);
                }
                Heard::Block(block) => {
                    self.blocks += 1;
                    for outcome in block
                        .outcomes
                        .iter()
                        .filter(|it| it.status == Status::Settled)
                    {
                        assert_eq!(self.settled_at.insert(outcome.id, self.testbed.now()), None);
                    }
                }
            }
        }
    }

    fn listen_ms(&mut self, duration_ms: u64) {
        self.listen_us(duration_ms * 1_000);
    }

    /// Makes so many payments, each in a block of its own, and gives the most that was retained.
    fn trickle(&mut self, count: usize) -> usize {
        let retained = (0..count).map(|_| {
            self.pay(1);
            self.listen_ms(300);
            self.testbed.retained()
        });
        retained.max().unwrap()
    }

    /// How long it takes until all of so many new transfers are settled.
    fn settle_us(&mut self, count: usize) -> u64 {
        let began_at = self.testbed.now();
        self.pay(count);
        self.listen_ms(20_000);
        assert_eq!(self.settled_at.len(), self.sent.len());
        self.settled_at.values().max().unwrap().0 - began_at.0
    }

    /// Expects every transfer to have settled, and each block to have been shown and counted once.
    fn finish(mut self) -> u64 {
        self.listen_ms(30_000);
        assert_eq!(self.testbed.violation(), None);
        assert_eq!(self.settled_at.len(), self.sent.len());
        assert_eq!(self.testbed.await_quiet(PATIENCE), None);
        let counters = self.testbed.counters();
        assert_eq!(counters.fast_blocks + counters.slow_blocks, self.blocks);
        assert_eq!(self.testbed.checked_blocks(), self.blocks);
        let is_all_logged = counters.unlogged_batches() == 0;
        assert!(is_all_logged || self.has_crashed_coordinator);
        if self.mode == Mode::Receipt {
            assert_eq!(counters.lane_items == self.sent.len() as u64, is_all_logged);
        }
        counters.paper.iter().map(|entry| entry.times).sum()
    }
}

#[test]
fn a_validator_that_is_down_is_passed_over_at_once_and_catches_up() {
    let mut client = Client::start();
    let in_flight = client.pay(5);
    client.testbed.crash(validator(0));
    client.testbed.crash(validator(0));
    let later = client.pay(5);
    client.listen_ms(20);
    for request in [in_flight, later] {
        assert_eq!(client.answers[&request], [Ok(()); 5]);
    }
    client.listen_ms(10_000);
    assert_eq!(client.settled_at.len(), 10);
    assert_eq!(client.testbed.await_quiet(PATIENCE), None);
    client.testbed.restart(validator(0));
    client.testbed.restart(validator(0));
    assert!(client.testbed.await_quiet(Duration::ZERO).is_some());
    client.finish();
}

#[test]
fn a_crash_at_any_moment_of_a_payment_leaves_the_books_right() {
    let mut undisturbed = Client::start();
    let took_us = undisturbed.settle_us(1);
    let books = undisturbed.finish();
    let destination = |index| Member::Validator(ShardId(1), ValidatorIndex(index));
    let shards = [validator, destination].map(|member| Vec::from_iter((0..4).map(member)));
    for members in shards {
        for moment_us in (0..took_us + 3_000).step_by(took_us as usize / 40) {
            let mut client = Client::start();
            client.pay(1);
            client.listen_us(moment_us);
            members.iter().for_each(|it| client.testbed.crash(*it));
            members.iter().for_each(|it| client.testbed.restart(*it));
            // A mempool is not durable, so a client sends again.
            client.listen_ms(10_000);
            client.testbed.submit(SOURCE, client.sent.clone());
            assert_eq!(client.finish(), books, "{members:?} after {moment_us} us");
        }
    }
}

#[test]
fn any_mix_of_faults_under_load_loses_no_request_and_breaks_no_invariant() {
    let members =
        (0..8).map(|it| Member::Validator(ShardId(it / 4), ValidatorIndex((it % 4).into())));
    let members = Vec::from_iter(members.chain([COORDINATOR]));
    for seed in 0..90 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut client = Client::start_with(4, |spec| {
            spec.settings.seed = seed;
            spec.link_jitter = Duration::from_millis(seed % 4);
            spec.node_bytes_per_second = (seed % 2 == 0).then_some(250_000);
        });
        client.mode = Mode::ALL[seed as usize % Mode::ALL.len()];
        let mut requests = Vec::new();
        for _ in 0..60 {
            requests.push(client.pay(1));
            client.listen_us(random.random_range(0..200_000));
            let (testbed, member) = (&mut client.testbed, *members.choose(&mut random).unwrap());
            match random.random_range(0..12) {
                0 => {
                    testbed.crash(member);
                    client.has_crashed_coordinator |= member == COORDINATOR;
                }
                1 => testbed.pause(member),
                2 => testbed.cut_off(member, Cut::FromAll),
                3 => testbed.cut_off(member, Cut::FromCoordinators),
                _ => heal(testbed, member),
            }
        }
        members.iter().for_each(|it| heal(&mut client.testbed, *it));
        client.listen_ms(20_000);
        assert!(
            requests.iter().all(|it| client.answers.contains_key(it)),
            "seed {seed}"
        );
        client.testbed.submit(SOURCE, client.sent.clone());
        println!("seed {seed}");
        client.finish();
    }
}

#[test]
fn a_crashed_leader_is_replaced() {
    let mut client = Client::start();
    client.settle_us(1);
    let leader = client.testbed.leader(SOURCE);
    client.testbed.crash(Member::Validator(SOURCE, leader));
    let view_timeout_ms = proxima_replica::Timing::default().view_timeout_ms;
    assert!(client.settle_us(1) > view_timeout_ms * 1_000);
    client.testbed.restart(Member::Validator(SOURCE, leader));
    client.finish();
}

#[test]
fn a_paused_validator_is_passed_over_after_the_failover_time() {
    let mut client = Client::start();
    client.testbed.pause(validator(0));
    let first = client.pay(3);
    client.listen_ms(1_990);
    assert!(client.answers.is_empty());
    client.listen_ms(30);
    let second = client.pay(3);
    client.listen_ms(20);
    for request in [first, second] {
        assert_eq!(client.answers[&request], [Ok(()); 3]);
    }
    client.listen_ms(10_000);
    assert_eq!(client.settled_at.len(), 6);
    client.testbed.resume(validator(0));
    client.finish();
}

#[test]
fn a_shard_that_cannot_take_a_request_answers_that_it_is_syncing() {
    type Fault = fn(&mut Testbed, Member);
    for (fault, answered_ms) in [(Testbed::crash as Fault, 0), (Testbed::pause, 6_000)] {
        let mut client = Client::start();
        (0..4).for_each(|index| fault(&mut client.testbed, validator(index)));
        let request = client.pay(2);
        client.listen_ms(answered_ms);
        assert!(client.answers.is_empty());
        client.listen_ms(10);
        assert_eq!(client.answers[&request], [Err(Refusal::Syncing); 2]);
        assert_eq!(client.testbed.gauges(SOURCE), None);
    }
}

#[test]
fn what_a_cut_off_validator_accepts_is_handed_to_its_peers() {
    let mut client = Client::start();
    client.testbed.cut_off(validator(0), Cut::FromAll);
    let request = client.pay(4);
    client.listen_ms(900);
    assert_eq!(client.answers[&request], [Ok(()); 4]);
    assert_eq!(client.blocks, 0);
    client.listen_ms(10_000);
    assert_eq!(client.settled_at.len(), 4);
    // It has heard nothing of the block that took them.
    assert_eq!(client.testbed.gauges(SOURCE), Some((4, 0)));
    client.testbed.reconnect(validator(0));
    client.finish();
}

#[test]
fn a_shard_that_is_cut_from_the_coordinators_builds_a_backlog_also_after_a_restart() {
    let mut client = Client::start();
    for member in (0..4).map(validator) {
        client.testbed.cut_off(member, Cut::FromCoordinators);
    }
    client.pay(7);
    client.listen_ms(5_000);
    client.testbed.crash(validator(0));
    client.testbed.restart(validator(0));
    client.listen_ms(5_000);
    assert_eq!(client.testbed.gauges(SOURCE), Some((0, 7)));
    assert!(client.settled_at.is_empty());
    (0..4).for_each(|index| client.testbed.reconnect(validator(index)));
    client.finish();
}

#[test]
fn clients_need_a_running_coordinator_but_reach_one_that_is_cut_off() {
    let mut client = Client::start();
    client.testbed.cut_off(COORDINATOR, Cut::FromAll);
    let accepted = client.pay(2);
    client.testbed.crash(COORDINATOR);
    let refused = client.testbed.submit(SOURCE, client.sent.clone());
    client.listen_ms(3_000);
    assert_eq!(client.answers[&accepted], [Ok(()); 2]);
    assert_eq!(client.answers[&refused], [Err(Refusal::Syncing); 2]);
    assert_eq!(
        (client.blocks, client.testbed.gauges(SOURCE)),
        (0, Some((0, 2)))
    );
    client.testbed.restart(COORDINATOR);
    client.listen_ms(3_000);
    assert_eq!((client.blocks, client.settled_at.len()), (1, 0));
    client.testbed.reconnect(COORDINATOR);
    client.finish();
}

#[test]
fn a_narrow_interface_makes_a_large_shard_slow_and_is_named_as_the_limit() {
    let narrow = |spec: &mut TestbedSpec| spec.node_bytes_per_second = Some(1_000_000);
    let [mut small, mut large] = [4, 16].map(|validators| Client::start_with(validators, narrow));
    let [small_us, large_us] = [&mut small, &mut large].map(|client| client.settle_us(100));
    assert!(large_us > 2 * small_us, "{small_us} and {large_us} us");
    assert!(large_us > 2 * Client::start_with(16, |_| {}).settle_us(100));
    let busiest = large.testbed.busiest().unwrap();
    assert_eq!(busiest.resource, "sending interface", "{busiest}");
    large.finish();
}

#[test]
fn jitter_follows_the_seed_and_delays_links_within_a_shard() {
    let took_us = |seed, jitter_ms| {
        let mut client = Client::start_with(4, |spec| {
            spec.settings.seed = seed;
            spec.link_jitter = Duration::from_millis(jitter_ms);
        });
        let took_us = client.settle_us(1);
        client.finish();
        took_us
    };
    assert_eq!(took_us(1, 40), took_us(1, 40));
    assert_ne!(took_us(1, 40), took_us(2, 40));
    // The two links to the coordinator could add at most 80 ms.
    assert!(took_us(1, 40) > took_us(1, 0) + 80_000);
}

#[test]
fn a_transfer_waits_for_the_hashes_of_leaves_and_paths() {
    const HASH_US: u64 = 10_000;
    let [whole_us, leaves_us] = [1, 2].map(|version| {
        let mut client = Client::start_with(4, |spec| {
            spec.network.chain_version = version;
            (spec.costs).set(Cost::HashItem, Duration::from_micros(HASH_US));
        });
        client.settle_us(1)
    });
    // In each shard the leader hashes a tree of four, and then its peers do twice. Between the two
    // shards, the relay hashes one tree, and it and the destination a path of three.
    let hashes = 2 * 3 * 4 + 4 + 2 * 3;
    let added_hashes = (leaves_us - whole_us) as f64 / HASH_US as f64;
    assert!(
        (added_hashes - f64::from(hashes)).abs() < 3.0,
        "{added_hashes}"
    );
}

#[test]
fn a_long_run_retains_no_more_than_a_short_one() {
    for mode in Mode::ALL {
        let mut client = Client::start_with(4, |spec| spec.settings.coordinators = 2);
        client.mode = mode;
        let (early, late) = (client.trickle(30), client.trickle(300));
        // One record more for each payment would exceed this.
        assert!(late < early + 100, "{mode}: {early}, and then {late}");
        client.finish();
    }
}

#[test]
fn blocks_are_kept_for_a_validator_that_is_away_until_it_has_caught_up() {
    type Fault = fn(&mut Testbed, Member);
    let cut_off: Fault = |testbed, member| testbed.cut_off(member, Cut::FromAll);
    for fault in [Testbed::crash, Testbed::pause, cut_off] {
        let mut client = Client::start();
        let usual = client.trickle(30);
        fault(&mut client.testbed, validator(3));
        let while_away = client.trickle(200);
        assert!(while_away > usual + 1_000, "{usual}, and then {while_away}");
        heal(&mut client.testbed, validator(3));
        assert_eq!(client.testbed.await_quiet(PATIENCE), None);
        client.trickle(10);
        assert!(client.trickle(10) < usual + 100);
        client.finish();
    }
}

#[test]
fn a_mock_signature_holds_only_for_its_own_transfer_on_a_chain_with_mock_keys() {
    let accounts = Accounts::new(2);
    let [own, other] = [SOURCE, ShardId(1)].map(|shard| accounts.key(shard, 0));
    let [mock, real] = [Keys::StandIn, Keys::Real].map(|keys| {
        let spec = NetworkSpec {
            keys,
            ..NetworkSpec::new(2, 1)
        };
        spec.chain(accounts.allocations()).unwrap()
    });
    let transfer = *payment(&mock, own, other.address(), 0, Mode::Receipt)
        .transfer
        .transfer();
    let verdict = |signed, chain: &Chain| SignedTransfer::verify_on(&[signed], chain).map(drop);
    let signed = sign_transfer(own, transfer, mock.id());
    assert_eq!(verdict(signed, &mock), Ok(()));
    let altered = SignedTransfer {
        transfer: Transfer {
            nonce: 1,
            ..transfer
        },
        ..signed
    };
    for refused in [
        verdict(altered, &mock),
        verdict(sign_transfer(other, transfer, mock.id()), &mock),
        verdict(sign_transfer(own, transfer, real.id()), &real),
        signed.verify(mock.id()).map(drop),
    ] {
        assert_eq!(refused, Err(TransferError::Signature));
    }
}
