//! Wire values are used exactly as decoded, with fields at the edges of their ranges.

use borsh::{BorshDeserialize, BorshSerialize};
use proptest::collection::vec;
use proptest::prelude::*;
use proxima_digest::merkle::Proof;
use proxima_digest::{Bloom, Digest, Guesser, Id, Need, SetCommitment, Summary, Supply, supply};

use crate::fixtures::{Item, ids, items};
use crate::raw_bloom;

fn count() -> impl Strategy<Value = u32> {
    prop_oneof![0..12u32, Just(u32::MAX), any::<u32>()]
}

fn digest() -> impl Strategy<Value = Digest> {
    let small = prop::array::uniform8(0..50_000u64);
    prop_oneof![Just([0; 8]), small, Just([u64::MAX; 8]), any::<[u64; 8]>()]
        .prop_map(Digest::from_units)
}

fn bloom() -> impl Strategy<Value = Bloom> {
    let bits = vec(prop_oneof![Just(0xff), any::<u8>()], 0..3);
    (prop_oneof![0..3u8, any::<u8>()], bits).prop_map(|(hashes, bits)| raw_bloom(hashes, &bits))
}

fn decode<T: BorshDeserialize>(fields: impl BorshSerialize) -> T {
    borsh::from_slice(&borsh::to_vec(&fields).unwrap()).unwrap()
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_summary_has_finite_figures(sum in digest(), other in digest(), count in count(), squares: u64) {
        prop_assert!(sum.distance(&other).is_finite());
        let summary: Summary = decode((sum, count, squares));
        let merged = Summary::of(other, sum).and_then(|one| one.merge(&summary));
        for summary in [Some(summary), summary.merge(&summary), merged].into_iter().flatten() {
            prop_assert!(summary.mean().iter().all(|mean| mean.is_finite()));
            prop_assert!(summary.mean_squared_distance().is_finite());
        }
    }

    #[test]
    fn an_invented_proof_fails(index in count(), leaves in count(), path in vec(any::<Id>(), 0..40)) {
        let proof: Proof = decode((index, leaves, path));
        prop_assert!(!proof.verify(&[1; 32], &[1; 32]));
    }

    #[test]
    fn any_guess_gets_distinct_members_of_the_set(digest in digest(), count in count(), bloom in bloom()) {
        let set = items(0..10);
        let need = Need::Guess { digest, count, bloom };
        let Supply::Members(mut members) = supply(&set, &SetCommitment::of(ids(&set)), &need) else {
            panic!("a guess is answered with members");
        };
        members.sort();
        prop_assert!(members.is_sorted_by(|left, right| left < right));
        prop_assert!(members.iter().all(|member| set.contains(member)));
    }

    #[test]
    fn an_invented_offer_never_completes(digest in digest(), count in count(), offer in bloom(), root: Id) {
        let pool = items(0..10);
        let mut guesser = Guesser::new(SetCommitment { count, digest, root }, &offer, pool.iter());
        guesser.receive(Supply::Members(items(0..12)));
        guesser.receive(Supply::Ids(ids(&pool)));
        prop_assert_eq!(guesser.need(), Some(Need::Ids));
    }

    #[test]
    fn a_cut_message_or_false_length_is_an_error(list in vec(any::<Id>(), 0..4), cut: prop::sample::Index) {
        let need = borsh::to_vec(&Need::Members(list.clone())).unwrap();
        prop_assert!(borsh::from_slice::<Need>(&need[..cut.index(need.len())]).is_err());
        for tag in 0..4u8 {
            let bytes = borsh::to_vec(&(tag, u32::MAX, &list)).unwrap();
            prop_assert!(borsh::from_slice::<Supply<Item>>(&bytes).is_err());
        }
    }
}
