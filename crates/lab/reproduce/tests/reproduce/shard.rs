//! Counts and times that can be worked out by hand.

use std::time::Duration;

use proxima_ledger::exchange::Purpose;
use proxima_reproduce::{
    experiments::{
        binomial_tail,
        latency::Latency,
        messages::{Count, with_both_keys},
        sweep::attempt,
    },
    shard::{Seats, Setup, Variant},
};
use proxima_sim::{Cost, Costs};

const SIZE: u64 = 200;
const BYZANTINE: u64 = 60;
/// The honest validators but for the leader.
const FOLLOWERS: u64 = SIZE - BYZANTINE - 1;
/// 37% of 140.
const STRAGGLERS: u64 = 52;

#[test]
fn with_honest_relays_nothing_is_sent_twice() {
    for (variant, rounds, pushes_to_byzantine) in [
        (Variant::Tree, 2, 0),
        (Variant::Flat, 2, 0),
        (Variant::HotStuff, 3, BYZANTINE),
        (Variant::Kauri, 3, BYZANTINE),
    ] {
        let count = Count::simulate(variant, SIZE as u32, 0).unwrap();
        let before_finality =
            (2 * rounds - 1) * FOLLOWERS + 2 * STRAGGLERS + BYZANTINE + pushes_to_byzantine;
        // One certificate goes to the next leader, or one to everyone.
        assert_eq!(
            count.carried.as_the_paper_counts().messages,
            before_finality + 1,
            "{variant}"
        );
        assert_eq!(
            count.announced.as_the_paper_counts().messages,
            before_finality + SIZE - 1,
            "{variant}"
        );
        assert_eq!(
            count.carried.total().messages,
            before_finality + SIZE,
            "{variant}"
        );
        assert_eq!(
            count.carried.with_byzantine,
            BYZANTINE + pushes_to_byzantine,
            "{variant}"
        );
        if variant.has_relays() {
            let by_level: u64 = count.announced.by_level.values().sum();
            assert_eq!(
                by_level,
                count.announced.as_the_paper_counts().messages,
                "{variant}"
            );
            assert!(count.carried.reached_directly.is_empty());
            assert!(!count.with_faulty_relays.reached_directly.is_empty());
        }
    }
}

#[test]
fn a_height_that_faulty_relays_hold_up_is_not_gossiped_from_all_to_all() {
    let sent = Count::simulate(Variant::Tree, SIZE as u32, 0)
        .unwrap()
        .with_faulty_relays;
    assert!(
        (1..10 * SIZE).contains(&sent.of(Purpose::Gossip).messages),
        "{sent:?}"
    );
    assert_eq!(sent.of(Purpose::ViewChange).messages, 0);
}

#[test]
fn the_formula_for_pbft_matches_a_run() {
    let [small, large] = [30, 60].map(|size| Count::simulate(Variant::Pbft, size, 0).unwrap());
    let scaled = small.scale_all_to_all(60);
    assert_eq!(large.carried.of(Purpose::Vote).messages, 2 * 42 * 59);
    assert_eq!(
        scaled.carried.of(Purpose::Vote),
        large.carried.of(Purpose::Vote)
    );
    assert!(
        scaled
            .carried
            .total()
            .messages
            .abs_diff(large.carried.total().messages)
            < 5
    );
}

#[test]
fn stand_in_signatures_send_what_real_ones_do() {
    for variant in Variant::ALL {
        let [stand_in, real] = with_both_keys(variant, 0).unwrap();
        assert!(real.of(Purpose::Vote).messages > 0 && real.of(Purpose::Straggler).messages > 0);
        assert_eq!(stand_in.by_purpose, real.by_purpose, "{variant}");
    }
}

#[test]
fn the_leader_pays_for_each_vote_that_it_adds() {
    let mut costs = Costs::FREE;
    costs.set(Cost::AggregateVote, Duration::from_millis(1));
    let latency = Latency::simulate(Variant::HotStuff, 30, costs, 0).unwrap();
    // Three rounds, a push, and the last certificate's way out; and three sums of a quorum of 20.
    assert_eq!(latency.network_ms, 900.0);
    assert_eq!(latency.signatures_ms, 60.0);
    assert_eq!((latency.at_leader_ms, latency.total_ms), (860.0, 960.0));
    assert_eq!(latency.signatures_on_many_cores_ms, 60.0 / 16.0);
}

#[test]
fn a_shard_decides_exactly_when_a_quorum_is_honest() {
    for variant in Variant::ALL {
        for (byzantine, decides) in [(4.0, true), (5.0, false)] {
            let setup = Setup {
                byzantine_share: byzantine / 13.0,
                seats: Seats::Anywhere,
                ..Setup::paper(variant, 13, 1, 1)
            };
            assert_eq!(
                attempt(setup).unwrap().is_some(),
                decides,
                "{variant}, {byzantine}"
            );
        }
    }
}

#[test]
fn binomial_tails_are_those_of_coins() {
    assert!((binomial_tail(4, 0.5, 3) - 5.0 / 16.0).abs() < 1e-12);
    assert!((binomial_tail(700, 0.001, 0) - 1.0).abs() < 1e-9);
}
