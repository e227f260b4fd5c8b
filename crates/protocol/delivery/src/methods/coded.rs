//! Coded delivery, which is Proxima's own and not the paper's.
//!
//! The offer lists a short id for each item, and then r Reed-Solomon symbols over the items in that
//! order. A reader that lacks up to r items, whichever they are, rebuilds them without asking.

use std::collections::BTreeMap;

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::{Id, Member};
use proxima_ledger::{Item, LaneItem};
use reed_solomon_simd::ReedSolomonEncoder;

use super::short_ids::{ShortId, shorten};
use crate::{
    RecentConflicts,
    feedback::Sample,
    method::{Batch, Forecast, Method, Sketch},
};

pub(super) const METHOD: &dyn Method = &Coded;

/// An item's encoding, padded to the even length that the code needs.
type Symbol = [u8; 84];

/// How many standard deviations r lies above the expected conflicts. Chance then defeats about one
/// batch in a thousand.
const MARGIN_DEVIATIONS: f64 = 3.0;
/// Before any feedback, r allows for 5% of hints to be missing, with that margin.
const FIRST_ITEMS_PER_SYMBOL: usize = 14;
const FIRST_SPARE_SYMBOLS: usize = 4;

struct Coded;

impl Method for Coded {
    fn name(&self) -> &'static str {
        "coded"
    }

    fn summary(&self) -> &'static str {
        "Proxima's own, not the paper's: short ids and erasure symbols, to save the round trip"
    }

    fn uses_feedback(&self) -> bool {
        true
    }

    fn offer(&self, batch: Batch, items: &[LaneItem], forecast: Forecast) -> Vec<u8> {
        let short_ids = items.iter().map(|item| shorten(batch.salt, &item.id()));
        let mut count = symbols_for(items.len(), forecast.conflicts);
        while count > 0 && !ReedSolomonEncoder::supports(items.len(), count) {
            count /= 2;
        }
        let symbols = reed_solomon_simd::encode(items.len(), count, items.iter().map(symbol_of));
        // An offer without symbols is valid, and leaves every conflict to the supply.
        let symbols = symbols.unwrap_or_default().into_iter().flatten();
        short_ids.flatten().chain(symbols).collect()
    }

    fn read(&self, batch: Batch, offer: &[u8]) -> Option<Box<dyn Sketch>> {
        let item_count = batch.commitment.count as usize;
        let ids_bytes = item_count.checked_mul(size_of::<ShortId>())?;
        let (short_ids, symbols) = offer.split_at_checked(ids_bytes)?;
        let (symbols, rest) = symbols.as_chunks();
        if !rest.is_empty() || symbols.len() > item_count {
            return None;
        }
        let mut positions = BTreeMap::<ShortId, Vec<usize>>::new();
        for (position, short_id) in short_ids.as_chunks().0.iter().enumerate() {
            positions.entry(*short_id).or_default().push(position);
        }
        Some(Box::new(Codeword {
            salt: batch.salt,
            item_count,
            positions,
            symbols: symbols.to_vec(),
        }))
    }
}

struct Codeword {
    salt: u64,
    item_count: usize,
    /// Where each short id stands in the batch. Two items may share one.
    positions: BTreeMap<ShortId, Vec<usize>>,
    symbols: Vec<Symbol>,
}

impl Sketch for Codeword {
    fn names(&self, id: &Id) -> bool {
        self.positions.contains_key(&shorten(self.salt, id))
    }

    fn rebuild(&self, named_hints: &[&LaneItem]) -> Vec<Item> {
        let mut hints = BTreeMap::<ShortId, Vec<&LaneItem>>::new();
        for hint in named_hints {
            (hints.entry(shorten(self.salt, &hint.id())).or_default()).push(hint);
        }
        // Where a short id has more or fewer hints than places, it is unknown which goes where, so
        // those places count as missing.
        let mut known = Vec::new();
        for (short_id, hints) in hints {
            let positions = self.positions.get(&short_id);
            if let Some(positions) = positions.filter(|each| each.len() == hints.len()) {
                known.extend(
                    positions
                        .iter()
                        .copied()
                        .zip(hints.into_iter().map(symbol_of)),
                );
            }
        }
        let missing = self.item_count - known.len();
        if !(1..=self.symbols.len()).contains(&missing) {
            return Vec::new();
        }
        let symbols = self.symbols.iter().enumerate().take(missing);
        let restored =
            reed_solomon_simd::decode(self.item_count, self.symbols.len(), known, symbols);
        (restored.unwrap_or_default().values())
            .filter_map(|symbol| Item::deserialize(&mut symbol.as_slice()).ok())
            .collect()
    }
}

fn symbol_of(item: &LaneItem) -> Symbol {
    let mut symbol = [0; size_of::<Symbol>()];
    (item.item().serialize(&mut symbol.as_mut_slice())).expect("every item fits a symbol");
    symbol
}

/// r for a batch of this size. It rests on the batches since the last one that surprised, so it
/// follows a change in the share of hints after one batch.
fn symbols_for(items: usize, recent: &RecentConflicts) -> usize {
    let pooled = recent.samples.iter().copied().reduce(|past, next| {
        let (least, most) = likely_conflicts(past, next.items as usize);
        if (least..=most).contains(&(next.conflicts as usize)) {
            Sample {
                items: past.items.saturating_add(next.items),
                conflicts: past.conflicts.saturating_add(next.conflicts),
            }
        } else {
            next
        }
    });
    let first = items / FIRST_ITEMS_PER_SYMBOL + FIRST_SPARE_SYMBOLS;
    (pooled.map_or(first, |past| likely_conflicts(past, items).1)).min(items)
}

/// The range of conflicts to expect among `items`, if each hint is lost by the same chance as in
/// `past`. The spread covers both the next batch's luck and the error in that chance.
fn likely_conflicts(past: Sample, items: usize) -> (usize, usize) {
    let (items, seen) = (items as f64, f64::from(past.items) + 1.0);
    // Half a conflict keeps a run without any from claiming that none can happen.
    let chance = (f64::from(past.conflicts) + 0.5) / seen;
    let variance = items * chance * (1.0 - chance) * (1.0 + items / seen);
    let (mean, margin) = (items * chance, MARGIN_DEVIATIONS * variance.sqrt() + 1.0);
    ((mean - margin) as usize, (mean + margin).ceil() as usize)
}
