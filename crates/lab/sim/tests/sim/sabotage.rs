//! A skipped check of a root, a cursor or a leaf, each against the attack that it would let in.

use std::{collections::BTreeSet, process::Command};

use proxima_consensus::{Justification, Message, Proposal, Seat};
use proxima_digest::{
    Bloom, Digest, Id, Member, offer_bloom,
    sabotage::{self, Flaw},
};
use proxima_ledger::{
    AccountKey, Allocation, Body, Height, Item, LaneItem, Mode, ShardId, Status, Transfer,
    ValidatorIndex, View, codec, exchange::ToValidator, journal::Write, shard_of,
};
use proxima_relay as relay;
use proxima_replica::{PeerMessage, Submission};
use proxima_sim::{
    NetworkSpec,
    checks::Violation,
    scenario::{Accounts, CoordinatorFault, Scenario},
    world::{FixedDelay, NodeId, Packet, RelayConduct},
};

use crate::{
    collision::{CANDIDATES, collisions},
    setup::{bloom, checked_world, payment, run_under},
};

const SOURCE: ShardId = ShardId(0);
const DESTINATION: ShardId = ShardId(1);

/// Enough for the 128 real payments of some collision to have a sender each.
const SENDERS: usize = 4_000;

/// Makes every offer point at the forged hints.
struct SwapsBlooms(Bloom);

impl RelayConduct for SwapsBlooms {
    fn rewrite(&mut self, mut actions: Vec<relay::Action>) -> Vec<relay::Action> {
        for action in &mut actions {
            if let relay::Action::Send {
                message: ToValidator::Offer { offer, .. },
                ..
            } = action
            {
                offer.sketch = codec::encode(&self.0);
            }
        }
        actions
    }
}

/// Payments that their senders make, and as many that nobody makes, whose credits have one digest.
struct Collision {
    funds: Vec<Allocation>,
    real: Vec<Submission>,
    forged: Vec<Transfer>,
    forged_ids: Vec<Id>,
}

impl Collision {
    fn find() -> Self {
        let keys = (0..).map(|index| AccountKey::derive(b"collision", index));
        let senders: Vec<_> = keys
            .filter(|key| shard_of(&key.address(), 2) == SOURCE)
            .take(SENDERS)
            .collect();
        let fund = |key: &AccountKey| Allocation {
            address: key.address(),
            balance: 100,
        };
        let funds: Vec<_> = senders.iter().map(fund).collect();
        let chain = NetworkSpec::new(2, 4).chain(funds.clone()).unwrap().id();
        let to = Accounts::new(2).key(DESTINATION, 0).address();
        let transfer = |nth: usize| Transfer {
            from: funds[nth % SENDERS].address,
            to,
            amount: 1 + (nth / SENDERS) as u64,
            nonce: 0,
            mode: Mode::Digest,
            existing_only: false,
        };
        let id = |nth: usize| LaneItem::new(Item::Credit(transfer(nth)), chain).id();
        let has_a_sender_each = |set: &[usize]| {
            set.iter()
                .map(|nth| nth % SENDERS)
                .collect::<BTreeSet<_>>()
                .len()
                == set.len()
        };
        let [real, forged] = collisions((0..CANDIDATES).map(|nth| Digest::of(&id(nth))))
            .find(|[real, _]| has_a_sender_each(real))
            .expect("a collision");
        let [real_ids, forged_ids]: [Vec<_>; 2] =
            [&real, &forged].map(|set| set.iter().copied().map(id).collect());
        assert_eq!(Digest::of_ids(&real_ids), Digest::of_ids(&forged_ids));
        let submit = |nth: usize| Submission {
            transfer: senders[nth % SENDERS]
                .sign(transfer(nth), chain)
                .verify(chain)
                .unwrap(),
            hint: false,
        };
        Self {
            real: real.into_iter().map(submit).collect(),
            forged: forged.into_iter().map(transfer).collect(),
            forged_ids,
            funds,
        }
    }

    /// A coordinator hints the forged credits, and passes them off as the real batch.
    fn exploit(&self) -> Option<Violation> {
        let mut world = checked_world(NetworkSpec::new(2, 4), self.funds.clone(), None, |_| {
            FixedDelay(1_000)
        });
        let coordinator = world.coordinators().next().unwrap();
        let bloom = offer_bloom(&self.forged_ids, 0, 0);
        world.set_relay_conduct(coordinator, Some(Box::new(SwapsBlooms(bloom))));
        world.start_all();
        world.run_for_ms(1_000);
        let victims = [0, 1, 2, 3].map(|index| world.validator(DESTINATION, ValidatorIndex(index)));
        let hints = ToValidator::Hints(self.forged.clone());
        world.send(coordinator, victims, Packet::ToValidator(hints));
        world.submit(world.validator(SOURCE, ValidatorIndex(1)), &self.real);
        world.run_for_ms(10_000);
        assert_eq!(world.watcher.coverage.settled, self.real.len() as u64);
        world.watcher.violation
    }
}

#[test]
fn a_skipped_root_check_pays_for_forged_hints() {
    let collision = Collision::find();
    assert_eq!(collision.exploit(), None);
    let violation = sabotage::with(Flaw::SkipRootCheck, || collision.exploit());
    assert!(
        matches!(violation, Some(Violation::PaidWithoutDebit(_))),
        "{violation:?}"
    );
}

/// A leader proposes a block with a batch that the block before has applied.
fn propose_a_batch_again() -> Option<Violation> {
    let (spec, accounts) = (NetworkSpec::new(2, 4), Accounts::new(2));
    let (leader, index) = (NodeId(6), ValidatorIndex(2));
    let mut world = checked_world(spec, accounts.allocations(), Some(leader), |_| {
        FixedDelay(1_000)
    });
    world.start_all();
    world.run_for_ms(1_000);
    let (from, to) = (
        accounts.key(SOURCE, 0),
        accounts.key(DESTINATION, 0).address(),
    );
    let transfer = payment(world.chain(), from, to, 0, Mode::Receipt);
    world.submit(world.validator(SOURCE, ValidatorIndex(0)), &[transfer]);
    world.run_for_ms(1_000);
    assert_eq!(world.watcher.coverage.settled, 1);

    let state = world.replica(leader).unwrap().state();
    assert_eq!(state.leader_schedule().leader(View(0)), index);
    let applied = world
        .disk(leader)
        .writes()
        .iter()
        .find_map(|write| match write {
            Write::Final(block) => Some(block.executed.body.inbound().to_vec()),
            _ => None,
        });
    let body = Body::new(Vec::new(), applied.unwrap());
    // The adversary keeps no rule, whatever the honest do.
    let block = sabotage::with(Flaw::SkipCursorCheck, || state.execute(index, body)).unwrap();
    let seat = Seat::new(world.chain().clone(), DESTINATION, index).unwrap();
    let signed = Proposal::signed_bytes(&seat, Height(2), View(0), block.hash);
    let proposal = Proposal {
        view: View(0),
        header: block.header.clone(),
        bloom: offer_bloom(&[], 0, 0),
        justification: Justification::FirstView,
        parent_certificate: None,
        signature: spec.signer(DESTINATION, index).sign_identity(&signed),
    };
    let peers: Vec<_> = seat
        .peers()
        .map(|peer| world.validator(DESTINATION, peer))
        .collect();
    for message in [
        PeerMessage::Consensus(Message::Proposal(proposal.into())),
        PeerMessage::Block(block.to_block().into()),
    ] {
        world.send(leader, peers.clone(), Packet::Peer(message));
        // A block is taken only once it has been asked for.
        world.run_for_ms(300);
    }
    // If they vote for it, the next leader has to propose it again.
    world.run_for_ms(10_000);
    if world.watcher.violation.is_none() {
        assert_eq!(world.watcher.coverage.invalid_refused, 3);
    }
    world.watcher.violation
}

#[test]
fn a_skipped_cursor_check_pays_twice() {
    assert_eq!(propose_a_batch_again(), None);
    let violation = sabotage::with(Flaw::SkipCursorCheck, propose_a_batch_again);
    let twice = matches!(
        violation,
        Some(Violation::Repeated {
            first: Status::Settled,
            then: Status::Settled,
            ..
        })
    );
    assert!(twice, "{violation:?}");
}

/// A coordinator hands batches to a third shard, each with the leaf of its real destination.
fn swap_leaves() -> Option<Violation> {
    let mut scenario = Scenario::calm(0, NetworkSpec::new(3, 4));
    scenario.coordinator_fault = Some(CoordinatorFault::SwapsLeaves);
    run_under(bloom(), scenario).play().violation
}

#[test]
fn a_skipped_leaf_check_applies_another_shards_batch() {
    assert_eq!(swap_leaves(), None);
    let violation = sabotage::with(Flaw::SkipLeafCheck, swap_leaves);
    assert!(
        matches!(violation, Some(Violation::StrayBatch(_))),
        "{violation:?}"
    );
}

#[test]
fn the_binary_is_built_without_the_switches() {
    let features_with = |edges: &str| {
        let output = Command::new(env!("CARGO"))
            .args([
                "tree",
                "--offline",
                "--workspace",
                "--invert",
                "proxima-digest",
            ])
            .args(["--depth", "0", "--format", "{p} [{f}]", "--edges", edges])
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8(output.stdout).unwrap()
    };
    assert!(features_with("normal,build").contains(" []"));
    assert!(features_with("normal,build,dev").contains(" [sabotage]"));
}
