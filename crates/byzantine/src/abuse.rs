//! The names of the ways to misbehave outside consensus.

use std::fmt;

use proxima_replica::ApiLie;

/// A way to lie on the HTTP API, to flood, or to make false claims. The validator votes honestly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Abuse {
    Api(ApiLie),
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
}

impl Abuse {
    pub const ALL: &[Abuse] = &[
        Self::Api(ApiLie::FalseConflict),
        Self::Api(ApiLie::DropSubmissions),
        Self::Api(ApiLie::AlwaysBusy),
        Self::Api(ApiLie::FalseStatus),
        Self::FloodGossip,
        Self::FloodReplays,
        Self::FloodRequests,
        Self::FloodCertificates,
        Self::FloodHints,
        Self::FalseCoordinators,
        Self::InflateConflicts,
        Self::FalseAbstention,
        Self::FalseSnapshots,
    ];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Api(lie) => lie.as_str(),
            Self::FloodGossip => "flood-gossip",
            Self::FloodReplays => "flood-replays",
            Self::FloodRequests => "flood-requests",
            Self::FloodCertificates => "flood-certificates",
            Self::FloodHints => "flood-hints",
            Self::FalseCoordinators => "false-coordinators",
            Self::InflateConflicts => "inflate-conflicts",
            Self::FalseAbstention => "false-abstention",
            Self::FalseSnapshots => "false-snapshots",
        }
    }
}

impl fmt::Display for Abuse {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}
