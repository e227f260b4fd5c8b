//! What a placement does to a trace.

use proxima_chart::{figure, grouped};
use proxima_ledger::ShardId;
use proxima_trace::{Summary, Trace, TraceError};
use serde::Serialize;

use super::Router;

/// Brokers are named up to this many, and the rest counted.
const MAX_NAMED_BROKERS: usize = 3;

/// The crossings and the load that a placement gives the rows which it did not learn from.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct PlacementSummary {
    pub(crate) placement: String,
    pub(crate) learnt: u64,
    pub(crate) measured: u64,
    /// With brokers, the share that needs two legs.
    cross_shard_share: f64,
    /// The same of the rows that were learnt from, if any were.
    learnt_cross_shard_share: Option<f64>,
    /// Busiest first.
    pub(crate) brokers: Vec<String>,
    shard_loads: Vec<ShardLoad>,
    #[serde(rename = "placement_note")]
    pub(super) note: Option<String>,
    #[serde(rename = "placement_file", skip_serializing_if = "Option::is_none")]
    pub(super) file: Option<FileSummary>,
}

/// What was read of a user's table of accounts and shards.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(super) struct FileSummary {
    pub account_column: String,
    pub shard_column: String,
    pub rows: u64,
    /// The trace's accounts that it has a row for.
    pub placed_accounts: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
struct ShardLoad {
    shard: ShardId,
    accounts: u64,
    /// Those with a sender, a recipient or a leg in the shard.
    transfers: u64,
}

impl PlacementSummary {
    pub(super) fn measure(
        trace: &Trace,
        shards: u16,
        learnt: u64,
        router: &Router,
    ) -> Result<Self, TraceError> {
        let idle = |shard| ShardLoad {
            shard: ShardId(shard),
            accounts: 0,
            transfers: 0,
        };
        let mut shard_loads: Vec<_> = (0..shards).map(idle).collect();
        for home in router.homes.iter() {
            shard_loads[usize::from(home.0)].accounts += 1;
        }
        let (mut router, mut crossings) = (router.clone(), [0_u64; 2]);
        for (index, row) in (0..).zip(trace.transfers()) {
            let (first, second) = router.route(&row?);
            let ends = [first[0], second.unwrap_or(first)[1]];
            let [source, destination] = ends.map(|end| usize::from(router.shard_of(end).0));
            let (crosses, is_measured) = (u64::from(source != destination), index >= learnt);
            crossings[usize::from(is_measured)] += crosses;
            if is_measured {
                shard_loads[source].transfers += 1;
                shard_loads[destination].transfers += crosses;
            }
        }
        let measured = trace.summary().replayed - learnt;
        Ok(Self {
            learnt,
            measured,
            cross_shard_share: crossings[1] as f64 / measured as f64,
            learnt_cross_shard_share: (learnt > 0).then(|| crossings[0] as f64 / learnt as f64),
            shard_loads,
            ..Self::default()
        })
    }

    /// The trace's own summary, with the rows that were only learnt from among the skipped.
    pub fn of_trace(&self, trace: &Trace) -> Summary {
        let mut summary = trace.summary().clone();
        if self.learnt > 0 {
            summary.replayed -= self.learnt;
            summary.skipped += self.learnt;
            summary.notes.push(format!(
                "The first {} usable rows were only learnt from. They count as skipped, but their \
                 accounts and values are in the figures.",
                self.learnt
            ));
        }
        summary
    }

    /// In words, as labelled lines.
    pub fn facts(&self) -> Vec<(&'static str, String)> {
        let shards = self.shard_loads.len();
        let percent = |share: f64| format!("{:.1}%", share * 100.0);
        let mut crossing = format!("{} with --shards {shards}", percent(self.cross_shard_share));
        if !self.brokers.is_empty() {
            crossing += ", each in two local legs";
        }
        if let Some(share) = self.learnt_cross_shard_share {
            let (measured, learnt) = (grouped(self.measured), grouped(self.learnt));
            let share = percent(share);
            crossing += &format!(", in the last {measured} rows ({share} in the {learnt} before)");
        }
        let placement = [Some(self.rule_in_words()), self.note.clone()];
        let mut facts = vec![
            (
                "Placement",
                Vec::from_iter(placement.into_iter().flatten()).join("; "),
            ),
            ("Cross-shard", crossing),
        ];
        if !self.brokers.is_empty() {
            let (named, rest) = (self.brokers).split_at(self.brokers.len().min(MAX_NAMED_BROKERS));
            let mut names = named.join(", ");
            if !rest.is_empty() {
                names += &format!(" and {} more", rest.len());
            }
            let trust = "they are trusted: nothing on the ledger makes one pay the second leg";
            facts.push(("Brokers", format!("{names}; {trust}")));
        }
        let loads = self.shard_loads.iter().map(|load| load.transfers);
        let mean = loads.clone().sum::<u64>() as f64 / shards as f64;
        let ratio = figure(loads.clone().max().unwrap_or(0) as f64 / mean);
        let each = Vec::from_iter(loads.map(grouped)).join(" / ");
        let load = format!("{each} transfers; the busiest shard has {ratio} times the mean");
        facts.push(("Shard load", load));
        facts
    }

    fn rule_in_words(&self) -> String {
        let Some(file) = &self.file else {
            return self.placement.clone();
        };
        let accounts = self.shard_loads.iter().map(|load| load.accounts).sum();
        let [rows, placed, accounts] = [file.rows, file.placed_accounts, accounts].map(grouped);
        format!(
            "{}, whose {rows} rows of \"{}\" and \"{}\" place {placed} of the trace's {accounts} accounts",
            self.placement, file.account_column, file.shard_column
        )
    }
}
