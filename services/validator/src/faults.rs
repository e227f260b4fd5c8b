//! The faults that an operator must hear of, as a validator shows them.

use parking_lot::Mutex;
use proxima_api::FaultView;
use proxima_ledger::Lane;
use proxima_replica::{ArchiveGap, Fault};
use proxima_store::Shortage;

/// Commits fail for lack of disk space or open files.
const NO_ROOM: &str = "no_room";

pub(crate) fn kinds() -> impl Iterator<Item = &'static str> {
    Fault::KINDS
        .iter()
        .copied()
        .chain([NO_ROOM, FaultView::ARCHIVE_GAP])
}

fn gap_view(gap: &ArchiveGap) -> FaultView {
    let awaited = Vec::from_iter(gap.awaited.iter().map(ToString::to_string)).join(", ");
    let outlook = if gap.is_hopeless {
        "no peer sends the blocks before it. Restore a peer that has them, or give this \
             validator retain_blocks"
            .to_owned()
    } else if awaited.is_empty() {
        "it is fetching the blocks before it. Replace no other store until it is ready".to_owned()
    } else {
        format!("only peers that are down may have the blocks before it. Start those: {awaited}")
    };
    FaultView {
        kind: FaultView::ARCHIVE_GAP.into(),
        lane: None,
        forgotten_batch: None,
        message: format!(
            "its history begins at block {}, and {outlook}",
            gap.last.next()
        ),
    }
}

#[derive(Debug, Default)]
pub(crate) struct Faults(Mutex<Current>);

#[derive(Debug, Default)]
struct Current {
    /// As of the replica's latest event.
    hindering: Vec<FaultView>,
    /// It is never why a request is refused.
    archive_gap: Option<FaultView>,
}

impl Faults {
    /// Replaces all but the archive's gap.
    pub fn update(&self, of_replica: &[Fault], shortage: Option<Shortage>) {
        let of_store = shortage.map(|shortage| FaultView {
            kind: NO_ROOM.into(),
            lane: None,
            forgotten_batch: None,
            message: format!("its database cannot be written: {shortage}"),
        });
        let of_replica = of_replica.iter().map(|fault| FaultView {
            kind: fault.kind().into(),
            lane: fault.lane(),
            forgotten_batch: None,
            message: fault.to_string(),
        });
        let now: Vec<_> = of_store.into_iter().chain(of_replica).collect();
        let before = std::mem::replace(&mut self.0.lock().hindering, now.clone());
        log_changes(&before, &now);
    }

    pub fn update_gap(&self, gap: Option<&ArchiveGap>) {
        let now = gap.map(gap_view);
        let before = std::mem::replace(&mut self.0.lock().archive_gap, now.clone());
        log_changes(before.as_slice(), now.as_slice());
        // The log would otherwise go on saying that the blocks are being fetched.
        let is_stuck = gap.is_some_and(|gap| gap.is_hopeless || !gap.awaited.is_empty());
        if let Some(fault) = now.filter(|now| is_stuck && before.is_some_and(|it| it != *now)) {
            tracing::error!(fault = fault.kind, "{}", fault.message);
        }
    }

    pub fn list(&self) -> Vec<FaultView> {
        let faults = self.0.lock();
        (faults.hindering.iter().chain(&faults.archive_gap).cloned()).collect()
    }

    pub fn message_about_gap(&self) -> Option<String> {
        Some(self.0.lock().archive_gap.as_ref()?.message.clone())
    }

    /// The message of the first fault that concerns `lane`, or with `None` the whole validator.
    pub fn message_about(&self, lane: Option<Lane>) -> Option<String> {
        let faults = self.0.lock();
        let fault = faults.hindering.iter().find(|fault| fault.lane == lane)?;
        Some(fault.message.clone())
    }
}

fn log_changes(before: &[FaultView], now: &[FaultView]) {
    for fault in absent_from(before, now) {
        tracing::error!(fault = fault.kind, "{}", fault.message);
    }
    for fault in absent_from(now, before) {
        let lane = fault.lane.map(tracing::field::display);
        tracing::info!(fault = fault.kind, lane, "the fault is over");
    }
}

fn absent_from<'a>(
    known: &[FaultView],
    faults: &'a [FaultView],
) -> impl Iterator<Item = &'a FaultView> {
    (faults.iter()).filter(|fault| !known.iter().any(|other| other.is_same_as(fault)))
}
