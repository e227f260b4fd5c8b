//! What `coded` promises beyond the other methods.

use std::collections::BTreeMap;

use proxima_delivery::Delivery;
use proxima_digest::{Member, sha256};
use proxima_ledger::{BatchCommitment, BatchNumber, Item, LaneItem, Transfer};
use rand::{RngExt, SeedableRng, seq::index};
use rand_chacha::ChaCha8Rng;

use crate::case::Case;

fn coded() -> Delivery {
    "coded".parse().unwrap()
}

impl Case {
    /// r, from the offer's size.
    fn symbols(&self) -> usize {
        (self.offer(coded()).sketch.len() - 4 * self.batch.items().len()) / 84
    }

    /// As if the lane's batch of this number had been this one's size, with so many conflicts.
    fn learn(&mut self, number: u64, conflicts: usize) {
        let batch = BatchCommitment {
            number: BatchNumber(number),
            ..self.batch.commitment()
        };
        (self.conflicts).note(&batch, conflicts as u32);
    }
}

#[test]
fn any_r_missing_items_need_no_supply_and_one_more_needs_one() {
    let (case, mut rng) = (Case::new(200, 500), ChaCha8Rng::seed_from_u64(1));
    let (offer, symbols) = (case.offer(coded()), case.symbols());
    assert_eq!(symbols, 18);
    for missing in 1..=symbols + 1 {
        let supplies = case.deliver(coded(), &offer, index::sample(&mut rng, 200, missing));
        assert_eq!(supplies, usize::from(missing > symbols), "{missing}");
    }
}

#[test]
fn a_batch_is_rebuilt_from_symbols_alone_where_no_hint_arrives() {
    for items in [1, 2, 70] {
        let mut case = Case::new(items, 0);
        case.learn(1, items);
        assert_eq!(case.deliver(coded(), &case.offer(coded()), 0..items), 0);
    }
}

#[test]
fn r_covers_randomly_lost_hints_from_the_batch_after_each_change() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    for items in [30, 300] {
        let (mut case, mut number, mut short) = (Case::new(items, 0), 0, 0);
        let shares = [0.95, 0.5, 1.0, 0.8, 0.95, 0.6].repeat(2);
        for share in &shares {
            for since_change in 0..50 {
                let conflicts = (0..items).filter(|_| !rng.random_bool(*share)).count();
                let symbols = case.symbols();
                short += usize::from(since_change > 0 && conflicts > symbols);
                if since_change == 49 {
                    let spare = symbols as f64 - (1.0 - share) * items as f64;
                    assert!(spare <= 2.5 * (items as f64).sqrt(), "{symbols} at {share}");
                }
                number += 1;
                case.learn(number, conflicts);
            }
        }
        assert!(short * 100 <= shares.len() * 49, "{short} of size {items}");
    }
}

#[test]
fn repeated_feedback_counts_once_and_none_makes_an_offer_too_large() {
    let mut case = Case::new(100, 0);
    case.learn(1, 0);
    let symbols = case.symbols();
    case.learn(1, 100);
    assert_eq!(case.symbols(), symbols);
    case.learn(2, 1_000_000);
    assert_eq!(case.symbols(), 100);
    assert_eq!(case.read(&case.offer(coded())).flaw(0), None);
}

#[test]
fn a_hint_whose_short_id_collides_costs_time_alone() {
    // About one stranger in a million collides with an item of so large a batch.
    let mut case = Case::new(4_000, 0);
    let offer = case.offer(coded());
    let salt = offer.proof.certificate.statement.block.lot().to_le_bytes();
    let short = |item: &LaneItem| sha256(&[&salt[..], &item.id()].concat())[..4].to_vec();
    let places: BTreeMap<_, _> = case.batch.items().iter().map(short).zip(0..).collect();
    let Item::Credit(transfer) = case.batch.items()[0].item() else {
        panic!("a digest lane holds credits")
    };
    let (twin, place) = (2..)
        .map(|amount| LaneItem::new(Item::Credit(Transfer { amount, ..transfer }), case.chain))
        .find_map(|hint| Some((hint, *places.get(&short(&hint))?)))
        .unwrap();
    assert!(case.read(&offer).names(&twin.id()));
    case.strangers.push(twin);
    // Beside the true hint it is an erasure. In its place, it spoils every rebuilt item.
    assert_eq!(case.deliver(coded(), &offer, [(place + 1) % 4_000]), 0);
    assert!(case.deliver(coded(), &offer, [place, (place + 1) % 4_000]) > 0);
}
