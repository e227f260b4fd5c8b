//! Checks that every batch which the replay leaves unapplied can still arrive.
//!
//! A source drops a batch once its destination has proven it applied. So a batch that is gone from
//! the outbox, and that the destination has not applied, was applied in blocks that the destination
//! has lost. Under load a batch is also dropped while the audit runs, and then the destination soon
//! says that it has applied it.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use futures_util::future::join_all;
use proxima_ledger::{BatchNumber, Height, Lane, exchange::BatchId};
use tokio::time::{Instant, sleep};

use crate::{
    AuditReport, Finding, FindingKind, NodeSource,
    validators::{AuditedShard, RETRY_PAUSE},
};

/// One lane's batches that are not yet accounted for.
#[derive(Default)]
struct Backlog {
    /// Oldest first, each with the height of the block that emitted it.
    batches: VecDeque<(BatchNumber, Height)>,
    /// Since when the first has not been found in the outbox.
    missing_since: Option<Instant>,
    /// Whether f+1 of the source's validators last said that they do not have the first.
    is_dropped: bool,
}

impl Backlog {
    fn account_through(&mut self, last: BatchNumber) {
        while self.batches.pop_front_if(|it| it.0 <= last).is_some() {
            self.missing_since = None;
        }
    }

    async fn search(&mut self, lane: Lane, source: &AuditedShard<impl NodeSource>) {
        while let Some(&(number, emitted_at)) = self.batches.front() {
            let outbox = source.outbox(BatchId { lane, number }, emitted_at).await;
            self.is_dropped = outbox.is_dropped;
            let Some(last) = outbox.batches.last().filter(|_| !outbox.is_dropped) else {
                self.missing_since.get_or_insert_with(Instant::now);
                return;
            };
            self.account_through(last.commitment().number);
        }
    }
}

/// `batches` are in order, each with the height of the block that emitted it. It ends with a fresh
/// status from every validator.
pub(crate) async fn check<S: NodeSource>(
    batches: Vec<(BatchId, Height)>,
    shards: &mut [AuditedShard<S>],
    patience: Duration,
    report: &mut AuditReport,
) {
    let mut backlogs = BTreeMap::<Lane, Backlog>::new();
    for (BatchId { lane, number }, emitted_at) in batches {
        let backlog = backlogs.entry(lane).or_default();
        backlog.batches.push_back((number, emitted_at));
    }
    loop {
        let asked_at = Instant::now();
        join_all(shards.iter_mut().map(AuditedShard::renew_claims)).await;
        backlogs.retain(|&lane, backlog| {
            let applied = shards[usize::from(lane.destination.0)].applied(lane);
            backlog.account_through(applied.unwrap_or_default());
            let Some(&(number, _)) = backlog.batches.front() else {
                return false;
            };
            // Validators that were left out do not come back, so there is nothing to wait for then.
            let wait = applied.map_or(Duration::ZERO, |_| patience);
            if (backlog.missing_since).is_none_or(|since| asked_at < since + wait) {
                return true;
            }
            if backlog.is_dropped && applied.is_some() {
                report.add(stranded(BatchId { lane, number }));
            } else {
                report.gaps.push(format!(
                    "too few validators said whether batch {number} of lane {lane} is applied or in its source's outbox"
                ));
            }
            false
        });
        if backlogs.is_empty() {
            return;
        }
        for (lane, backlog) in &mut backlogs {
            (backlog.search(*lane, &shards[usize::from(lane.source.0)])).await;
        }
        sleep(RETRY_PAUSE).await;
    }
}

pub(crate) fn stranded(BatchId { lane, number }: BatchId) -> Finding {
    FindingKind::BatchOrigin.because(format_args!(
        "batch {number} of lane {lane} is neither applied nor in its source's outbox, so nothing \
         more arrives on that lane. That happens when shard {} alone is restored or wiped",
        lane.destination
    ))
}
