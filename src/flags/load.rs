//! The flags that shape a load.

use std::{
    path::{Path, PathBuf},
    str::FromStr,
    sync::Arc,
    time::Duration,
};

use anyhow::Result;
use clap::{Args, value_parser};
use proxima_ledger::Mode;
use proxima_loadgen::{
    Detail, Extent, Fraction, Pattern, Plan, Popularity, Rate, Requirement, Source, Synthetic,
    placement::Placing, workload::Workload,
};
use proxima_trace::{ReadOptions, Trace};

use super::{TraceFlags, values};
use crate::{exit::Usage, output::note_once};

const MAX_ROUNDS: i64 = 100;

#[derive(Args)]
#[command(next_help_heading = "Load", allow_negative_numbers = true)]
pub struct LoadFlags {
    /// 2pc, receipt, digest, several with commas between, or all
    #[arg(long, default_value = "all", value_parser = modes)]
    mode: Modes,
    /// Transfers in each mode [default: 5000]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..), conflicts_with = "duration")]
    transfers: Option<u64>,
    /// How long to send in each mode, such as 30s, in place of a count
    #[arg(long, value_name = "TIME", value_parser = values::duration, conflicts_with = "transfers")]
    duration: Option<Duration>,
    /// Transfers a second; max for as fast as they settle; burst for all in one request; find to
    /// search for the highest that is sustained
    #[arg(long, value_name = "N|max|find", default_value = "1000")]
    rate: Pace,
    /// The share of transfers that cross shards
    #[arg(long, value_name = "FRACTION", default_value_t = Synthetic::default().cross_shard)]
    cross_shard: Fraction,
    /// The share of cross-shard transfers whose early hint is sent
    #[arg(long, value_name = "FRACTION", default_value_t = Plan::default().propagation)]
    propagation: Fraction,
    /// Which shards pay which: ring, any-to-any, one-way or hot-shard
    #[arg(long, value_name = "PATTERN", default_value_t = Synthetic::default().pattern)]
    workload: Pattern,
    /// How accounts are chosen: uniform, zipf or zipf:EXPONENT
    #[arg(long, value_name = "LAW", default_value_t = Synthetic::default().popularity)]
    popularity: Popularity,
    /// Accounts in each mode [default: one for every ten transfers, up to 10000]
    #[arg(long, value_name = "N")]
    accounts: Option<u32>,
    /// Replay this trace (- for standard input), which sets the count, accounts and cross-shard
    /// share
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// The same seed gives the same transfers
    #[arg(long, value_name = "N", default_value_t = Plan::default().seed)]
    seed: u64,
    /// The most transfers that may be unsettled at once [default: suits the rate]
    #[arg(long, value_name = "N")]
    window: Option<usize>,
    /// Give up after this long without progress [default: 30s]
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    patience: Option<Duration>,
    /// Run each mode N times, in rotating order, and give intervals
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..=MAX_ROUNDS))]
    repeat: u32,
    /// Fail unless every run keeps these bounds, such as 'p99<1s,settled_per_second>500'
    #[arg(long, value_name = "BOUNDS", value_delimiter = ',')]
    require: Vec<Requirement>,
    /// Where the report goes; an earlier one there moves into a folder [default: proxima-report]
    #[arg(long, value_name = "DIR", help_heading = "Output")]
    pub out: Option<PathBuf>,
    /// Also write transfers.csv and blocks.csv, with a row for each
    #[arg(long, help_heading = "Output")]
    records: bool,
    /// Print every figure and note, as the page has them
    #[arg(long, help_heading = "Output")]
    verbose: bool,
    #[command(flatten)]
    rows: TraceFlags,
}

/// A rate, or a search for one.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Pace {
    At(Rate),
    Find,
}

impl FromStr for Pace {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.eq_ignore_ascii_case("find") {
            Ok(Self::Find)
        } else {
            (text.parse().map(Self::At))
                .map_err(|_| "expected transfers a second (0.001 to 1e9), max, burst or find")
        }
    }
}

/// A load as its flags give it, for any number of shards.
#[derive(Clone)]
pub struct Load {
    pub plan: Plan,
    pub placing: Placing,
    /// `None` without a trace.
    pub trace_options: Option<ReadOptions>,
}

impl Load {
    pub fn workload(&self, shards: u16) -> Result<Workload> {
        Ok(Workload::placed(&self.plan, shards, &self.placing)?)
    }
}

/// The traces that have been read. A sweep's points share them, and a pipe can be read only once.
#[derive(Default)]
pub struct OpenTraces(Vec<(PathBuf, ReadOptions, Arc<Trace>)>);

impl OpenTraces {
    fn open(&mut self, file: &Path, options: ReadOptions) -> Result<Arc<Trace>> {
        if let Some((.., trace)) = self.0.iter().find(|it| it.0 == file && it.1 == options) {
            return Ok(trace.clone());
        }
        let trace = Arc::new(Trace::open(file, options.clone())?);
        self.0.push((file.to_owned(), options, trace.clone()));
        Ok(trace)
    }
}

#[derive(Clone)]
struct Modes(Vec<Mode>);

fn modes(text: &str) -> Result<Modes, &'static str> {
    if text.eq_ignore_ascii_case("all") {
        return Ok(Modes(Mode::ALL.to_vec()));
    }
    let mut modes = Vec::new();
    for name in text.split(',') {
        let mode = name
            .trim()
            .parse()
            .map_err(|_| "expected 2pc, receipt, digest or all")?;
        if modes.contains(&mode) {
            return Err("expected each mode at most once");
        }
        modes.push(mode);
    }
    Ok(Modes(modes))
}

impl LoadFlags {
    pub fn detail(&self) -> Detail {
        if self.verbose {
            Detail::Full
        } else {
            Detail::Short
        }
    }

    /// Reads the whole trace, if there is one.
    pub fn load(&self, traces: &mut OpenTraces) -> Result<Load> {
        let extent =
            (self.transfers.map(Extent::Transfers)).or(self.duration.map(Extent::Duration));
        let synthetic = Synthetic {
            extent: extent.unwrap_or(Synthetic::default().extent),
            cross_shard: self.cross_shard,
            pattern: self.workload,
            popularity: self.popularity,
            accounts: self.accounts,
        };
        let source = match &self.trace {
            Some(file) => Source::Trace(traces.open(file, self.rows.options())?),
            None if self.rows.chooses_rows() => {
                return Err(
                    Usage::new("--columns, --plain-only and --unit-amounts need --trace").into(),
                );
            }
            None => Source::Synthetic(synthetic),
        };
        if self.trace.is_some() && (extent.is_some() || synthetic != Synthetic::default()) {
            note_once(
                "warning: a trace sets its own count, accounts and cross-shard share, so the flags for those are ignored",
            );
        }
        let (rate, finds_rate) = match self.rate {
            Pace::At(rate) => (rate, false),
            Pace::Find => (Rate::Max, true),
        };
        let plan = Plan {
            modes: self.mode.0.clone(),
            rate,
            finds_rate,
            keeps_records: self.records,
            source,
            propagation: self.propagation,
            seed: self.seed,
            patience: self.patience.unwrap_or(Plan::default().patience),
            window: self.window,
            rounds: self.repeat,
            requirements: self.require.clone(),
            faults: Vec::new(),
        };
        Ok(Load {
            plan,
            placing: self.rows.placing(),
            trace_options: self.trace.as_ref().map(|_| self.rows.options()),
        })
    }
}
