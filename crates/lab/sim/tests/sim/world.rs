//! The engine and the mock signatures.

use proxima_ledger::{
    Height, Mode, Routing, Scheme, ShardId, Signer, Signers, ValidatorIndex, VoteSignature,
    exchange::Purpose,
};
use proxima_sim::{
    NetworkSpec,
    mock_signatures::{MockScheme, MockSigner},
    scenario::Accounts,
    world::{FixedDelay, NodeId, Settings, World},
};

use crate::setup::{checked_world, payment};

const SHARD: ShardId = ShardId(0);

#[test]
fn a_mock_aggregate_verifies_for_its_signers_and_message_alone() {
    let scheme = MockScheme::new(SHARD, 4);
    let signer = |index| MockSigner::new(SHARD, ValidatorIndex(index));
    let sum = scheme
        .aggregate(&[0, 1, 3].map(|index| signer(index).sign_vote(b"yes")))
        .unwrap();
    let verifies = |signers: &[u32], message: &[u8]| {
        let bitmap = Signers::new(8, signers.iter().copied().map(ValidatorIndex));
        let verdict = scheme.verify_votes(&mut bitmap.iter(), message, &sum);
        // The second time, the bitmap is a remembered one.
        assert!((0..2).all(|_| scheme.verify_bitmap(&bitmap, message, &sum) == verdict));
        verdict
    };
    assert!(verifies(&[0, 1, 3], b"yes"));
    assert!(!verifies(&[0, 1, 3], b"no"));
    for wrong in [&[][..], &[0, 1], &[0, 1, 2], &[0, 1, 2, 3], &[0, 1, 3, 7]] {
        assert!(!verifies(wrong, b"yes"), "{wrong:?}");
    }
    assert_eq!(scheme.aggregate(&[]), None);
    assert_eq!(scheme.aggregate(&[sum, VoteSignature([0xff; 96])]), None);
    let signature = signer(2).sign_identity(b"yes");
    assert!(scheme.verify_identity(ValidatorIndex(2), b"yes", &signature));
    assert!(!scheme.verify_identity(ValidatorIndex(1), b"yes", &signature));
}

#[test]
fn a_validator_that_hears_no_peer_is_not_ready_until_one_is_back() {
    let spec = NetworkSpec::new(1, 4);
    let mut world = checked_world(spec, Vec::new(), None, |_| FixedDelay(5_000));
    world.start_all();
    let is_ready_after = |world: &mut World<_, _>, duration_ms| {
        world.run_for_ms(duration_ms);
        world.replica(NodeId(0)).unwrap().is_ready()
    };
    assert!(is_ready_after(&mut world, 60_000), "an idle shard is ready");
    (1..4).for_each(|peer| world.pause(NodeId(peer)));
    assert!(!is_ready_after(&mut world, 10_000));
    world.resume(NodeId(1));
    assert!(is_ready_after(&mut world, 4_000));
}

#[test]
fn ten_thousand_validators_finalize_through_a_tree() {
    let size = 10_000;
    let spec = NetworkSpec {
        routing: Routing::Tree { branching: 10 },
        ..NetworkSpec::new(1, size)
    };
    let accounts = Accounts::new(1);
    let chain = spec.chain(accounts.allocations()).unwrap();
    let settings = Settings {
        coordinators: 0,
        is_newborn: true,
        ..Settings::default()
    };
    let signers = |shard, index| spec.signer(shard, index);
    let mut world = World::new(chain.clone(), settings, signers, FixedDelay(5_000), ());
    world.start_all();
    let key = accounts.key(SHARD, 0);
    world.submit(
        NodeId(0),
        &[payment(&chain, key, key.address(), 0, Mode::Receipt)],
    );
    world.run_for_ms(500);
    assert!(
        world
            .nodes()
            .all(|node| world.replica(node).unwrap().state().height() == Height(1))
    );
    for purpose in [Purpose::Proposal, Purpose::Vote, Purpose::Certificate] {
        assert_eq!(
            world.traffic()[&purpose].messages,
            u64::from(size - 1),
            "{purpose:?}"
        );
    }
}
