//! The figures that a sweep follows from value to value.

use proxima_ledger::exchange::Purpose;

use crate::report::{
    Run,
    quantities::{
        BYTES, HINTS, LATE_BYTES, MEAN, MEDIAN, Quantity, STAGES, SUSTAINED, TAIL, THROUGHPUT,
        USAGE, each,
    },
};

type Reader = dyn Fn(&Run) -> Option<f64>;

pub(super) struct Measure {
    pub name: String,
    pub of: Box<Reader>,
}

pub(super) fn all() -> Vec<Measure> {
    let named = |name: &str, of: fn(&Run) -> Option<f64>| Measure {
        name: name.to_owned(),
        of: Box::new(of),
    };
    let percent = |name, Quantity { of, .. }| Measure {
        name,
        of: Box::new(move |run| Some(of(run)? * 100.0)),
    };
    let mut measures = Vec::from([SUSTAINED, THROUGHPUT].map(|it| named(it.label, it.of)));
    measures.extend([MEDIAN, TAIL, MEAN].map(|it| named(&format!("{} (ms)", it.label), it.of)));
    measures.extend(STAGES.map(|it| named(&format!("stage: {} (mean ms)", it.label), it.of)));
    measures.extend(HINTS.map(|it| {
        percent(
            format!("hints {} (% of cross-shard transfers)", it.label),
            it,
        )
    }));
    measures.extend([
        named("crossing shards, or brokered (% of transfers)", crossing),
        named("the paper's messages, a transfer", paper_messages),
        named("wire bytes after finality, a transfer", LATE_BYTES.of),
        named("all wire bytes, a transfer", BYTES.of),
        named("consensus bytes, a block", consensus_bytes),
    ]);
    measures.extend(USAGE.map(|it| percent(format!("{} (% busy)", it.label), it)));
    measures
}

fn crossing(run: &Run) -> Option<f64> {
    Some(each(run, run.tally.counts.cross_shard + run.remarks.brokered)? * 100.0)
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
