//! The names of the ways in which a validator can misbehave.

use proxima_replica::ApiLie;
use strum::{Display, EnumString, IntoStaticStr, VariantArray, VariantNames};

/// What `--strategy` names. In all else the validator is honest.
///
/// The simulator's seeds draw by position within a [`MisbehaviourKind`], so the order matters.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Display,
    EnumString,
    IntoStaticStr,
    VariantArray,
    VariantNames,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Misbehaviour {
    /// Reports the digest of half the block's transfers.
    DropHalf,
    /// Reports a random digest that is in range.
    RandomDigest,
    /// Reports the block's digest with one transfer swapped for another.
    ReplaceOne,
    /// Ignores gossip, and still reports the block's exact digest.
    Mimic,
    /// Reports a false digest that all colluders derive from the block's hash.
    Collude,
    /// Leads with two blocks at once, and certifies whichever it can.
    Equivocate,
    /// Shows its proposals to only some, and gives nobody a missing transfer or block.
    Withhold,
    /// Proposes headers that execution does not give.
    InvalidBlock,
    /// Shows each quorum certificate to one peer at most, and helps nobody catch up.
    HideCertificate,
    /// Sends votes whose signatures do not verify.
    BadShares,
    /// Times out early, with invented locks and last votes, and tells each peer another story.
    FalseLocks,
    /// Alters its users' hints, and makes up others.
    ForgedHints,
    /// Gives coordinators altered headers, batches, blooms and reports.
    MisleadCoordinator,
    /// Passes each submission on, and answers that its nonce is taken.
    FalseConflict,
    /// Accepts each submission, and drops it.
    DropSubmissions,
    /// Answers each submission with "the mempool is full".
    AlwaysBusy,
    /// Gives false statuses, outcomes and accounts.
    FalseStatus,
    /// Gossips thousands of transfers again and again, with a bad signature in every thousand.
    FloodGossip,
    /// Repeats valid transfers, supplies and blocks that nobody asked for.
    FloodReplays,
    /// Asks for ids, blocks and pages of history without end.
    FloodRequests,
    /// Sends certificates that fail only at the pairing, to its peers and to coordinators.
    FloodCertificates,
    /// Makes up hints by the thousand.
    FloodHints,
    /// Reports a coordinator that does not exist, and not the real ones.
    FalseCoordinators,
    /// Answers each request for a batch's conflicts with the whole batch.
    InflateConflicts,
    /// Always claims that it needs empty blocks to get past a lost store.
    FalseAbstention,
    /// Spoils its signatures on snapshots and the chunks that it serves, and calls every batch delivered.
    FalseSnapshots,
    /// Never proposes, votes or times out. To consensus, the validator has crashed.
    Silent,
}

/// What a [`Misbehaviour`] attacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MisbehaviourKind {
    /// Consensus, or the exchange between shards.
    Protocol,
    /// The clients of the validator's HTTP API.
    Api(ApiLie),
    /// The time and memory of other nodes.
    Flood,
    /// What other nodes take on the validator's word.
    FalseClaim,
    Silence,
}

impl Misbehaviour {
    pub fn kind(self) -> MisbehaviourKind {
        match self {
            Self::DropHalf
            | Self::RandomDigest
            | Self::ReplaceOne
            | Self::Mimic
            | Self::Collude
            | Self::Equivocate
            | Self::Withhold
            | Self::InvalidBlock
            | Self::HideCertificate
            | Self::BadShares
            | Self::FalseLocks
            | Self::ForgedHints
            | Self::MisleadCoordinator => MisbehaviourKind::Protocol,
            Self::FalseConflict => MisbehaviourKind::Api(ApiLie::FalseConflict),
            Self::DropSubmissions => MisbehaviourKind::Api(ApiLie::DropSubmissions),
            Self::AlwaysBusy => MisbehaviourKind::Api(ApiLie::AlwaysBusy),
            Self::FalseStatus => MisbehaviourKind::Api(ApiLie::FalseStatus),
            Self::FloodGossip
            | Self::FloodReplays
            | Self::FloodRequests
            | Self::FloodCertificates
            | Self::FloodHints => MisbehaviourKind::Flood,
            Self::FalseCoordinators
            | Self::InflateConflicts
            | Self::FalseAbstention
            | Self::FalseSnapshots => MisbehaviourKind::FalseClaim,
            Self::Silent => MisbehaviourKind::Silence,
        }
    }

    pub fn of_kind(kind: MisbehaviourKind) -> impl Iterator<Item = Self> {
        let all = <Self as VariantArray>::VARIANTS.iter().copied();
        all.filter(move |strategy| strategy.kind() == kind)
    }
}
