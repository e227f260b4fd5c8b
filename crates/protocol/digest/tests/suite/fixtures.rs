//! Items and an honest exchange, shared by the tests and the benchmarks.

use std::ops::Range;

use proxima_digest::{Guesser, Id, Member, Need, SetCommitment, supply};
use sha2::{Digest as _, Sha256};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, borsh::BorshDeserialize)]
pub struct Item(pub Id);

impl Member for Item {
    fn id(&self) -> Id {
        self.0
    }
}

/// One item for each number, in ascending order of id.
pub fn items(numbers: Range<u64>) -> Vec<Item> {
    let item = |number: u64| Item(Sha256::digest(number.to_be_bytes()).into());
    let mut items: Vec<Item> = numbers.map(item).collect();
    items.sort();
    items
}

pub fn ids(items: &[Item]) -> Vec<Id> {
    items.iter().map(Member::id).collect()
}

/// Answers honestly until the guesser is complete, and returns what it asked for.
pub fn finish(guesser: &mut Guesser<Item>, set: &[Item], commitment: &SetCommitment) -> Vec<Need> {
    let mut needs = Vec::new();
    while let Some(need) = guesser.need() {
        assert!(needs.len() < 3, "three honest answers must be enough");
        guesser.receive(supply(set, commitment, &need));
        needs.push(need);
    }
    needs
}
