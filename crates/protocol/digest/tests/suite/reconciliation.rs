//! Exchanges with an honest holder.

use proxima_digest::{Bloom, Digest, Guesser, Need, SetCommitment, Supply, offer_bloom, supply};
use serde_json::Value;

use crate::fixtures::{Item, finish, ids, items};
use crate::raw_bloom;

/// A guesser whose whole pool passed the offer.
fn guessing(set: &[Item], pool: &[Item]) -> (Guesser<Item>, SetCommitment) {
    let commitment = SetCommitment::of(ids(set));
    (
        Guesser::new(commitment, &raw_bloom(1, &[0xff]), pool.iter()),
        commitment,
    )
}

/// The need of a guess whose bloom also admits `hidden`.
fn guess_hiding(guess: &[Item], hidden: &[Item]) -> Need {
    Need::Guess {
        digest: Digest::of_ids(&ids(guess)),
        count: guess.len() as u32,
        bloom: Bloom::new(&ids(&[guess, hidden].concat()), 1_000_000, 1),
    }
}

#[test]
fn a_full_pool_needs_nothing() {
    for count in [0, 1, 300] {
        let (set, pool) = (items(0..count), items(0..600));
        let commitment = SetCommitment::of(ids(&set));
        let offer = offer_bloom(&ids(&set), 600, 1);
        let guesser = Guesser::new(commitment, &offer, pool.iter().chain(&pool));
        assert_eq!(guesser.need(), None);
        assert_eq!(guesser.members(), Some(&set[..]));
    }
}

#[test]
fn two_strangers_are_dropped_at_once_and_three_take_the_ids() {
    let set = items(0..200);
    for (strangers, round_trips) in [(1, 0), (2, 0), (3, 2)] {
        let (mut guesser, commitment) = guessing(&set, &items(0..200 + strangers));
        assert_eq!(
            guesser.first_digest() == commitment.digest,
            round_trips == 0
        );
        assert_eq!(finish(&mut guesser, &set, &commitment).len(), round_trips);
        assert_eq!(guesser.members(), Some(&set[..]));
    }
}

#[test]
fn strangers_are_dropped_after_the_push() {
    let (set, pool) = (items(0..200), items(10..202));
    let (mut guesser, commitment) = guessing(&set, &pool);
    assert_eq!(finish(&mut guesser, &set, &commitment).len(), 1);
    assert_eq!(guesser.members(), Some(&set[..]));
    assert_eq!(guesser.first_digest(), Digest::of_ids(&ids(&pool)));
}

#[test]
fn the_holder_finds_up_to_two_hidden_members() {
    let set = items(0..200);
    let commitment = SetCommitment::of(ids(&set));
    for (hidden, first_pushed) in [(0, 0), (1, 0), (2, 0), (3, 3)] {
        let need = guess_hiding(&set[10..], &set[..hidden]);
        let Supply::Members(mut pushed) = supply(&set, &commitment, &need) else {
            panic!("a guess is answered with members");
        };
        pushed.sort();
        assert_eq!(pushed, set[first_pushed..10], "{hidden} hidden");
    }
}

#[test]
fn a_member_is_not_paired_with_itself() {
    let set = items(0..20);
    let commitment = SetCommitment::of(ids(&set));
    let twice = Digest::of_ids([&set[0].0; 2]);
    let need = Need::Guess {
        digest: commitment.digest.checked_sub(&twice).unwrap(),
        count: 18,
        bloom: raw_bloom(1, &[0xff]),
    };
    assert_eq!(supply(&set, &commitment, &need), Supply::Members(vec![]));
}

#[test]
fn a_hidden_member_beside_a_stranger_takes_the_ids() {
    let (set, pool, hidden) = (items(0..50), items(1..51), items(0..1));
    let (mut guesser, commitment) = guessing(&set, &pool);
    let answer = supply(&set, &commitment, &guess_hiding(&pool, &hidden));
    assert_eq!(answer, Supply::Members(vec![]));
    guesser.receive(answer);
    let needs = finish(&mut guesser, &set, &commitment);
    assert_eq!(needs, [Need::Ids, Need::Members(ids(&hidden))]);
    assert_eq!(guesser.members(), Some(&set[..]));
}

#[test]
fn named_members_are_sent_once() {
    let set = items(0..5);
    let need = Need::Members(vec![set[3].0, [9; 32], set[1].0, set[3].0]);
    let answer = supply(&set, &SetCommitment::of(ids(&set)), &need);
    assert_eq!(
        answer,
        Supply::Members(vec![set[1].clone(), set[3].clone()])
    );
}

#[test]
fn an_overfull_guess_is_capped_alike_in_any_pool_order() {
    let (set, pool) = (items(0..10), items(0..2_000));
    let reversed: Vec<Item> = pool.iter().rev().cloned().collect();
    let (mut guesser, commitment) = guessing(&set, &pool);
    assert!(matches!(
        guesser.need(),
        Some(Need::Guess { count: 36, .. })
    ));
    assert_eq!(guesser.need(), guessing(&set, &reversed).0.need());
    finish(&mut guesser, &set, &commitment);
    assert_eq!(guesser.members(), Some(&set[..]));
}

#[test]
fn colliding_sets_reconcile_to_the_right_one() {
    let file: Value =
        serde_json::from_str(include_str!("../vectors/digest-collision.json")).unwrap();
    let side = |name: &str| {
        let texts: Vec<String> = serde_json::from_value(file[name].clone()).unwrap();
        let parse = |text| Item(hex::decode(text).unwrap().try_into().unwrap());
        let mut side: Vec<Item> = texts.into_iter().map(parse).collect();
        side.sort();
        side
    };
    let digest = Digest::from_units(serde_json::from_value(file["digest"].clone()).unwrap());
    for (set, wrong) in [(side("left"), side("right")), (side("right"), side("left"))] {
        let (fooled, commitment) = guessing(&set, &wrong);
        assert_eq!((commitment.digest, fooled.first_digest()), (digest, digest));
        let honest = Guesser::new(commitment, &offer_bloom(&ids(&set), 38, 1), wrong.iter());
        let (with_stranger, _) = guessing(&set, &[wrong.clone(), items(0..1)].concat());
        for mut guesser in [fooled, honest, with_stranger] {
            let mut lied_to = guesser.clone();
            lied_to.receive(Supply::Ids(ids(&wrong)));
            lied_to.receive(Supply::Members(wrong.clone()));
            for guesser in [&mut guesser, &mut lied_to] {
                assert!(!guesser.is_complete());
                finish(guesser, &set, &commitment);
                assert_eq!(guesser.members(), Some(&set[..]));
            }
        }
    }
}

/// 1,000 items, 50 of them missing from a pool that holds 1,000 others.
#[test]
fn a_typical_exchange_costs_under_five_bytes_an_item_and_one_round_trip() {
    let (mut exchanges, mut in_one_trip, mut most_bytes) = (0, 0, 0);
    for first in (0..20).map(|sample| sample * 2_000) {
        let (set, pool) = (
            items(first..first + 1_000),
            items(first + 50..first + 2_000),
        );
        let commitment = SetCommitment::of(ids(&set));
        for salt in first..first + 100 {
            let offer = offer_bloom(&ids(&set), 1_000, salt);
            let mut guesser = Guesser::new(commitment, &offer, pool.iter());
            let needs = finish(&mut guesser, &set, &commitment);
            assert_eq!(guesser.members(), Some(&set[..]));
            let Need::Guess { bloom, .. } = &needs[0] else {
                panic!("an exchange opens with a guess");
            };
            most_bytes = most_bytes.max(borsh::object_length(&(&offer, bloom)).unwrap());
            in_one_trip += usize::from(needs.len() == 1);
            exchanges += 1;
        }
    }
    println!(
        "{in_one_trip} of {exchanges} in one round trip; filters of at most {most_bytes} bytes"
    );
    assert!(most_bytes < 5 * 1_000);
    assert!(in_one_trip * 100 > exchanges * 99);
}
