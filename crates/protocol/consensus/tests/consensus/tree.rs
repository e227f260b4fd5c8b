use proptest::prelude::*;
use proxima_consensus::Tree;
use proxima_ledger::{Hash, ValidatorIndex};

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_tree_reaches_every_validator_once(size in 1..300_u32, branching in 2..12_u32, beacon: [u8; 32], leader: u32) {
        let leader = ValidatorIndex(leader % size);
        let tree = Tree::new(size as usize, branching, Hash(beacon), leader);
        prop_assert_eq!(tree.parent(leader), None);
        let mut reached = vec![leader];
        let mut next = 0;
        while let Some(&relay) = reached.get(next) {
            for child in tree.children(relay) {
                prop_assert_eq!(tree.parent(child), Some(relay));
                prop_assert_eq!(tree.depth(child), tree.depth(relay) + 1);
                prop_assert!(tree.levels_below(child) < tree.levels_below(relay));
                reached.push(child);
            }
            next += 1;
        }
        reached.sort_unstable();
        prop_assert_eq!(reached, (0..size).map(ValidatorIndex).collect::<Vec<_>>());
    }
}

#[test]
fn beacons_spread_the_top_places_over_everyone() {
    let mut times_on_top = [0; 100];
    for epoch in 0..2_000_u64 {
        let beacon = proxima_ledger::AccountKey::derive(b"beacon", epoch).seed();
        for child in Tree::new(100, 10, Hash(beacon), ValidatorIndex(0)).children(ValidatorIndex(0))
        {
            times_on_top[child.0 as usize] += 1;
        }
    }
    // Each expects 202 times, with a standard deviation of 13.
    assert!(
        times_on_top[1..]
            .iter()
            .all(|times| (140..265).contains(times)),
        "{times_on_top:?}"
    );
}
