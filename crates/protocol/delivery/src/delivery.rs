//! A method as the rest of the code sees it: a value to parse, print and ask.

use std::{cmp::Ordering, fmt, str::FromStr};

use proxima_digest::{Need, SetCommitment, Supply};
use proxima_ledger::{BatchCommitment, LaneItem, LaneProof, exchange::BatchOffer};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::{
    method::{Batch, Forecast, Method},
    methods,
};

/// An offer that is larger than this has saved nothing: it is more than the items take in full.
const MAX_BYTES_PER_ITEM: usize = 128;
/// Leaves the offer of a tiny batch room for a method's fixed costs.
const SLACK_BYTES: usize = 1_024;

/// The most that the offer of so many items may take, its method's name included.
pub(crate) fn limit_bytes(items: u32) -> usize {
    ((items as usize).saturating_mul(MAX_BYTES_PER_ITEM)).saturating_add(SLACK_BYTES)
}

/// One of the registered methods. The source validator's choice decides, and every node reads the
/// offers of them all.
#[derive(Clone, Copy)]
pub struct Delivery(pub(crate) &'static dyn Method);

impl Delivery {
    pub const ALL: &[Delivery] = methods::ALL;

    pub fn name(self) -> &'static str {
        self.0.name()
    }

    /// One line that says what the offer holds.
    pub fn summary(self) -> &'static str {
        self.0.summary()
    }

    /// Whether the coordinator should tell the source of every batch's conflicts.
    pub fn uses_feedback(self) -> bool {
        self.0.uses_feedback()
    }

    /// Offers a batch that `proof` commits to.
    pub fn offer(
        self,
        proof: LaneProof,
        batch: &BatchCommitment,
        items: &[LaneItem],
        forecast: Forecast,
    ) -> BatchOffer {
        let mut sketch = (self.0).offer(Batch::of(&proof, batch.items), items, forecast);
        // An oversized offer must still fit a frame, or the coordinator would never learn of it.
        sketch.truncate(limit_bytes(batch.items.count));
        BatchOffer {
            proof,
            lane: batch.lane,
            method: self.name().into(),
            sketch,
        }
    }

    /// Answers a coordinator whose guess at such a batch fell short.
    pub fn supply(
        self,
        proof: &LaneProof,
        batch: &BatchCommitment,
        items: &[LaneItem],
        need: &Need,
    ) -> Supply<LaneItem> {
        let mut supply = self.0.supply(Batch::of(proof, batch.items), items, need);
        // No useful answer is longer than the batch, and a longer one might not fit a frame.
        match &mut supply {
            Supply::Members(members) => members.truncate(items.len()),
            Supply::Ids(ids) => ids.truncate(items.len()),
        }
        supply
    }
}

impl Batch {
    pub(crate) fn of(proof: &LaneProof, commitment: SetCommitment) -> Self {
        let salt = proof.certificate.statement.block.lot();
        Self { commitment, salt }
    }
}

impl Default for Delivery {
    fn default() -> Self {
        Self::ALL[0]
    }
}

/// A name that no method has.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is no delivery method; expected one of: {names}", names = names())]
pub struct UnknownDelivery(String);

fn names() -> String {
    let names: Vec<_> = Delivery::ALL.iter().map(|each| each.name()).collect();
    names.join(", ")
}

impl FromStr for Delivery {
    type Err = UnknownDelivery;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        (Self::ALL.iter().copied())
            .find(|each| each.name().eq_ignore_ascii_case(text.trim()))
            .ok_or_else(|| UnknownDelivery(text.into()))
    }
}

impl fmt::Display for Delivery {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl fmt::Debug for Delivery {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl Serialize for Delivery {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for Delivery {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        (String::deserialize(deserializer)?.parse()).map_err(de::Error::custom)
    }
}

impl PartialEq for Delivery {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Delivery {}

impl PartialOrd for Delivery {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Delivery {
    fn cmp(&self, other: &Self) -> Ordering {
        self.name().cmp(other.name())
    }
}
