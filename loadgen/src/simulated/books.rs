//! A simulated network's counters, in the terms of a live run's report.

use proxima_ledger::{Mode, books::Scope};
use proxima_sim::testbed::Counters;

use crate::{
    books::{Books, Paper, Wire},
    report::NodeFigures,
};

/// The purpose under which nodes count what TLS adds to their frames.
const TLS: &str = "tls";

/// The books of a network that ran only `mode`. They are not yet judged exact.
pub(super) fn of(counters: &Counters, mode: Mode) -> Books {
    let mut paper = Paper::default();
    for entry in counters.paper.iter().filter(|it| it.step.mode == mode) {
        paper.messages += entry.messages();
        paper.bytes += entry.bytes();
        if entry.step.scope == Scope::Cross {
            paper.cross_shard_messages += entry.messages();
        }
    }
    let written = &counters.written;
    let mut wire = Wire {
        bytes: written.tls_bytes,
        cross_shard_bytes: written.cross_shard_bytes,
        bytes_by_purpose: [(TLS.to_owned(), written.tls_bytes)].into(),
        ..Wire::default()
    };
    for (purpose, volume) in &written.frames {
        wire.frames += volume.messages;
        wire.bytes += volume.bytes;
        if purpose.is_after_finality() {
            wire.bytes_after_finality += volume.bytes;
        }
        (wire.bytes_by_purpose).insert(purpose.as_str().to_owned(), volume.bytes);
    }
    let paths = [
        ("fast", counters.fast_blocks),
        ("slow", counters.slow_blocks),
    ];
    let taken = paths.into_iter().filter(|(_, blocks)| *blocks > 0);
    Books {
        batches: counters.lane_batches,
        conflicts: counters.lane_conflicts,
        fallbacks: (counters.fallbacks.iter())
            .map(|(cause, count)| (cause.as_str().to_owned(), *count))
            .collect(),
        paper,
        wire,
        blocks_by_path: taken.map(|(path, blocks)| (path.into(), blocks)).collect(),
        ..Books::default()
    }
}

pub(super) fn node_figures(counters: &Counters) -> NodeFigures {
    NodeFigures {
        admission_to_finality_ms: counters.admission_to_finality.ms(),
        source_consensus_ms: counters.source_consensus.ms(),
        hop_ms: counters.lane_delivery.ms(),
        destination_consensus_ms: counters.destination_consensus.ms(),
        items: counters.lane_items as f64,
        conflicts: counters.lane_conflicts as f64,
    }
}
