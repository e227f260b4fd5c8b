//! The checks that no sabotage switch reaches, each shown to fail when it should.

use proxima_byzantine::Misbehaviour;
use proxima_consensus::{Closeness, Message, Votes};
use proxima_ledger::{BlockHash, Height, Mode, Phase, ShardId, Statement, ValidatorIndex, View};
use proxima_replica::PeerMessage;
use proxima_sim::{
    NetworkSpec,
    checks::{InvariantChecker, Violation},
    scenario::{Accounts, Adversary, CoordinatorFault, Scenario},
    world::{Disk, FixedDelay, Micros, NodeId, Packet, Watcher},
};

use crate::setup::{bloom, checked_world, payment, run_under};

const SHARD: ShardId = ShardId(0);

/// What the checker says of a validator that prepares these (view, block) and may send the last.
fn deed_of(ballots: &[(u64, u8)], sends: bool) -> Option<&'static str> {
    let (spec, node) = (NetworkSpec::new(1, 4), NodeId(0));
    let chain = spec.chain(Vec::new()).unwrap();
    let mut checker = InvariantChecker::new(chain.clone());
    let signer = checker.signers(&spec, &|_| true)(SHARD, ValidatorIndex(0));
    for &(view, block) in ballots {
        let (height, view, block) = (Height(1), View(view), BlockHash([block; 32]));
        let statement = Statement {
            height,
            view,
            phase: Phase::Prepare,
            block,
        };
        let signature = signer.sign_vote(&statement.message(chain.id(), SHARD));
        checker.stepped(Micros(0), node);
        if sends {
            let signers = vec![ValidatorIndex(0)];
            let votes = Votes {
                statement,
                signers,
                signature,
                report: Closeness::None,
            };
            let packet = Packet::Peer(PeerMessage::Consensus(Message::Votes(votes.into())));
            checker.sent(node, &packet, &Disk::default());
        }
    }
    checker.violation.map(|violation| match violation {
        Violation::Signing { deed, .. } => deed,
        other => panic!("{other}"),
    })
}

#[test]
fn the_rules_of_signing_are_enforced() {
    assert_eq!(deed_of(&[(0, 1), (0, 1), (1, 2)], false), None);
    assert_eq!(deed_of(&[(0, 1), (0, 2)], false), Some("signed two things"));
    assert_eq!(
        deed_of(&[(1, 1), (0, 1)], false),
        Some("signed in a view that it had left")
    );
    assert_eq!(
        deed_of(&[(0, 1)], true),
        Some("sent a signature that was not durable")
    );
}

#[test]
fn more_than_f_adversaries_stall_a_shard() {
    let mut scenario = Scenario::calm(0, NetworkSpec::new(1, 4));
    let adversaries =
        [0, 1].map(|node| (NodeId(node), Adversary::Playing(Misbehaviour::BadShares)));
    scenario.network.protocol = proxima_ledger::Protocol::Pbft;
    scenario.adversaries.extend(adversaries);
    let violation = run_under(bloom(), scenario).play().violation;
    assert!(
        matches!(violation, Some(Violation::Stalled(_))),
        "{violation:?}"
    );
}

#[test]
fn a_lane_without_a_coordinator_is_a_stall() {
    let mut scenario = Scenario::calm(0, NetworkSpec::new(2, 1));
    scenario.settings.coordinators = 0;
    let violation = run_under(bloom(), scenario)
        .play()
        .violation
        .unwrap()
        .to_string();
    assert!(violation.contains("is not applied"), "{violation}");
}

#[test]
fn lost_hints_show_in_the_papers_books() {
    let mut scenario = Scenario::calm(0, NetworkSpec::new(2, 4));
    scenario.coordinator_fault = Some(CoordinatorFault::Drops);
    let mut run = run_under(bloom(), scenario);
    assert_eq!(run.play().violation, None);
    let verdict = run.world.watcher.books.check(run.world.log.values());
    assert!(matches!(verdict, Err(Violation::Books(_))), "{verdict:?}");
}

/// Seeds excuse a rolled-back validator that notices nothing, so this shows that it does notice.
#[test]
fn a_validator_that_lost_its_votes_sits_those_heights_out() {
    for kept_writes in [0, 3] {
        let (accounts, victim) = (Accounts::new(1), NodeId(0));
        let mut world = checked_world(NetworkSpec::new(1, 4), accounts.allocations(), None, |_| {
            FixedDelay(1_000)
        });
        world.start_all();
        let key = accounts.key(SHARD, 0);
        for nonce in 0..5 {
            world.run_for_ms(500);
            let transfer = payment(world.chain(), key, key.address(), nonce, Mode::Receipt);
            world.submit(victim, &[transfer]);
        }
        world.run_for_ms(500);
        assert_eq!(world.watcher.height(SHARD), Height(5));
        world.roll_back(victim, kept_writes);
        world.start(victim);
        world.run_for_ms(10_000);
        assert_eq!(
            (
                world.watcher.coverage.abstentions,
                world.watcher.height(SHARD)
            ),
            (1, Height(7))
        );
        assert!(world.replica(victim).unwrap().is_ready());
        assert_eq!(world.watcher.violation, None);
    }
}
