use proptest::prelude::*;
use proxima_digest::{Digest, SetCommitment, Summary};
use serde_json::Value;

use crate::fixtures::{ids, items};

#[test]
fn digests_match_the_published_vectors() {
    let cases: Vec<Value> = serde_json::from_str(include_str!("../vectors/digest.json")).unwrap();
    assert_eq!(cases.len(), 6);
    for case in cases {
        let texts: Vec<String> = serde_json::from_value(case["items"].clone()).unwrap();
        let expected: [u64; 8] = serde_json::from_value(case["digest"].clone()).unwrap();
        let sum = texts.iter().try_fold(Digest::default(), |sum, text| {
            sum.checked_add(&Digest::of(text.as_bytes()))
        });
        assert_eq!(sum.unwrap().units(), expected, "{texts:?}");
    }
}

#[test]
fn a_digest_takes_64_bytes_and_a_summary_76() {
    assert_eq!(borsh::object_length(&Digest::default()).unwrap(), 64);
    assert_eq!(borsh::object_length(&Summary::default()).unwrap(), 76);
}

fn on_last_axis(units: u64) -> Digest {
    Digest::from_units([0, 0, 0, 0, 0, 0, 0, units])
}

#[test]
fn arithmetic_refuses_to_leave_the_range() {
    assert_eq!(on_last_axis(u64::MAX).checked_add(&on_last_axis(1)), None);
    assert_eq!(on_last_axis(1).checked_sub(&on_last_axis(2)), None);
    assert!(on_last_axis(29_997).is_plausible(3));
    assert!(!on_last_axis(29_998).is_plausible(3));
}

#[test]
fn distance_is_euclidean_in_whole_coordinates() {
    let other = Digest::from_units([30_000, 0, 0, 0, 0, 0, 0, 0]);
    assert_eq!(on_last_axis(40_000).distance(&other), 5.0);
}

#[test]
fn a_commitment_ignores_order_but_not_repeats() {
    let ids = ids(&items(0..5));
    let commitment = SetCommitment::of(ids.clone());
    assert_eq!(SetCommitment::of(ids.iter().rev().copied()), commitment);
    assert_ne!(
        SetCommitment::of([&ids, &ids[4..]].concat()).root,
        commitment.root
    );
}

#[test]
fn a_summary_reports_its_groups_means() {
    let of = |units| Summary::of(on_last_axis(units), on_last_axis(20_000)).unwrap();
    let group = of(10_000).merge(&of(50_000)).unwrap();
    assert_eq!(group.count(), 2);
    assert_eq!(group.mean(), [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 3.0]);
    assert_eq!(group.mean_squared_distance(), 5.0);
}

#[test]
fn a_summary_refuses_what_does_not_fit() {
    let origin = Digest::default();
    assert_eq!(Summary::of(Digest::from_units([u64::MAX; 8]), origin), None);
    let far = Summary::of(on_last_axis(400_000_000_000), origin).unwrap();
    assert_eq!(far.merge(&far), None);
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn summaries_merge_to_one_value_in_any_tree(
        group in prop::collection::vec(prop::array::uniform8(0..1_000_000_000u64), 1..60),
        reference in prop::array::uniform8(0..100_000u64).prop_map(Digest::from_units),
        branching in 1..12usize,
    ) {
        let merge = |parts: &[Summary]| {
            parts.iter().try_fold(Summary::default(), |sum, part| sum.merge(part)).unwrap()
        };
        let digests = group.iter().copied().map(Digest::from_units);
        let leaves: Vec<_> = digests.clone().map(|own| Summary::of(own, reference).unwrap()).collect();
        let relays: Vec<_> = leaves.chunks(branching).rev().map(merge).collect();
        prop_assert_eq!(merge(&relays), merge(&leaves));

        let squares: f64 = digests.map(|own| own.distance(&reference).powi(2)).sum();
        let error = merge(&relays).mean_squared_distance() - squares / group.len() as f64;
        prop_assert!(error.abs() < 1e-3);
    }
}
