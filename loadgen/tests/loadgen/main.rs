mod books;
mod driver;
mod mock;
mod placement;
mod report;
mod rounds;
mod stages;
mod tracker;
mod verdict;
mod workload;

use proxima_loadgen::{Extent, Plan, Source, Synthetic};

/// The default plan with this many transfers, and whatever `adjust` changes in their making.
fn plan_of(transfers: u64, adjust: impl FnOnce(&mut Synthetic)) -> Plan {
    let mut synthetic = Synthetic {
        extent: Extent::Transfers(transfers),
        ..Synthetic::default()
    };
    adjust(&mut synthetic);
    Plan {
        source: Source::Synthetic(synthetic),
        ..Plan::default()
    }
}

fn plan_of_trace(name: &str, text: &str) -> Plan {
    let trace = proxima_trace::Trace::from_reader(name, text.as_bytes()).unwrap();
    Plan {
        source: Source::Trace(trace.into()),
        ..Plan::default()
    }
}
