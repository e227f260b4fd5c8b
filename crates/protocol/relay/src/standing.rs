//! Whether the header that a relay holds of a shard is still that shard's latest.
//!
//! It is the highest proof among a quorum's answers. A shard that was restored or wiped stands below
//! it, and would never send a higher one. So when a quorum reports less than the header shows, the
//! relay asks every validator for its header, and forgets its own unless one of them has it.

use std::collections::{BTreeMap, BTreeSet};

use proxima_ledger::{Header, Millis, ValidatorIndex, exchange::PollReport};

/// What a shard's validators have lately said about the relay's header of it.
pub struct Standing {
    quorum: usize,
    /// Those that have reported, and claim no more than the header proves, since a quorum last had.
    heard: BTreeSet<ValidatorIndex>,
    had_quorum_last_round: bool,
    /// Those whose latest report falls short of the header.
    behind: BTreeSet<ValidatorIndex>,
    /// Since when they have been a quorum.
    doubted_since: Option<Millis>,
}

impl Standing {
    pub fn new(quorum: usize) -> Self {
        Self {
            quorum,
            heard: BTreeSet::new(),
            had_quorum_last_round: false,
            behind: BTreeSet::new(),
            doubted_since: None,
        }
    }

    /// Whether the header is no laggard's or liar's, and not from before an outage or a restore.
    pub fn is_current(&self) -> bool {
        (self.had_quorum_last_round || self.heard.len() >= self.quorum) && !self.is_doubted()
    }

    pub fn is_doubted(&self) -> bool {
        self.doubted_since.is_some()
    }

    /// Whether no validator has shown the header, although all were asked `patience_ms` ago.
    pub fn has_gone_back(&self, now: Millis, patience_ms: u64) -> bool {
        (self.doubted_since).is_some_and(|since| now.since(since) >= patience_ms)
    }

    /// To be called when a validator shows the header, or a higher one.
    pub fn confirm(&mut self) {
        self.behind.clear();
        self.doubted_since = None;
    }

    pub fn note_report(
        &mut self,
        now: Millis,
        from: ValidatorIndex,
        report: &PollReport,
        tip: Option<&Header>,
    ) {
        // A validator sends its header before its report. Without that, the report proves nothing.
        if report.height > tip.map(|tip| tip.height).unwrap_or_default() {
            return;
        }
        self.heard.insert(from);
        if tip.is_some_and(|tip| falls_short(report, tip)) {
            self.behind.insert(from);
        } else {
            self.behind.remove(&from);
        }
        let is_doubted = self.behind.len() >= self.quorum;
        self.doubted_since = is_doubted.then(|| self.doubted_since.unwrap_or(now));
    }

    pub fn end_poll_round(&mut self) {
        self.had_quorum_last_round = self.heard.len() >= self.quorum;
        if self.had_quorum_last_round {
            self.heard.clear();
        }
    }

    /// To be called when the header is forgotten.
    pub fn start_over(&mut self) {
        *self = Self::new(self.quorum);
    }
}

/// The height alone would not show a restored shard that has made other blocks up to the same one.
fn falls_short(report: &PollReport, tip: &Header) -> bool {
    if report.height < tip.height {
        return true;
    }
    let held: BTreeMap<_, _> = report.held.iter().map(|it| (it.lane, it.number)).collect();
    (tip.applied.iter()).any(|(lane, applied)| held.get(&lane).is_none_or(|held| *held < applied))
}
