//! Which shard each of a trace's accounts lives in, and which of them act as brokers.
//!
//! Whatever learns from a trace learns from its first part, and is measured on the rest.

mod clpa;
mod routes;
mod rules;
mod summary;

use std::{cmp::Reverse, collections::HashMap};

use proxima_ledger::ShardId;
use proxima_trace::{AccountId, Row, Trace, TraceError};

pub(crate) use routes::{Holder, Router};
pub use rules::{Placement, PlacementTable, shard_of_name};
pub use summary::PlacementSummary;

use crate::{Fraction, PlanError};

pub const MAX_BROKERS: u32 = 10_000;

/// How a trace is to be laid out on shards.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Placing {
    pub placement: Placement,
    /// The share of the rows that is only learnt from. By default it is half if anything learns,
    /// and otherwise none.
    pub learn: Option<Fraction>,
    /// So many of the busiest accounts have a balance in every shard.
    pub brokers: u32,
    /// What a broker starts with in a shard, as a share of all that it has to pay out there.
    pub broker_stake: Fraction,
}

impl Default for Placing {
    fn default() -> Self {
        Self {
            placement: Placement::Hash,
            learn: None,
            brokers: 0,
            broker_stake: Fraction::ONE,
        }
    }
}

impl Placing {
    pub fn learns(&self) -> bool {
        self.placement == Placement::Clpa || self.brokers > 0
    }

    pub fn learnt_share(&self) -> Fraction {
        self.learn.unwrap_or(if self.learns() {
            Fraction::percent(50)
        } else {
            Fraction::ZERO
        })
    }

    pub(crate) fn needs_trace(&self) -> bool {
        self.placement != Placement::Hash || self.brokers > 0 || self.learn.is_some()
    }
}

/// A load that cannot be laid out on the shards: the user's mistake.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum PlacementError {
    #[error(transparent)]
    Plan(#[from] PlanError),
    #[error(transparent)]
    Trace(#[from] TraceError),
    #[error("placement, learning and brokers are for the accounts of a trace; add --trace")]
    NoTrace,
    #[error("clpa and brokers have no row to learn from; raise --learn")]
    NothingLearnt,
    #[error("every row is only learnt from, and none is left to measure; lower --learn")]
    NothingLeft,
    #[error("{file}: {cause}")]
    Table { file: String, cause: String },
}

/// A trace's accounts, laid out on a number of shards.
#[derive(Debug)]
pub struct Placed {
    router: Router,
    summary: PlacementSummary,
}

impl Placed {
    /// `seed` decides the order of CLPA's moves.
    pub fn new(
        trace: &Trace,
        shards: u16,
        placing: &Placing,
        seed: u64,
    ) -> Result<Self, PlacementError> {
        let rows = trace.summary().replayed;
        let learnt_rows = placing.learnt_share().floor_of(rows);
        if placing.learns() && learnt_rows == 0 {
            return Err(PlacementError::NothingLearnt);
        }
        if learnt_rows == rows {
            return Err(PlacementError::NothingLeft);
        }
        let learnt = || trace.transfers().take(learnt_rows as usize);
        let brokers = busiest(learnt(), placing.brokers)?;
        let (mut homes, note) = placing.placement.first_homes(trace, shards)?;
        let ranks: HashMap<_, _> = brokers.iter().copied().zip(0..).collect();
        if placing.placement == Placement::Clpa {
            let mut graph = clpa::Graph::new(homes.len());
            for row in learnt() {
                let Row { from, to, .. } = row?;
                // A broker's transfers are local wherever the other party lives.
                if !ranks.contains_key(&from) && !ranks.contains_key(&to) {
                    graph.connect(from, to);
                }
            }
            graph.propagate(&mut homes, shards, seed);
        }
        let router = Router {
            homes: homes.into(),
            brokers: ranks.into(),
            brokered: 0,
        };
        let name = |id| trace.accounts().get(id).map(|it| it.name.to_owned());
        let mut summary = PlacementSummary::measure(trace, shards, learnt_rows, &router)?;
        summary.placement = placing.placement.to_string();
        summary.brokers = brokers.into_iter().filter_map(name).collect();
        summary.note = note;
        summary.file = placing.placement.file_summary(trace);
        Ok(Self { router, summary })
    }

    pub fn summary(&self) -> &PlacementSummary {
        &self.summary
    }

    pub(crate) fn home(&self, account: AccountId) -> ShardId {
        self.router.homes[account.index()]
    }

    /// A router that is at the first row to be measured.
    pub(crate) fn router(&self) -> Router {
        self.router.clone()
    }
}

/// The accounts that are party to the most rows. Of two that tie, the one that appeared first.
fn busiest(
    rows: impl Iterator<Item = Result<Row, TraceError>>,
    count: u32,
) -> Result<Vec<AccountId>, TraceError> {
    let mut appearances = HashMap::<AccountId, u64>::new();
    for row in rows.take_while(|_| count > 0) {
        let Row { from, to, .. } = row?;
        *appearances.entry(from).or_default() += 1;
        *appearances.entry(to).or_default() += u64::from(from != to);
    }
    let mut ranked = Vec::from_iter(appearances);
    ranked.sort_unstable_by_key(|(account, times)| (Reverse(*times), *account));
    let accounts = ranked.into_iter().map(|(account, _)| account);
    Ok(accounts.take(count as usize).collect())
}
