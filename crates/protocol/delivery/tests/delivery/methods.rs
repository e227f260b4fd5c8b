//! What every registered method must do. A new one is tested here without a line of its own.

use std::collections::BTreeSet;

use proxima_delivery::Delivery;
use proxima_digest::{Bloom, Member, offer_bloom};
use proxima_ledger::{LaneItem, codec, exchange::FallbackCause};

use crate::case::Case;

#[test]
fn every_method_has_a_name_of_its_own_that_parses() {
    let names: BTreeSet<_> = Delivery::ALL.iter().map(|each| each.name()).collect();
    assert_eq!(names.len(), Delivery::ALL.len());
    for &delivery in Delivery::ALL {
        let is_plain = |byte: u8| byte.is_ascii_lowercase() || b"-0123456789".contains(&byte);
        assert!(delivery.name().bytes().all(is_plain), "{delivery}");
        assert_eq!(delivery.name().to_uppercase().parse(), Ok(delivery));
    }
    assert_eq!(Delivery::default().name(), "bloom");
    let error = "blom".parse::<Delivery>().unwrap_err().to_string();
    assert!(
        error.contains("\"blom\"") && error.contains("bloom, "),
        "{error}"
    );
}

#[test]
fn an_honest_offer_names_its_items_and_passes_the_coordinators_check() {
    for case in [Case::new(1, 0), Case::new(200, 1_000)] {
        for &delivery in Delivery::ALL {
            let offer = case.read(&case.offer(delivery));
            assert_eq!(offer.delivery(), Some(delivery));
            let named = |items: &[LaneItem]| {
                let named = items.iter().filter(|item| offer.names(&item.id()));
                named.count()
            };
            assert_eq!(named(case.batch.items()), case.batch.items().len());
            assert!(named(&case.strangers) <= case.strangers.len() / 100);
            assert_eq!((0..20).find_map(|secret| offer.flaw(secret)), None);
            let blame = |secret| offer.flaw_given(case.batch.items(), &[], 3, secret);
            assert_eq!((0..5).find_map(blame), None);
        }
    }
}

#[test]
fn full_hints_need_no_supply_and_any_loss_of_them_is_mended() {
    let case = Case::new(200, 1_000);
    for &delivery in Delivery::ALL {
        let offer = case.offer(delivery);
        assert_eq!(case.deliver(delivery, &offer, 0..0), 0, "{delivery}");
        for missing in [1, 10, 199, 200] {
            case.deliver(delivery, &offer, 0..missing);
        }
    }
}

#[test]
fn a_damaged_offer_only_costs_supplies() {
    let case = Case::new(20, 50);
    for &delivery in Delivery::ALL {
        let honest = case.offer(delivery);
        let positions = 0..honest.sketch.len();
        let flipped = positions.clone().map(|position| {
            let mut sketch = honest.sketch.clone();
            sketch[position] ^= 0x55;
            sketch
        });
        let cut = positions.map(|len| honest.sketch[..len].to_vec());
        for sketch in flipped.chain(cut) {
            let mut offer = honest.clone();
            offer.sketch = sketch;
            case.deliver(delivery, &offer, 0..2);
        }
    }
}

#[test]
fn an_offer_of_an_unknown_method_is_delivered_in_full() {
    let case = Case::new(20, 50);
    let mut offer = case.offer(Delivery::default());
    offer.method = "telepathy".into();
    let read = case.read(&offer);
    assert_eq!(
        (read.delivery(), read.flaw(0)),
        (None, Some(FallbackCause::Unreadable))
    );
    assert_eq!(case.deliver(Delivery::default(), &offer, 0..0), 1);
}

#[test]
fn an_offer_that_is_larger_than_its_batch_has_a_flaw() {
    let case = Case::new(2, 0);
    let mut offer = case.offer(Delivery::default());
    offer.sketch = vec![0; 2_000];
    let flaw = case.read(&offer).flaw(0);
    assert_eq!(flaw, Some(FallbackCause::Oversized));
}

#[test]
fn a_slightly_loose_offer_is_blamed_once_it_has_cost_a_second_supply() {
    let case = Case::new(200, 0);
    let (items, mut offer) = (case.batch.items(), case.offer(Delivery::default()));
    let ids: Vec<_> = items.iter().map(Member::id).collect();
    offer.sketch = codec::encode(&Bloom::with_false_positive_rate(&ids, 0.025, 1));
    let flaws = [1, 2].map(|supplies| case.read(&offer).flaw_given(items, &[], supplies, 0));
    assert_eq!(flaws, [None, Some(FallbackCause::TooLoose)]);
}

#[test]
fn every_cause_of_a_fallback_is_read_back_from_its_label() {
    assert_eq!(FallbackCause::TooLoose.as_str(), "too_loose");
    for &cause in FallbackCause::ALL {
        assert_eq!(cause.as_str().parse(), Ok(cause));
    }
}

#[test]
fn the_default_methods_offer_is_a_bloom_of_its_ids() {
    let case = Case::new(20, 50);
    let offer = case.offer(Delivery::default());
    let ids: Vec<_> = case.batch.items().iter().map(Member::id).collect();
    let salt = offer.proof.certificate.statement.block.lot();
    assert_eq!(offer.sketch, codec::encode(&offer_bloom(&ids, 50, salt)));
}

#[test]
fn the_manuals_worked_example_is_the_file_that_runs() {
    let manual = include_str!("../../../../../docs/extending.md").replace("\r\n", "\n");
    let example = include_str!("../../src/methods/short_ids.rs").replace("\r\n", "\n");
    assert!(manual.contains(&format!("```rust\n{example}```")));
}
