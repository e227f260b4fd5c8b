use proxima_digest::{Bloom, Id};

use crate::fixtures::{ids, items};
use crate::raw_bloom;

fn admitted(bloom: &Bloom, ids: &[Id]) -> Vec<Id> {
    ids.iter()
        .copied()
        .filter(|id| bloom.contains(id))
        .collect()
}

/// The bits come from a separate implementation. Peers on another release must agree on them.
#[test]
fn the_encoding_is_stable() {
    let bloom = Bloom::with_false_positive_rate(&ids(&items(0..3)), 0.01, 7);
    let expected = concat!("0700000000000000", "07", "08000000", "f124c40c07184402");
    assert_eq!(hex::encode(borsh::to_vec(&bloom).unwrap()), expected);
}

#[test]
fn members_pass_at_any_requested_rate() {
    let members = ids(&items(0..100));
    for rate in [f64::NAN, -1.0, 0.0, 1e-300, 0.01, 1.0, f64::INFINITY] {
        let bloom = Bloom::with_false_positive_rate(&members, rate, 1);
        assert_eq!(admitted(&bloom, &members), members);
        assert!(bloom.len_bytes() <= 6 * members.len());
    }
}

#[test]
fn a_one_percent_filter_has_the_textbook_size_and_rate() {
    let size = |count| Bloom::with_false_positive_rate(&ids(&items(0..count)), 0.01, 1);
    assert_eq!(size(20).len_bytes(), 24);
    let mistakes = admitted(&size(2_000), &ids(&items(2_000..52_000))).len();
    assert!((400..600).contains(&mistakes), "{mistakes}");
}

#[test]
fn one_filter_in_twenty_errs_over_its_lookups() {
    let strangers = ids(&items(1_000..1_500));
    for count in [5, 200] {
        let members = ids(&items(0..count));
        let mistakes: usize = (0..2_000)
            .map(|salt| admitted(&Bloom::new(&members, 500, salt), &strangers).len())
            .sum();
        assert!((60..160).contains(&mistakes), "{count} members: {mistakes}");
    }
}

#[test]
fn ids_ground_against_one_salt_fail_under_the_next() {
    let bloom = |salt| Bloom::with_false_positive_rate(&ids(&items(0..500)), 0.01, salt);
    let ground = admitted(&bloom(0), &ids(&items(500..30_000)));
    assert!(ground.len() > 200);
    assert!(admitted(&bloom(1), &ground).len() < 12);
}

#[test]
fn every_bit_of_an_id_counts() {
    let bloom = Bloom::new(&[[0; 32]], 1_000_000, 1);
    for bit in 0..256 {
        let mut neighbour = [0; 32];
        neighbour[bit / 8] = 1 << (bit % 8);
        assert!(!bloom.contains(&neighbour), "bit {bit}");
    }
}

#[test]
fn a_filter_without_bits_admits_nothing() {
    assert!(!Bloom::new(&[], 10, 1).contains(&[0; 32]));
    assert!(!raw_bloom(u8::MAX, &[]).contains(&[0; 32]));
}

#[test]
fn a_hostile_hash_count_is_capped() {
    let (bits, ids) = ([0xff, 0xff, 0xff, 0xfe], ids(&items(0..200)));
    let capped = admitted(&raw_bloom(32, &bits), &ids);
    assert!(!capped.is_empty());
    assert_eq!(admitted(&raw_bloom(u8::MAX, &bits), &ids), capped);
}
