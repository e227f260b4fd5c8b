//! One peer or coordinator that floods, or makes claims that nobody can check.

use proxima_byzantine::Misbehaviour;
use proxima_consensus::Message;
use proxima_digest::{Need, Supply};
use proxima_ledger::{
    Address, BatchNumber, Item, Lane, Mode, ShardId, Transfer, ValidatorIndex,
    exchange::{BatchId, Purpose, ToCoordinator, ToValidator},
};
use proxima_relay as relay;
use proxima_replica::{Limits, PeerMessage, Refusal, Sender, Submission};
use proxima_sim::world::{NodeId, Packet, RelayConduct};

use crate::{
    network::TestNetwork,
    setup::{one_coin, payment},
};

const FLOODER: Sender = Sender::Peer(ValidatorIndex(3));
const COORDINATOR: usize = 8;
const FIRST_DIGEST_BATCH: BatchId = BatchId {
    lane: Lane {
        source: ShardId(0),
        destination: ShardId(1),
        mode: Mode::Digest,
    },
    number: BatchNumber(1),
};

fn refused(network: &TestNetwork) -> u64 {
    let coverage = &network.world.watcher.coverage;
    coverage.invalid_refused + coverage.accusations
}

#[test]
fn every_flooder_is_throttled_and_nobody_else_is() {
    use Misbehaviour::{FloodCertificates, FloodGossip, FloodReplays, FloodRequests};
    for strategy in [FloodGossip, FloodReplays, FloodRequests, FloodCertificates] {
        let mut network = TestNetwork::with_adversary(strategy, 3);
        let mut was_throttled = false;
        for _ in 0..50 {
            assert_eq!(network.try_pay(0, 1, Mode::Digest, 10), Ok(()));
            network.run(100);
            was_throttled |= network.replica(0).is_throttled(FLOODER);
            let honest = Sender::Peer(ValidatorIndex(0));
            assert!(!network.replica(1).is_throttled(honest), "{strategy}");
        }
        network.run(10_000);
        assert_eq!(
            (network.settled(), was_throttled),
            (500, true),
            "{strategy}"
        );
    }
}

#[test]
fn a_bad_signature_mutes_a_peers_gossip_for_a_time() {
    let mut network = TestNetwork::new(1, Some(NodeId(3)), &[]).started();
    let (from, to) = (network.key(0, 0), network.key(0, 1).address());
    let good = payment(network.world.chain(), from, to, 0, Mode::Receipt).transfer;
    let mut bad = good.signed();
    bad.transfer.nonce = 1;
    let gossip = |network: &mut TestNetwork, transfers: &[_]| {
        let message = PeerMessage::Gossip(transfers.to_vec());
        (network.world).send(NodeId(3), [NodeId(0)], Packet::Peer(message));
        network.run(3_000);
    };
    gossip(&mut network, &[good.signed(), bad]);
    gossip(&mut network, &[bad]);
    gossip(&mut network, &[good.signed()]);
    assert_eq!((refused(&network), network.settled()), (1, 0));
    network.run(2_000);
    gossip(&mut network, &[good.signed()]);
    assert_eq!(network.settled(), 1);
}

#[test]
fn bad_certificates_buy_about_one_pairing_a_second() {
    let mut network = TestNetwork::with_adversary(Misbehaviour::FloodCertificates, 3);
    network.pay_in_turn(0, 0, Mode::Receipt, 1);
    network.run(20_000);
    // Three peers and a coordinator, each with a burst.
    assert!(
        (4..150).contains(&refused(&network)),
        "{}",
        refused(&network)
    );
}

#[test]
fn tiny_requests_buy_no_more_than_an_allowance() {
    let mut network = TestNetwork::with_adversary(Misbehaviour::FloodRequests, 3);
    assert_eq!(network.try_pay(0, 0, Mode::Receipt, 1_000), Ok(()));
    network.run(20_000);
    let serving = [Purpose::Straggler, Purpose::BlockFetch, Purpose::Sync];
    let served = network.sent_by(0, &serving);
    // The burst and twenty seconds' refill pay for 400 copies of the block, of thousands asked for.
    assert!((1 << 20..60 << 20).contains(&served), "{served}");
}

#[test]
fn a_supply_or_block_that_was_not_asked_for_is_not_verified() {
    let mut network = TestNetwork::new(1, Some(NodeId(3)), &[]).started();
    // Validator 0 hears of the block, and gets no part of it.
    let proposed = std::rc::Rc::new(std::cell::RefCell::new(None));
    let seen = proposed.clone();
    network.world.links.loses = Box::new(move |from, to, packet| match packet {
        Packet::Peer(PeerMessage::Consensus(Message::Proposal(proposal))) => {
            *seen.borrow_mut() = Some(proposal.header.clone());
            false
        }
        Packet::Peer(message) => to == NodeId(0) && from != NodeId(3) && message.is_bulk(),
        _ => false,
    });
    assert_eq!(network.try_pay(1, 0, Mode::Receipt, 1), Ok(()));
    network.run(20);
    let header = proposed.take().unwrap();
    let (from, to) = (network.key(0, 2), network.key(0, 1).address());
    let mut forged = (payment(network.world.chain(), from, to, 0, Mode::Receipt).transfer).signed();
    forged.transfer.amount += 1;
    let supply = PeerMessage::Supply {
        block: header.hash(network.world.chain()),
        supply: Supply::Members(vec![forged]),
    };
    let block = proxima_ledger::Block {
        header,
        transfers: vec![forged],
        inbound: Vec::new(),
    };
    for message in [supply, PeerMessage::Block(block.into())] {
        (network.world).send(NodeId(3), [NodeId(0)], Packet::Peer(message));
    }
    network.run(20);
    assert_eq!(
        (network.replica(0).state().height().0, refused(&network)),
        (0, 0)
    );
}

#[test]
fn a_coordinator_is_charged_for_its_requests_too() {
    let mut network = TestNetwork::new(2, None, &[]).started();
    network.world.links.loses = Box::new(|_, to, _| (4..8).contains(&to.0));
    assert_eq!(network.try_pay(0, 1, Mode::Digest, 1_000), Ok(()));
    network.run(1_000);
    let request = ToValidator::Resolve {
        batch: FIRST_DIGEST_BATCH,
        need: Need::Ids,
    };
    for _ in 0..3_000 {
        let packet = Packet::ToValidator(request.clone());
        network.world.send(NodeId(COORDINATOR), [NodeId(0)], packet);
    }
    network.run(100);
    let answers = network.sent_by(0, &[Purpose::DigestConflicts]) / 32_000;
    assert!((100..1_000).contains(&answers), "{answers}");
}

#[test]
fn one_validators_hints_are_rationed_and_leave_room_for_true_ones() {
    let mut network = TestNetwork::with_adversary(Misbehaviour::FloodHints, 3);
    network.pay_in_turn(0, 1, Mode::Digest, 30);
    let held = network.replica(4).status().hints;
    assert!((10_000..=60_000).contains(&held), "{held}");
    assert_eq!(network.settled(), 30);
    assert!(network.world.log.values().all(|row| row.conflicts == 0));
}

#[test]
fn a_full_hint_pool_makes_room_for_new_hints() {
    let mut network = TestNetwork::new(2, None, &[]).started();
    let (from, to) = (network.key(0, 2).address(), network.key(1, 2).address());
    let invented = |nonce| one_coin(from, to, nonce, Mode::Digest);
    let capacity = Limits::default().hints as u64;
    for first in (0..capacity).step_by(10_000) {
        let hints = ToValidator::Hints((first..first + 10_000).map(invented).collect());
        (network.world).send(NodeId(COORDINATOR), [NodeId(4)], Packet::ToValidator(hints));
    }
    network.run(100);
    assert_eq!(network.replica(4).status().hints as u64, capacity);
    assert_eq!(network.try_pay(0, 1, Mode::Digest, 10), Ok(()));
    network.run(3);
    assert_eq!(
        network.replica(4).status().hints as u64,
        capacity / 4 * 3 + 10
    );
}

#[test]
fn a_made_up_list_of_coordinators_takes_no_lane_from_the_real_one() {
    // It could matter only if the coordinator follows the liar, so each takes the part in turn.
    for liar in 0..4 {
        let mut network = TestNetwork::with_adversary(Misbehaviour::FalseCoordinators, liar);
        network.pay_in_turn((liar as usize + 1) % 4, 1, Mode::Receipt, 1);
        assert_eq!(network.settled(), 1, "{liar}");
    }
}

/// Ten payments in one batch, of which two have no hint.
fn pay_with_two_conflicts(network: &mut TestNetwork, node: usize) {
    let (from, to) = (network.key(0, 0), network.key(1, 0).address());
    let pay = |nonce| Submission {
        hint: nonce >= 2,
        ..payment(network.world.chain(), from, to, nonce, Mode::Digest)
    };
    let payments: Vec<_> = (0..10).map(pay).collect();
    network.submit(node, &payments);
}

#[test]
fn a_source_that_sends_more_than_was_lacking_does_not_inflate_the_conflicts() {
    let mut excess_bytes = 0;
    for liar in 0..4 {
        let mut network = TestNetwork::with_adversary(Misbehaviour::InflateConflicts, liar);
        pay_with_two_conflicts(&mut network, (liar as usize + 1) % 4);
        network.run(2_000);
        assert_eq!(network.world.log[&FIRST_DIGEST_BATCH].conflicts, 2);
        excess_bytes += network.sent_by(liar as usize, &[Purpose::DigestConflicts]);
    }
    assert!(excess_bytes > 800, "no liar was ever asked");
}

#[test]
fn a_supply_from_a_source_that_was_not_asked_is_not_counted() {
    let mut network = TestNetwork::new(2, None, &[]).started();
    pay_with_two_conflicts(&mut network, 0);
    let resolved =
        |network: &TestNetwork, node| network.sent_by(node, &[Purpose::DigestConflicts]) > 0;
    while !(0..4).any(|node| resolved(&network, node)) {
        network.run(1);
    }
    let meddler = (0..4).find(|node| !resolved(&network, *node)).unwrap();
    let credit = |nonce| {
        Item::Credit(one_coin(
            Address([1; 32]),
            Address([2; 32]),
            nonce,
            Mode::Digest,
        ))
    };
    for _ in 0..4 {
        let supply = ToCoordinator::Supply {
            batch: FIRST_DIGEST_BATCH,
            supply: Supply::Members((0..10).map(credit).collect()),
        };
        (network.world).send(
            NodeId(meddler),
            [NodeId(COORDINATOR)],
            Packet::ToCoordinator(supply),
        );
    }
    network.run(2_000);
    assert_eq!(network.world.log[&FIRST_DIGEST_BATCH].conflicts, 2);
}

#[test]
fn a_false_claim_to_sit_out_buys_only_a_few_empty_blocks() {
    let mut network = TestNetwork::with_adversary(Misbehaviour::FalseAbstention, 3);
    network.run(60_000);
    assert_eq!(network.height(0), 8);
}

/// Carries nothing to shard 0 but polls and proofs of delivery.
struct WithholdsReplies;

impl RelayConduct for WithholdsReplies {
    fn rewrite(&mut self, mut actions: Vec<relay::Action>) -> Vec<relay::Action> {
        actions.retain(|action| {
            !matches!(
                action,
                relay::Action::Send {
                    shard: ShardId(0),
                    message: ToValidator::Batch(_),
                    ..
                }
            )
        });
        actions
    }
}

fn without_replies(lane_backlog_items: usize) -> TestNetwork {
    let limits = Limits {
        lane_backlog_items,
        ..Limits::default()
    };
    let mut network = TestNetwork::with_limits(2, limits).started();
    (network.world).set_relay_conduct(NodeId(COORDINATOR), Some(Box::new(WithholdsReplies)));
    network
}

#[test]
fn withheld_votes_stop_new_escrows() {
    let mut network = without_replies(100);
    for _ in 0..5 {
        assert_eq!(network.try_pay(0, 1, Mode::TwoPhase, 20), Ok(()));
        network.run(2_000);
    }
    let refusal = network.try_pay(0, 1, Mode::TwoPhase, 1);
    assert!(
        matches!(refusal, Err(Refusal::LaneBacklog(_))),
        "{refusal:?}"
    );
    network.world.crash(NodeId(0));
    network.world.start(NodeId(0));
    network.run(2_000);
    assert_eq!(network.try_pay(0, 1, Mode::TwoPhase, 1), refusal);

    network.world.set_relay_conduct(NodeId(COORDINATOR), None);
    network.run(20_000);
    assert_eq!(network.settled(), 100);
    assert_eq!(network.try_pay(0, 1, Mode::TwoPhase, 1), Ok(()));
}

#[test]
fn withheld_refunds_stop_what_could_be_refunded() {
    let mut network = without_replies(Limits::default().lane_backlog_items);
    let (from, mut nobody) = (network.key(0, 0), network.key(1, 0).address());
    nobody.0[31] ^= 1;
    let refused_at = (0..400).find(|nonce| {
        let chain = network.world.chain().id();
        let transfer = Transfer {
            from: from.address(),
            to: nobody,
            amount: 1,
            nonce: *nonce,
            mode: Mode::Receipt,
            existing_only: true,
        };
        let transfer = from.sign(transfer, chain).verify(chain).unwrap();
        let answer = network.submit(
            0,
            &[Submission {
                transfer,
                hint: false,
            }],
        );
        network.run(300);
        answer != [Ok(())]
    });
    assert!(
        refused_at.is_some_and(|count| (256..270).contains(&count)),
        "{refused_at:?}"
    );
}
