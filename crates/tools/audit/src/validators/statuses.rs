//! What one shard's validators say of themselves in their latest statuses. Nothing proves it, so it
//! counts only when f+1 say it.

use std::collections::BTreeMap;

use proxima_api::{FaultView, excerpt};
use proxima_ledger::{BatchNumber, Height, Lane, ValidatorIndex};

use super::{AuditedShard, AuditedValidator};
use crate::{AuditReport, FindingKind, NodeSource};

/// The most kinds of fault taken from one validator, which may lie. Fewer kinds exist.
const MAX_FAULT_KINDS: usize = 16;

impl<S: NodeSource> AuditedShard<S> {
    /// The last batch of a lane that f+1 validators have applied. `None` if too few answer.
    pub fn applied(&self, lane: Lane) -> Option<BatchNumber> {
        let cursor = |validator: &AuditedValidator<S>| {
            let inbound = &validator.latest.as_ref()?.inbound;
            let known = inbound.iter().find(|it| it.lane == lane);
            Some(known.map(|it| it.applied).unwrap_or_default())
        };
        let mut cursors: Vec<_> = self.present.iter().filter_map(cursor).collect();
        cursors.sort_unstable();
        cursors.into_iter().nth_back(self.committee.faults())
    }

    /// Whether a quorum is below a block that is known to be final, and is not catching up.
    pub fn is_below(&self, height: Height) -> bool {
        let statuses = self.present.iter().filter_map(|it| it.latest.as_ref());
        let below = statuses.filter(|it| it.height < height && !it.syncing);
        below.count() >= self.committee.quorum()
    }

    pub(super) fn report_faults(&self, report: &mut AuditReport) {
        let mut by_kind = BTreeMap::<&str, Vec<(ValidatorIndex, &FaultView)>>::new();
        for validator in &self.present {
            let faults = validator.latest.iter().flat_map(|it| &it.faults);
            let one_of_each: BTreeMap<_, _> = faults.rev().map(|it| (&*it.kind, it)).collect();
            for (kind, fault) in one_of_each.into_iter().take(MAX_FAULT_KINDS) {
                (by_kind.entry(kind).or_default()).push((validator.index, fault));
            }
        }
        for (kind, reports) in by_kind {
            let (first, fault) = reports[0];
            let validators: Vec<_> = reports.iter().map(|it| it.0.to_string()).collect();
            let message = format!(
                "{} in shard {}, from validator {}; validator {first} says: {}",
                excerpt(kind),
                self.shard,
                validators.join(", "),
                excerpt(&fault.message)
            );
            if kind == FaultView::LANE_CURSORS && reports.len() > self.committee.faults() {
                report.add(FindingKind::Fault.because(message));
            } else {
                report.faults.push(message);
            }
        }
    }
}
