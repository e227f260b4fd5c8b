//! The one fault that only a coordinator can see: both ends of a lane have forgotten a batch.

use std::time::Duration;

use futures_util::future::join_all;
use proxima_api::{FaultView, excerpt};
use proxima_ledger::Chain;
use tokio::time::timeout;

use crate::{AuditReport, FindingKind, NodeSource, replay::Replay};

/// Nothing can prove that a batch once existed. So the fault is a finding only if most of the
/// coordinators that answer report it, and the certified chains really lack the batches that they name.
pub(crate) async fn check(
    coordinators: &[impl NodeSource],
    patience: Duration,
    chain: &Chain,
    replay: &Replay,
    report: &mut AuditReport,
) {
    let ask = |node| timeout(patience, NodeSource::coordinator_status(node));
    let answers = join_all(coordinators.iter().map(ask).collect::<Vec<_>>()).await;
    let statuses: Vec<_> = answers.into_iter().flatten().flatten().collect();
    let faults = statuses.iter().filter_map(|status| status.faults.first());
    let (plausible, refuted): (Vec<_>, Vec<_>) =
        faults.partition(|fault| names_a_missing_batch(fault, chain, replay));

    if let Some(fault) = plausible.first() {
        let (count, all, words) = (plausible.len(), statuses.len(), excerpt(&fault.message));
        let message = format!("{count} of {all} coordinators say: {words}");
        if 2 * count > all {
            report.add(FindingKind::Fault.because(message));
        } else {
            report.faults.push(message);
        }
    }
    if let Some(fault) = refuted.first() {
        report.faults.push(format!(
            "a coordinator says what the certified blocks do not bear out: {}",
            excerpt(&fault.message)
        ));
    }
}

fn names_a_missing_batch(fault: &FaultView, chain: &Chain, replay: &Replay) -> bool {
    let (Some(lane), Some(number)) = (fault.lane, fault.forgotten_batch) else {
        return false;
    };
    let exists = |shard| chain.committee(shard).is_some();
    lane.source != lane.destination
        && exists(lane.source)
        && exists(lane.destination)
        && replay.state(lane.source).tip().sent.get(lane) < number
        && replay.state(lane.destination).tip().applied.get(lane) < number
}
