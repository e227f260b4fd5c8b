//! The figures of a run, as every form of a report names them.

use super::Run;

/// One figure, which a run may lack.
#[derive(Clone, Copy, Debug)]
pub(super) struct Quantity {
    pub label: &'static str,
    pub column: &'static str,
    pub of: fn(&Run) -> Option<f64>,
}

pub(super) const THROUGHPUT: Quantity = Quantity {
    label: "settled a second",
    column: "settled_per_second",
    of: |it| Some(it.tally.settled_per_second),
};

pub(super) const SUSTAINED: Quantity = Quantity {
    label: "highest rate sustained",
    column: "sustained_per_second",
    of: |it| Some(it.rate_search.as_ref()?.sustained_per_second),
};

pub(super) const MEDIAN: Quantity = Quantity {
    label: "latency p50",
    column: "latency_p50_ms",
    of: |it| latency(it, it.tally.latency_ms.p50),
};

pub(super) const TAIL: Quantity = Quantity {
    label: "latency p99",
    column: "latency_p99_ms",
    of: |it| latency(it, it.tally.latency_ms.p99),
};

/// Timed runs settle different numbers of transfers, so bytes are compared for each one.
pub(super) const BYTES: Quantity = Quantity {
    label: "bytes, a transfer",
    column: "bytes_per_transfer",
    of: |it| each(it, it.books.wire.bytes),
};

pub(super) const LATE_BYTES: Quantity = Quantity {
    label: "after finality, a transfer",
    column: "bytes_after_finality_per_transfer",
    of: |it| each(it, it.books.wire.bytes_after_finality),
};

pub(super) const STALL: Quantity = Quantity {
    label: "longest stall",
    column: "longest_stall_ms",
    of: |it| Some(it.tally.longest_stall_ms),
};

pub(super) const RECOVERY: Quantity = Quantity {
    label: "time to recover",
    column: "recovery_ms",
    of: |it| it.tally.recovery_ms,
};

/// The first stage, before those that nodes measure.
const ACCEPTANCE: Quantity = Quantity {
    label: "waiting to be accepted",
    column: "acceptance_ms",
    of: |it| it.breakdown.stages_ms.acceptance,
};

/// Those that have intervals in every form.
pub(super) const HEADLINES: [Quantity; 6] =
    [THROUGHPUT, SUSTAINED, MEDIAN, TAIL, BYTES, LATE_BYTES];

/// Shares, from 0 to 1. A run has one or the other.
pub(super) const USAGE: [Quantity; 2] = [
    Quantity {
        label: "this machine's cores",
        column: "machine_busy",
        of: |it| it.machine_busy,
    },
    Quantity {
        label: "the busiest resource",
        column: "busiest_resource_busy",
        of: |it| Some(it.busiest.as_ref()?.busy),
    },
];

/// A halted run's latencies are those of its lucky transfers, and would look healthy.
pub(super) fn latency(run: &Run, ms: f64) -> Option<f64> {
    (run.tally.counts.settled > 0 && !run.has_halted()).then_some(ms)
}

pub(super) fn each(run: &Run, total: u64) -> Option<f64> {
    let transfers = run.tally.counts.submitted;
    (transfers > 0).then(|| total as f64 / transfers as f64)
}

/// In milliseconds, in the order in which a transfer meets them.
pub(super) const STAGES: [Quantity; 6] = [
    ACCEPTANCE,
    Quantity {
        label: "waiting for source's block",
        column: "source_wait_ms",
        of: |it| it.breakdown.stages_ms.source_wait,
    },
    Quantity {
        label: "source consensus",
        column: "source_consensus_ms",
        of: |it| it.breakdown.stages_ms.source_consensus,
    },
    Quantity {
        label: "delivery",
        column: "delivery_ms",
        of: |it| it.breakdown.stages_ms.delivery,
    },
    Quantity {
        label: "destination consensus",
        column: "destination_consensus_ms",
        of: |it| it.breakdown.stages_ms.destination_consensus,
    },
    Quantity {
        label: "other",
        column: "other_ms",
        of: |it| it.breakdown.stages_ms.other,
    },
];

/// What the stages add up to.
pub(super) const MEAN: Quantity = Quantity {
    label: "mean latency",
    column: "latency_mean_ms",
    of: |it| latency(it, it.tally.latency_ms.mean),
};

/// Shares, from 0 to 1.
pub(super) const HINTS: [Quantity; 2] = [
    Quantity {
        label: "sent",
        column: "hints_sent",
        of: |run| {
            let counts = &run.tally.counts;
            let sent = counts.cross_shard.saturating_sub(counts.hints_withheld);
            (run.mode.rules().is_hinted && counts.cross_shard > 0)
                .then(|| sent as f64 / counts.cross_shard as f64)
        },
    },
    Quantity {
        label: "arrived in time",
        column: "hints_in_time",
        of: |it| it.breakdown.hints_in_time,
    },
];

pub(super) const STAGES_LEGEND: &str = "Stages are means over all transfers. Delivery and destination \
    consensus, which includes the wait for a block, count once for each leg before the credit: \
    three times in 2pc, and not at all for a transfer that stays in its shard. Other is the rest \
    of the mean latency: gossip, seeing the outcome, and any stage shown as -, which was not \
    measured.";
