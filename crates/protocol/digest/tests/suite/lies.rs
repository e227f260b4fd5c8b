//! Exchanges with holders that lie, and links that repeat and reorder.

use std::rc::Rc;

use proptest::collection::vec;
use proptest::prelude::*;
use proxima_digest::{Bloom, Digest, Guesser, Id, Member, Need, SetCommitment, Supply, supply};

use crate::fixtures::{Item, finish, ids, items};
use crate::raw_bloom;

#[derive(Clone, Debug)]
enum Delivery {
    Honest,
    Replay(prop::sample::Index),
    UnaskedIds,
    IdsWithOneSwapped,
    Members { first: u64, count: u64 },
}

fn delivery() -> impl Strategy<Value = Delivery> {
    prop_oneof![
        1 => Just(Delivery::Honest),
        2 => any::<prop::sample::Index>().prop_map(Delivery::Replay),
        1 => Just(Delivery::UnaskedIds),
        2 => Just(Delivery::IdsWithOneSwapped),
        4 => (0..60u64, prop_oneof![0..8u64, 0..300u64])
            .prop_map(|(first, count)| Delivery::Members { first, count }),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1_000, ..crate::seeded() })]

    #[test]
    fn an_honest_holder_ends_any_exchange_with_exactly_the_set(
        (count, missing, strangers) in (0..50u64, 0..20u64, 0..100u64),
        offer_rate in prop_oneof![Just(0.001), Just(0.03), Just(0.5)],
        salt: u64,
        deliveries in vec(delivery(), 0..8),
    ) {
        let (set, pool) = (items(0..count), items(missing..count + strangers));
        let commitment = SetCommitment::of(ids(&set));
        let offer = Bloom::with_false_positive_rate(&ids(&set), offer_rate, salt);
        let mut guesser = Guesser::new(commitment, &offer, pool.iter());
        let mut sent = vec![Supply::Members(vec![])];
        for delivery in deliveries {
            let answer = match delivery {
                Delivery::Honest => supply(&set, &commitment, &guesser.need().unwrap_or(Need::Ids)),
                Delivery::Replay(index) => index.get(&sent).clone(),
                Delivery::UnaskedIds => Supply::Ids(ids(&set)),
                Delivery::IdsWithOneSwapped => Supply::Ids(ids(&items(1..count + 1))),
                Delivery::Members { first, count } => Supply::Members(items(first..first + count)),
            };
            sent.push(answer.clone());
            guesser.receive(answer);
            prop_assert!(guesser.members().is_none_or(|members| members == set));
        }
        finish(&mut guesser, &set, &commitment);
        prop_assert_eq!(guesser.members(), Some(&set[..]));
    }
}

#[test]
fn the_right_root_does_not_excuse_a_false_count_digest_or_repeat() {
    let set = items(0..5);
    let honest = SetCommitment::of(ids(&set));
    let repeating = [&ids(&set), &ids(&set)[..1]].concat();
    for (commitment, listed) in [
        (SetCommitment { count: 4, ..honest }, ids(&set)),
        (
            SetCommitment {
                digest: Digest::default(),
                ..honest
            },
            ids(&set),
        ),
        (SetCommitment::of(repeating.clone()), repeating),
    ] {
        let mut guesser = Guesser::new(commitment, &raw_bloom(1, &[0xff]), set.iter());
        guesser.receive(Supply::Ids(listed));
        guesser.receive(Supply::Members(set.clone()));
        assert_eq!(guesser.need(), Some(Need::Ids));
    }
}

/// A member whose live copies can be counted.
#[derive(Clone)]
struct Counted(Id, Rc<()>);

impl Member for Counted {
    fn id(&self) -> Id {
        self.0
    }
}

fn counted(items: &[Item], tally: &Rc<()>) -> Vec<Counted> {
    items
        .iter()
        .map(|item| Counted(item.0, tally.clone()))
        .collect()
}

#[test]
fn a_flood_of_members_takes_bounded_memory() {
    let (set, tally) = (items(0..10), Rc::new(()));
    let pool = counted(&items(10..1_000), &tally);
    let mut guesser = Guesser::new(
        SetCommitment::of(ids(&set)),
        &raw_bloom(1, &[0xff]),
        pool.iter(),
    );
    drop(pool);
    let held = || Rc::strong_count(&tally) - 1;
    let flood = |first| Supply::Members(counted(&items(first..first + 1_000), &tally));
    guesser.receive(flood(1_000));
    guesser.receive(flood(2_000));
    assert_eq!(held(), 3 * 10 + 16);
    guesser.receive(Supply::Ids(ids(&set)));
    guesser.receive(flood(3_000));
    assert_eq!(held(), 0);
    guesser.receive(flood(0));
    assert!(guesser.is_complete());
    assert_eq!(held(), 10);
}

#[test]
fn a_supply_never_replaces_the_pools_copy() {
    let (set, pooled, supplied) = (items(0..10), Rc::new(()), Rc::new(()));
    let pool = counted(&set[3..], &pooled);
    let mut guesser = Guesser::new(
        SetCommitment::of(ids(&set)),
        &raw_bloom(1, &[0xff]),
        pool.iter(),
    );
    guesser.receive(Supply::Members(counted(&set, &supplied)));
    let members = guesser.members().unwrap();
    assert!(
        members[3..]
            .iter()
            .all(|member| Rc::ptr_eq(&member.1, &pooled))
    );
}
