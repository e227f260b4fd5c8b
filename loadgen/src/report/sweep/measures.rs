//! The figures that a sweep follows from value to value.

use proxima_ledger::exchange::Purpose;

use crate::report::{
    Run,
    quantities::{
        BYTES, HINTS, LATE_BYTES, MEAN, MEDIAN, Quantity, RECOVERY, STAGES, STALL, SUSTAINED, TAIL,
        THROUGHPUT, USAGE, each,
    },
};

type Reader = dyn Fn(&Run) -> Option<f64>;

pub(super) struct Measure {
    pub name: String,
    /// The name of its chart's file.
    pub key: &'static str,
    pub of: Box<Reader>,
    /// Whether a short table has it.
    pub is_headline: bool,
}

/// Those that support a recommendation come first.
pub(super) fn all() -> Vec<Measure> {
    let named = |name: &str, key, of: fn(&Run) -> Option<f64>| Measure {
        name: name.to_owned(),
        key,
        of: Box::new(of),
        is_headline: false,
    };
    let plain = |name: &str, it: Quantity| named(name, it.column, it.of);
    let timed = |it: Quantity| plain(&format!("{} (ms)", it.label), it);
    let percent = |name: String, it: Quantity| Measure {
        of: Box::new(move |run| Some((it.of)(run)? * 100.0)),
        ..plain(&name, it)
    };
    let under_faults: Quantity = Quantity {
        of: |run| (STALL.of)(run).filter(|_| !run.faults.is_empty()),
        ..STALL
    };
    let mut measures = vec![
        plain(SUSTAINED.label, SUSTAINED),
        timed(MEDIAN),
        plain(THROUGHPUT.label, THROUGHPUT),
        timed(under_faults),
        timed(RECOVERY),
    ];
    measures.iter_mut().for_each(|it| it.is_headline = true);
    measures.extend([
        timed(TAIL),
        plain("wire bytes after finality, a transfer", LATE_BYTES),
        plain("all wire bytes, a transfer", BYTES),
        timed(MEAN),
    ]);
    measures.extend(STAGES.map(|it| plain(&format!("stage: {} (mean ms)", it.label), it)));
    measures.extend(HINTS.map(|it| {
        percent(
            format!("hints {} (% of cross-shard transfers)", it.label),
            it,
        )
    }));
    measures.extend([
        named(
            "crossing shards, or brokered (% of transfers)",
            "crossing",
            crossing,
        ),
        named(
            "the paper's messages, a transfer",
            "paper_messages",
            paper_messages,
        ),
        named(
            "consensus bytes, a block",
            "consensus_bytes",
            consensus_bytes,
        ),
    ]);
    measures.extend(USAGE.map(|it| percent(format!("{} (% busy)", it.label), it)));
    measures
}

fn crossing(run: &Run) -> Option<f64> {
    Some(
        each(
            run,
            run.tally.counts.cross_shard + run.tally.remarks.brokered,
        )? * 100.0,
    )
}

fn paper_messages(run: &Run) -> Option<f64> {
    each(run, run.books.paper.messages)
}

fn consensus_bytes(run: &Run) -> Option<f64> {
    let purposes = [
        Purpose::Proposal,
        Purpose::Vote,
        Purpose::Certificate,
        Purpose::ViewChange,
        Purpose::Straggler,
        Purpose::BlockFetch,
    ];
    let blocks = run.books.blocks_by_path.values().sum::<u64>().max(1);
    Some(run.books.bytes_for(&purposes) as f64 / blocks as f64)
}
