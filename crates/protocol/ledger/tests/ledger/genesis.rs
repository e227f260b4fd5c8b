use proxima_ledger::{
    Chain, Genesis, GenesisError, MAX_AMOUNT, Protocol, Routing, ShardId, VoteKey,
};
use proxima_testkit::{coordinator_secret, genesis};

fn refusal(change: impl FnOnce(&mut Genesis)) -> GenesisError {
    let mut changed = genesis(2, 2);
    change(&mut changed);
    Chain::new(changed).expect_err("the change spoils genesis")
}

#[test]
fn genesis_keeps_its_chain_id_through_json() {
    let original = genesis(2, 2);
    let read: Genesis = serde_json::from_str(&serde_json::to_string(&original).unwrap()).unwrap();
    assert_eq!(Chain::new(read).unwrap().id(), original.chain_id());
    assert_ne!(
        Genesis {
            protocol: Protocol::Pbft,
            ..original.clone()
        }
        .chain_id(),
        original.chain_id()
    );
}

#[test]
fn quorums_follow_the_size() {
    let sizes = [1, 2, 3, 4, 5, 6, 7].map(|size| {
        let chain = Chain::new(genesis(1, size)).unwrap();
        let committee = chain.committee(ShardId(0)).unwrap();
        (committee.faults(), committee.quorum())
    });
    assert_eq!(
        sizes,
        [(0, 1), (0, 2), (0, 2), (1, 3), (1, 4), (1, 4), (2, 5)]
    );
}

#[test]
fn unsound_keys_are_refused() {
    let message = |change: fn(&mut Genesis)| refusal(change).to_string();
    let infinity = message(|genesis| {
        let mut key = [0; 48];
        key[0] = 0xc0;
        genesis.shards[1].validators[0].vote = VoteKey(key);
    });
    assert!(
        infinity.contains("validator 0 of shard 1") && infinity.contains("infinity"),
        "{infinity}"
    );
    // (0, 2) is on the curve, but has order 3.
    let small_order = message(|genesis| {
        let mut key = [0; 48];
        key[0] = 0x80;
        genesis.shards[0].validators[0].vote = VoteKey(key);
    });
    assert!(
        small_order.contains("not a point of the BLS group"),
        "{small_order}"
    );
    let borrowed = message(|genesis| {
        genesis.shards[0].validators[0].vote = coordinator_secret().validator_keys().vote
    });
    assert!(borrowed.contains("possession"), "{borrowed}");
    let twice = message(|genesis| {
        genesis.shards[1].validators[1] = genesis.shards[0].validators[0].clone()
    });
    assert!(twice.contains("same key"), "{twice}");
}

#[test]
fn numbers_out_of_range_are_refused() {
    assert_eq!(
        refusal(|genesis| genesis.version = 9),
        GenesisError::Version(9)
    );
    assert_eq!(
        refusal(|genesis| genesis.shards.clear()),
        GenesisError::ShardCount(0)
    );
    assert_eq!(
        refusal(|genesis| genesis.shards[1].validators.clear()),
        GenesisError::EmptyShard(ShardId(1))
    );
    assert_eq!(
        refusal(|genesis| genesis.block_items = 0),
        GenesisError::BlockItems(0)
    );
    assert_eq!(
        refusal(|genesis| genesis.routing = Routing::Tree { branching: 1 }),
        GenesisError::Branching(1)
    );
    assert_eq!(
        refusal(|genesis| genesis.allocations[0].balance = MAX_AMOUNT),
        GenesisError::Supply
    );
    assert_eq!(
        refusal(|genesis| genesis.allocations[1].balance = u64::MAX),
        GenesisError::Supply
    );
    assert!(matches!(
        refusal(|genesis| genesis.allocations.push(genesis.allocations[0])),
        GenesisError::FundedTwice(_)
    ));
}
