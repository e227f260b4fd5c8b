//! Methods that are each wrong in one way, so that tests can show lanes getting past them.
//!
//! Every node of such a build reads their offers. No flag or setting can choose one.

use std::collections::BTreeSet;

use proxima_digest::{Id, Member, Need, Supply};
use proxima_ledger::{Item, LaneItem, TransferId, codec};

use crate::{
    Delivery,
    method::{Batch, Forecast, Method, Sketch},
};

/// Names an item by its first three bits.
pub const LOOSE: Delivery = Delivery(&Defect::Loose);
/// Takes 20 MB, which no frame holds.
pub const HUGE: Delivery = Delivery(&Defect::Huge);
/// Cannot read its own offers.
pub const GARBLED: Delivery = Delivery(&Defect::Garbled);
/// Names none of its batch's items.
pub const BLIND: Delivery = Delivery(&Defect::Blind);
/// Rebuilds items that are not in the batch.
pub const INVENTIVE: Delivery = Delivery(&Defect::Inventive);
/// Supplies nothing.
pub const STINGY: Delivery = Delivery(&Defect::Stingy);

pub(crate) const ALL: &[Delivery] = &[LOOSE, HUGE, GARBLED, BLIND, INVENTIVE, STINGY];

#[derive(Clone, Copy, PartialEq)]
enum Defect {
    Loose,
    Huge,
    Garbled,
    Blind,
    Inventive,
    Stingy,
}

impl Method for Defect {
    fn name(&self) -> &'static str {
        match self {
            Self::Loose => "loose",
            Self::Huge => "huge",
            Self::Garbled => "garbled",
            Self::Blind => "blind",
            Self::Inventive => "inventive",
            Self::Stingy => "stingy",
        }
    }

    fn summary(&self) -> &'static str {
        "Wrong on purpose"
    }

    fn offer(&self, _: Batch, items: &[LaneItem], _: Forecast) -> Vec<u8> {
        let mut offer = codec::encode(&Vec::from_iter(items.iter().map(Member::id)));
        match self {
            Self::Huge => offer.resize(20_000_000, 0),
            Self::Garbled => offer.push(0),
            _ => {}
        }
        offer
    }

    fn read(&self, _: Batch, offer: &[u8]) -> Option<Box<dyn Sketch>> {
        let ids: Vec<Id> = codec::decode(offer).ok()?;
        Some(Box::new(Listed {
            defect: *self,
            ids: ids.into_iter().collect(),
        }))
    }

    fn supply(&self, batch: Batch, items: &[LaneItem], need: &Need) -> Supply<LaneItem> {
        if *self == Self::Stingy {
            return Supply::Members(Vec::new());
        }
        proxima_digest::supply(items, &batch.commitment, need)
    }
}

struct Listed {
    defect: Defect,
    ids: BTreeSet<Id>,
}

impl Sketch for Listed {
    fn names(&self, id: &Id) -> bool {
        match self.defect {
            Defect::Loose => self.ids.iter().any(|listed| listed[0] >> 5 == id[0] >> 5),
            Defect::Blind => false,
            // One stranger in 256, which is within the limit, lets some invented items through.
            Defect::Inventive => self.ids.contains(id) || id[0] == 0,
            _ => self.ids.contains(id),
        }
    }

    fn rebuild(&self, _: &[&LaneItem]) -> Vec<Item> {
        let count = if self.defect == Defect::Inventive {
            4_096
        } else {
            0
        };
        let invent = |nth: u16| {
            let id = proxima_digest::sha256(&nth.to_le_bytes());
            Item::Ack(TransferId(id))
        };
        (0..count).map(invent).collect()
    }
}
