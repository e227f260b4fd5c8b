//! The voting rules, as one row each. Other code asks a rule's row, and never names the rule.

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};

use crate::Phase;

/// The voting rule, which decides the kinds of certificate that are final.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    BorshSerialize,
    BorshDeserialize,
    Serialize,
    Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    /// Prepare and commit, or the prepare votes of everyone.
    #[default]
    Proxima,
    /// Prepare, pre-commit and commit, each through the leader.
    HotStuff,
    /// Prepare and commit, each from all to all.
    Pbft,
}

/// What the leader of a later view shows, to prove that it may propose its block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ViewChangeProof {
    /// A quorum of signed timeouts, from which every validator works out the block.
    Timeouts,
    /// The highest quorum certificate that it knows. Each validator checks that against its lock.
    HighestCertificate,
}

/// Everything in which one voting rule differs from another.
#[derive(Debug)]
#[non_exhaustive]
pub struct VotingRule {
    /// In flags, JSON and reports.
    pub name: &'static str,
    /// The rounds of votes in a view, from `Prepare` to `Commit`. A quorum certificate of one
    /// starts the next.
    pub phases: &'static [Phase],
    /// Whether the prepare votes of every validator are final by themselves. That is safe only
    /// with [`ViewChangeProof::Timeouts`], which names each validator's last vote.
    pub has_fast_path: bool,
    /// Whether a prepare vote carries the digest of its voter's first guess at the block, and the
    /// leader pushes a straggler what it lacks.
    pub uses_digests: bool,
    /// Whether every vote goes to every validator, and not to the leader. It rules out a tree.
    pub is_all_to_all: bool,
    pub view_change: ViewChangeProof,
}

/// Mercier, "Distance-Preserving Digests", with the fast path's view change from Martin and Alvisi,
/// "Fast Byzantine Consensus".
const PROXIMA: VotingRule = VotingRule {
    name: "proxima",
    phases: &[Phase::Prepare, Phase::Commit],
    has_fast_path: true,
    uses_digests: true,
    is_all_to_all: false,
    view_change: ViewChangeProof::Timeouts,
};

/// Yin and others, "HotStuff: BFT Consensus with Linearity and Responsiveness", unchained.
const HOTSTUFF: VotingRule = VotingRule {
    name: "hotstuff",
    phases: &[Phase::Prepare, Phase::PreCommit, Phase::Commit],
    has_fast_path: false,
    uses_digests: false,
    is_all_to_all: false,
    view_change: ViewChangeProof::HighestCertificate,
};

/// Castro and Liskov, "Practical Byzantine Fault Tolerance".
const PBFT: VotingRule = VotingRule {
    name: "pbft",
    phases: &[Phase::Prepare, Phase::Commit],
    has_fast_path: false,
    uses_digests: false,
    is_all_to_all: true,
    view_change: ViewChangeProof::Timeouts,
};

impl Protocol {
    pub const ALL: [Protocol; 3] = [Protocol::Proxima, Protocol::HotStuff, Protocol::Pbft];

    /// This protocol's row.
    pub const fn rule(self) -> &'static VotingRule {
        match self {
            Protocol::Proxima => &PROXIMA,
            Protocol::HotStuff => &HOTSTUFF,
            Protocol::Pbft => &PBFT,
        }
    }
}

impl VotingRule {
    /// The phase that a quorum in `phase` leads to. `None` after the last, or one the rule lacks.
    pub fn next_phase(&self, phase: Phase) -> Option<Phase> {
        let mut onwards = self.phases.iter().skip_while(|each| **each != phase);
        onwards.nth(1).copied()
    }
}
