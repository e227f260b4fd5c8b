//! The cross-shard modes, as one row each. Other code asks a mode's row, and never names the mode.

use std::{fmt, str::FromStr};

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};

use crate::{
    Settlement,
    exchange::Purpose,
    price::{Price, cross, intra},
};

/// How a transfer crosses shards. The variants' order gives the byte that is signed.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    BorshSerialize,
    BorshDeserialize,
    Serialize,
    Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    #[serde(rename = "2pc")]
    TwoPhase,
    Receipt,
    Digest,
}

/// Everything in which one mode differs from another.
#[derive(Debug)]
#[non_exhaustive]
pub struct ModeRules {
    /// In flags, JSON and metric labels.
    pub name: &'static str,
    /// What the two shards' ledgers do.
    pub settlement: Settlement,
    /// Whether the source sends hints ahead of finality, and the destination rebuilds each batch
    /// from them. If not, batches travel in full.
    pub is_hinted: bool,
    /// The mode of the lane that carries the replies. It is never a hinted one, because only a
    /// credit can be hinted.
    pub(crate) reply_mode: Mode,
    /// What the wire's books call the frames that carry its items.
    pub(crate) purpose: Purpose,
    /// What each of its steps costs in the paper's books.
    pub(crate) prices: &'static [Price],
}

const TWO_PHASE: ModeRules = ModeRules {
    name: "2pc",
    settlement: Settlement::TwoPhase,
    is_hinted: false,
    reply_mode: Mode::TwoPhase,
    purpose: Purpose::TwoPhaseBatch,
    prices: &[
        cross("prepare", 1, 64),
        cross("vote", 1, 64),
        cross("commit", 1, 64),
        cross("abort", 1, 64),
        cross("ack", 1, 64),
        intra("prepare", 2, 96),
        intra("commit", 2, 96),
        intra("abort", 2, 96),
    ],
};

const RECEIPT: ModeRules = ModeRules {
    name: "receipt",
    settlement: Settlement::DebitThenCredit,
    is_hinted: false,
    reply_mode: Mode::Receipt,
    purpose: Purpose::ReceiptBatch,
    prices: &[
        cross("receipt", 1, 128),
        cross("refund", 1, 128),
        intra("receipt", 1, 128),
        intra("refund", 1, 128),
    ],
};

const DIGEST: ModeRules = ModeRules {
    name: "digest",
    settlement: Settlement::DebitThenCredit,
    is_hinted: true,
    reply_mode: Mode::Receipt,
    purpose: Purpose::DigestConflicts,
    prices: &[
        cross("digest", 2, 89),
        cross("conflict", 1, 200),
        cross("refund", 1, 128),
        intra("conflict", 1, 200),
        intra("refund", 1, 128),
    ],
};

impl Mode {
    pub const ALL: [Mode; 3] = [Mode::TwoPhase, Mode::Receipt, Mode::Digest];

    /// This mode's row.
    pub const fn rules(self) -> &'static ModeRules {
        match self {
            Mode::TwoPhase => &TWO_PHASE,
            Mode::Receipt => &RECEIPT,
            Mode::Digest => &DIGEST,
        }
    }

    pub fn as_str(self) -> &'static str {
        self.rules().name
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}

impl FromStr for Mode {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Mode::ALL
            .into_iter()
            .find(|mode| mode.as_str().eq_ignore_ascii_case(text))
            .ok_or("expected 2pc, receipt or digest")
    }
}
