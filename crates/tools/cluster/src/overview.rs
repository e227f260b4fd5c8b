//! The heights, lanes, reputation and faults that `proxima status` shows.

use std::{collections::BTreeMap, fmt, time::Duration};

use futures_util::future::join_all;
use proxima_client::{
    ClientError,
    api::{CoordinatorStatus, ValidatorStatus, printable},
};
use proxima_ledger::{BatchNumber, ChainId, Lane, ShardId, ValidatorIndex};
use serde::Serialize;

use crate::{ClusterError, Connection, faults::ShardFault};

/// A glance should not hang on a paused node.
const PATIENCE: Duration = Duration::from_secs(5);

/// What every node says of itself. The nodes answer at slightly different moments.
#[derive(Debug, Serialize)]
pub struct Overview {
    pub chain_id: ChainId,
    pub gateway: String,
    pub validators: Vec<ValidatorRow>,
    pub lanes: Vec<LaneRow>,
    pub coordinators: Vec<Answer<CoordinatorStatus>>,
    faults: Vec<ShardFault>,
}

#[derive(Debug, Serialize)]
pub struct ValidatorRow {
    pub shard: ShardId,
    pub index: ValidatorIndex,
    /// The mean distance of its digests from the blocks, over all its shard's records of it.
    pub mean_distance: Option<f64>,
    #[serde(flatten)]
    pub answer: Answer<ValidatorStatus>,
}

/// A node's status, or why it gave none.
#[derive(Debug, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Answer<T> {
    Status(T),
    Error(String),
}

/// A lane, as the most advanced validator of each end sees it.
#[derive(Debug, Serialize)]
pub struct LaneRow {
    pub lane: Lane,
    pub sent: BatchNumber,
    pub applied: BatchNumber,
    pub backlog_items: u64,
}

impl<T> Answer<T> {
    fn of(answer: Result<T, ClientError>) -> Self {
        answer.map_or_else(|error| Self::Error(error.to_string()), Self::Status)
    }

    pub fn status(&self) -> Option<&T> {
        match self {
            Self::Status(status) => Some(status),
            Self::Error(_) => None,
        }
    }
}

impl Overview {
    /// Asks every node. It fails only if none answers.
    pub async fn gather(connection: &Connection) -> Result<Self, ClusterError> {
        let cluster = connection.cluster().await?;
        let validators = cluster
            .each_validator()
            .map(|(shard, index, node)| async move {
                let node = node.clone().with_timeout(PATIENCE);
                ValidatorRow {
                    shard,
                    index,
                    mean_distance: None,
                    answer: Answer::of(node.validator_status().await),
                }
            });
        let coordinators = cluster.coordinators.iter().map(|node| async {
            let node = node.clone().with_timeout(PATIENCE);
            Answer::of(node.coordinator_status().await)
        });
        let (mut validators, coordinators) =
            tokio::join!(join_all(validators), join_all(coordinators));

        let statuses: Vec<_> = (validators.iter())
            .filter_map(|row| row.answer.status().cloned())
            .collect();
        if statuses.is_empty() {
            connection.gateway.healthz().await?;
        }
        for row in &mut validators {
            row.mean_distance = mean_distance(&statuses, row.shard, row.index);
        }
        let reports = validators
            .iter()
            .filter_map(|row| Some((row.shard, row.index, row.answer.status()?.faults.clone())));
        Ok(Self {
            faults: ShardFault::merge(reports),
            chain_id: connection.chain.id(),
            gateway: connection.gateway.url().to_owned(),
            validators,
            lanes: lanes(&statuses),
            coordinators,
        })
    }
}

fn mean_distance(all: &[ValidatorStatus], shard: ShardId, index: ValidatorIndex) -> Option<f64> {
    let (sum, samples) = (all.iter().filter(|status| status.shard == shard))
        .flat_map(|status| &status.reputation)
        .filter(|record| record.validator == index)
        .filter_map(|record| Some((record.mean_distance?, record.samples as f64)))
        .fold((0.0, 0.0), |(sum, total), (mean, samples)| {
            (sum + mean * samples, total + samples)
        });
    (samples > 0.0).then(|| sum / samples)
}

fn lanes(statuses: &[ValidatorStatus]) -> Vec<LaneRow> {
    let mut by_height: Vec<_> = statuses.iter().collect();
    by_height.sort_by_key(|status| status.height);
    let (mut sources, mut destinations) = (BTreeMap::new(), BTreeMap::new());
    for status in by_height {
        sources.extend(status.outbound.iter().map(|it| (it.lane, it)));
        destinations.extend(status.inbound.iter().map(|it| (it.lane, it.applied)));
    }
    let rows = sources.into_iter().map(|(lane, source)| LaneRow {
        lane,
        sent: source.sent,
        applied: destinations.get(&lane).copied().unwrap_or(source.delivered),
        backlog_items: source.backlog_items,
    });
    rows.collect()
}

impl fmt::Display for Overview {
    /// With no line break after the last line.
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "Chain {:.12} at {}\n", self.chain_id, self.gateway)?;
        writeln!(
            out,
            "Shard  Validator    Height  View     Pool  Distance  State"
        )?;
        for row in &self.validators {
            row.write(out, &self.faults)?;
            writeln!(out)?;
        }
        writeln!(
            out,
            "Distance is reputation: how far a validator's digests were from the blocks.\n"
        )?;
        if self.lanes.is_empty() {
            writeln!(out, "No lane has been used yet.")?;
        } else {
            writeln!(
                out,
                "Lane        Mode     Batches sent   Applied  Items waiting"
            )?;
        }
        for row in &self.lanes {
            let ends = format!("{} -> {}", row.lane.source, row.lane.destination);
            let (mode, sent, applied, waiting) =
                (row.lane.mode, row.sent, row.applied, row.backlog_items);
            writeln!(
                out,
                "{ends:<11} {mode:<8} {sent:>12} {applied:>9} {waiting:>14}"
            )?;
        }
        for answer in &self.coordinators {
            match answer {
                Answer::Status(status) => {
                    let (id, open) = (status.id.escape_debug(), status.open_batches);
                    write!(out, "\nCoordinator {id}: {open} batches open")?;
                    if let Some(fault) = status.faults.first() {
                        write!(out, "\nFault: {}", printable(&fault.message))?;
                    }
                }
                Answer::Error(cause) => write!(out, "\nCoordinator down ({cause})")?,
            }
        }
        for row in &self.validators {
            if let Answer::Error(cause) = &row.answer {
                write!(
                    out,
                    "\nValidator {} of shard {} gave no status ({cause})",
                    row.index, row.shard
                )?;
            }
        }
        (self.faults.iter()).try_for_each(|fault| write!(out, "\n\nFault: {fault}"))
    }
}

impl ValidatorRow {
    fn write(&self, out: &mut fmt::Formatter<'_>, faults: &[ShardFault]) -> fmt::Result {
        let distance = self
            .mean_distance
            .map_or("-".into(), |it| format!("{it:.2}"));
        write!(out, "{:>5} {:>10} ", self.shard, self.index)?;
        let Some(status) = self.answer.status() else {
            return write!(out, "{0:>9} {0:>5} {0:>8} {distance:>9}  down", "-");
        };
        let own: Vec<_> = (faults.iter())
            .filter(|it| it.shard == self.shard && it.validators.contains(&self.index))
            .collect();
        let state = match (status.syncing, status.ready) {
            _ if own.iter().any(|it| it.fault.halts_shard()) => "halted: see the fault below",
            (_, true) if !own.is_empty() => "ready, but see the fault below",
            (_, false) if !own.is_empty() => "not ready: see the fault below",
            (true, _) => "syncing",
            (false, false) => "not ready",
            (false, true) if status.leader == self.index => "ready, leads next",
            (false, true) => "ready",
        };
        let (height, view, pool) = (status.height, status.view, status.pool.transfers);
        write!(
            out,
            "{height:>9} {view:>5} {pool:>8} {distance:>9}  {state}"
        )
    }
}
