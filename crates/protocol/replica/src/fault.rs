//! What is wrong with a network in a way that its operator must hear of.

use std::fmt;

use proxima_ledger::{BatchNumber, Height, Lane, ShardId, ValidatorIndex};

/// A fault that needs an operator.
///
/// Its text names the cause and the way out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault(pub(crate) Cause);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// A destination has applied more of a lane than its source has sent.
    SourceRolledBack {
        lane: Lane,
        sent: BatchNumber,
        applied: BatchNumber,
    },
    /// A destination has applied less of a lane than it once proved to its source.
    DestinationRolledBack {
        lane: Lane,
        delivered: BatchNumber,
        applied: BatchNumber,
    },
    StateDiverged {
        height: Height,
    },
    NoQuorum {
        shard: ShardId,
        /// Each with the last height that it sits out.
        sitting_out: Vec<(ValidatorIndex, Height)>,
        /// How many of them a quorum needs.
        needed: usize,
    },
    AwaitingPeers {
        silent: Vec<ValidatorIndex>,
        needed: usize,
        /// This validator's place, while nothing shows that its shard has ever made a block.
        if_new: Option<(ShardId, ValidatorIndex)>,
    },
}

impl Fault {
    pub const KINDS: &[&str] = &[
        "lane_cursors",
        "no_quorum",
        "awaiting_peers",
        "state_diverged",
    ];

    pub fn kind(&self) -> &'static str {
        match self.0 {
            Cause::SourceRolledBack { .. } | Cause::DestinationRolledBack { .. } => "lane_cursors",
            Cause::StateDiverged { .. } => "state_diverged",
            Cause::NoQuorum { .. } => "no_quorum",
            Cause::AwaitingPeers { .. } => "awaiting_peers",
        }
    }

    /// The lane that takes nothing, if that is the fault.
    pub fn lane(&self) -> Option<Lane> {
        match self.0 {
            Cause::SourceRolledBack { lane, .. } | Cause::DestinationRolledBack { lane, .. } => {
                Some(lane)
            }
            Cause::StateDiverged { .. } | Cause::NoQuorum { .. } | Cause::AwaitingPeers { .. } => {
                None
            }
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        const RESTORE: &str = "was restored from an older backup, or wiped. The lane takes nothing; \
                               restore every shard from one backup";
        match &self.0 {
            Cause::SourceRolledBack {
                lane,
                sent,
                applied,
            } => write!(
                formatter,
                "the cursors of lane {lane} disagree: shard {} has applied batch {applied}, and \
                 shard {source} has sent only {sent}, so shard {source} {RESTORE}",
                lane.destination,
                source = lane.source,
            ),
            Cause::DestinationRolledBack {
                lane,
                delivered,
                applied,
            } => write!(
                formatter,
                "the cursors of lane {lane} disagree: shard {destination} once proved that it had \
                 applied batch {delivered}, and is now at {applied}, so shard {destination} {RESTORE}",
                destination = lane.destination,
            ),
            Cause::StateDiverged { height } => write!(
                formatter,
                "this validator's accounts at height {height} are not those that a quorum of its \
                 shard signed, so its store or its memory is damaged. It neither votes nor answers \
                 until it has fetched a certified snapshot from its peers. Check its database"
            ),
            Cause::NoQuorum {
                shard,
                sitting_out,
                needed,
            } => {
                let flag = |(index, through): &_| format!("--rejoin {shard}:{index}:{through}");
                let flags: Vec<_> = sitting_out.iter().take(*needed).map(flag).collect();
                write!(
                    formatter,
                    "shard {shard} is halted: validators {} lost their stores and may not vote \
                     where they may have voted before, which leaves no quorum. Restore a backup, \
                     or accept the risk that they contradict themselves and restart with {}",
                    listed(sitting_out.iter().map(|(index, _)| index)),
                    flags.join(" "),
                )
            }
            Cause::AwaitingPeers {
                silent,
                needed,
                if_new,
            } => {
                write!(
                    formatter,
                    "this validator's store is empty or stale, so it must hear from {needed} more \
                     of its peers before it votes. Start those that are silent: {}",
                    listed(silent.iter()),
                )?;
                if_new.map_or(Ok(()), |(shard, index)| {
                    write!(
                        formatter,
                        ". Only if shard {shard} has never made a block, restart with --rejoin \
                         {shard}:{index}:0 instead"
                    )
                })
            }
        }
    }
}

fn listed<'a>(validators: impl Iterator<Item = &'a ValidatorIndex>) -> String {
    let numbers: Vec<_> = validators.map(ToString::to_string).collect();
    numbers.join(", ")
}
