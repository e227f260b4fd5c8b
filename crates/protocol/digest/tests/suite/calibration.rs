use proxima_digest::{Digest, Thresholds, calibrate};

use crate::fixtures::{ids, items};

/// A separate simulation with 100,000 samples gives 4.575. The paper reports 4.9.
#[test]
fn two_missing_items_give_a_threshold_near_4_6() {
    for seed in 0..10 {
        let threshold = calibrate(2, seed);
        assert!((4.45..4.7).contains(&threshold), "seed {seed}: {threshold}");
    }
    assert_eq!(calibrate(2, 1), calibrate(2, 1));
    assert_ne!(calibrate(2, 1), calibrate(2, 2));
    assert_eq!(calibrate(0, 1), 0.0);
}

#[test]
fn the_shortcut_for_long_sums_agrees_with_real_digests() {
    let mut distances: Vec<f64> = (0..2_000)
        .map(|sample| {
            let missing = items(sample * 40..sample * 40 + 1 + sample % 40);
            Digest::of_ids(&ids(&missing)).distance(&Digest::default())
        })
        .collect();
    distances.sort_by(f64::total_cmp);
    let ratio = calibrate(40, 1) / (distances[1_979] * 1.2);
    assert!((0.98..1.02).contains(&ratio), "{ratio}");
}

#[test]
fn a_block_admits_a_tenth_missing_but_not_a_quarter() {
    let mut thresholds = Thresholds::default();
    for count in [100, 1_000, 3_300, 100_000] {
        let distance =
            |missing| Digest::of_ids(&ids(&items(0..missing))).distance(&Digest::default());
        let threshold = thresholds.for_block(count);
        assert!(distance(u64::from(count) / 10) < threshold, "{count}");
        assert!(distance(u64::from(count) / 4) > threshold, "{count}");
    }
}

#[test]
fn thresholds_rise_with_the_block_from_a_floor_of_two_items() {
    let mut thresholds = Thresholds::default();
    assert_eq!(thresholds.for_block(0), thresholds.for_block(29));
    assert!(thresholds.for_block(29) < thresholds.for_block(30));
    let counts = (0..20_000).chain([u32::MAX]);
    assert!(counts.map(|count| thresholds.for_block(count)).is_sorted());
}
