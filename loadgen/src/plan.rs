//! What a load is to do. Every choice that a flag sets has `FromStr` and `Display`.

use std::{fmt, str::FromStr, sync::Arc, time::Duration};

use proxima_client::api::limits::MAX_TRANSFERS_PER_REQUEST;
use proxima_ledger::Mode;
use proxima_trace::Trace;

use crate::{Fault, Fraction, NetworkSize, PlanError, Requirement};

const MAX_ACCOUNTS: u32 = 1_000_000;
const MAX_DEFAULT_ACCOUNTS: u64 = 10_000;
const MAX_WINDOW: usize = 1_000_000;
const MAX_DURATION: Duration = Duration::from_secs(30 * 24 * 3600);
const RATES_PER_SECOND: std::ops::RangeInclusive<f64> = 0.001..=1e9;
/// Enough for each shard to fill a block while earlier ones are still crossing.
const SATURATING_WINDOW_PER_SHARD: usize = 10_000;
/// At a fixed rate the window is there only to bound memory.
const FIXED_RATE_WINDOW: usize = 100_000;
/// Of transfers, and of blocks, in one run. The transfers take about 200 MB.
pub(crate) const MAX_RECORDS: usize = 2_000_000;
/// A shorter run holds too few blocks for its timing to be more than chance.
pub(crate) const LEAST_SECONDS: f64 = 2.0;
/// How long a trial of a search lasts unless the plan has a duration. A backlog shows in that time.
pub(crate) const PROBE_DURATION: Duration = Duration::from_secs(5);

/// One load: the same transfers, sent once in each mode.
#[derive(Clone, Debug)]
pub struct Plan {
    /// Run one after another, in this order.
    pub modes: Vec<Mode>,
    pub source: Source,
    pub rate: Rate,
    /// The share of cross-shard transfers whose early hint is sent.
    pub propagation: Fraction,
    pub seed: u64,
    /// How long to go on with no progress before giving up.
    pub patience: Duration,
    /// The most transfers that may be unsettled at once. The default suits the rate.
    pub window: Option<usize>,
    /// Each mode runs once in each round.
    pub rounds: u32,
    /// Whether each run is a search for the highest rate that is sustained.
    pub finds_rate: bool,
    /// What each run must achieve. A rate is sustained only if those on latency hold at it.
    pub requirements: Vec<Requirement>,
    /// They strike in every run.
    pub faults: Vec<Fault>,
    /// Whether a run keeps a row for each transfer and each block.
    pub keeps_records: bool,
}

impl Default for Plan {
    fn default() -> Self {
        Self {
            modes: Mode::ALL.to_vec(),
            source: Source::Synthetic(Synthetic::default()),
            rate: Rate::PerSecond(1_000.0),
            propagation: Fraction::percent(95),
            seed: 1,
            patience: Duration::from_secs(30),
            window: None,
            rounds: 1,
            finds_rate: false,
            requirements: Vec::new(),
            faults: Vec::new(),
            keeps_records: false,
        }
    }
}

/// Where the transfers come from.
#[derive(Clone, Debug)]
pub enum Source {
    Synthetic(Synthetic),
    /// A trace sets its own count, accounts and cross-shard share.
    Trace(Arc<Trace>),
}

/// Transfers drawn from the seed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Synthetic {
    pub extent: Extent,
    /// Taken as zero on a network of one shard.
    pub cross_shard: Fraction,
    pub pattern: Pattern,
    pub popularity: Popularity,
    /// Accounts for each mode. The default is one for every ten transfers, up to 10,000.
    pub accounts: Option<u32>,
}

impl Default for Synthetic {
    fn default() -> Self {
        Self {
            extent: Extent::Transfers(5_000),
            cross_shard: Fraction::ONE,
            pattern: Pattern::Ring,
            popularity: Popularity::Uniform,
            accounts: None,
        }
    }
}

impl Synthetic {
    pub(crate) fn cross_shard_on(&self, shards: u16) -> Fraction {
        match shards {
            1 => Fraction::ZERO,
            _ => self.cross_shard,
        }
    }
}

/// When each mode's run ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    Transfers(u64),
    Duration(Duration),
}

/// When transfers are due.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rate {
    /// Evenly spaced, whatever the network does.
    PerSecond(f64),
    /// Whenever the window of unsettled transfers has room.
    Max,
    /// All at the start, in a single request.
    Burst,
}

impl Rate {
    pub(crate) fn per_second(self) -> Option<f64> {
        match self {
            Rate::PerSecond(rate) => Some(rate),
            Rate::Max | Rate::Burst => None,
        }
    }

    /// The moment from which a transfer's latency is measured.
    pub(crate) fn scheduled_time(self) -> &'static str {
        match self {
            Rate::PerSecond(_) => "its place in the even schedule",
            Rate::Max => "the moment the window had room for it",
            Rate::Burst => "the start of the run",
        }
    }
}

/// Which shards pay which.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
#[strum(parse_err_ty = Unknown, parse_err_fn = unknown_pattern)]
pub enum Pattern {
    /// Each shard pays its two neighbours.
    Ring,
    /// Each shard pays every other.
    #[strum(to_string = "any-to-any", serialize = "any")]
    AnyToAny,
    /// Shard 0 pays shard 1.
    OneWay,
    /// Every other shard pays shard 0.
    HotShard,
}

type Unknown = &'static str;

fn unknown_pattern(_: &str) -> Unknown {
    "expected ring, any-to-any, one-way or hot-shard"
}

/// How senders and recipients are chosen within a shard.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Popularity {
    Uniform,
    /// The k-th account is chosen in proportion to 1 / k^exponent.
    Zipf {
        exponent: f64,
    },
}

impl Plan {
    /// The paper's cross-shard workload: 1,000 transfers from shard 0 to shard 1. They go in one
    /// request, and so in one block and one batch.
    #[must_use]
    pub fn in_the_papers_batch(self) -> Self {
        let synthetic = Synthetic {
            extent: Extent::Transfers(1_000),
            pattern: Pattern::OneWay,
            ..Synthetic::default()
        };
        Self {
            source: Source::Synthetic(synthetic),
            rate: Rate::Burst,
            patience: Duration::from_secs(180),
            ..self
        }
    }

    /// Refuses a plan that cannot run on a network of `shards` shards.
    pub fn check(&self, shards: u16) -> Result<(), PlanError> {
        if self.modes.is_empty() {
            return Err(PlanError::NoMode);
        }
        if self.count() == Some(0) {
            return Err(PlanError::NoTransfers);
        }
        let mut times = self.duration().into_iter().chain([self.patience]);
        if times.any(|time| time.is_zero() || time > MAX_DURATION) {
            return Err(PlanError::Time);
        }
        if !(1..=MAX_WINDOW).contains(&self.window.unwrap_or(1)) {
            return Err(PlanError::Window { most: MAX_WINDOW });
        }
        let most = MAX_TRANSFERS_PER_REQUEST;
        match self.rate {
            Rate::PerSecond(rate) if !RATES_PER_SECOND.contains(&rate) => {
                return Err(PlanError::Rate(rate));
            }
            Rate::Burst if self.count().is_none_or(|count| count > most as u64) => {
                return Err(PlanError::Burst { most });
            }
            _ => {}
        }
        if self.keeps_records && self.count() > Some(MAX_RECORDS as u64) {
            return Err(PlanError::Records { most: MAX_RECORDS });
        }
        (self.requirements.iter()).try_for_each(|it| it.check_measurable(self, shards))?;
        let Source::Synthetic(synthetic) = &self.source else {
            return Ok(());
        };
        let (least, most) = (least_accounts(shards), MAX_ACCOUNTS);
        if !(least..=most).contains(&synthetic.accounts.unwrap_or(least)) {
            return Err(PlanError::Accounts { least, most });
        }
        match synthetic.popularity {
            Popularity::Zipf { exponent } if !(0.0..=10.0).contains(&exponent) => {
                Err(PlanError::Zipf(exponent))
            }
            _ => Ok(()),
        }
    }

    /// Refuses a fault that could not strike.
    pub fn check_faults(&self, size: NetworkSize) -> Result<(), PlanError> {
        let scheduled = self.count().zip(self.rate.per_second());
        let seconds = (scheduled.map(|(count, rate)| count as f64 / rate))
            .or(self.duration().map(|it| it.as_secs_f64()));
        let cause_against = |fault: &Fault| match seconds {
            _ if self.finds_rate => Some("a search for a rate needs a healthy network".to_owned()),
            Some(seconds) if seconds <= fault.start.as_secs_f64() => Some(format!(
                "each run sends for only {seconds} s; give it a longer --duration"
            )),
            _ => fault.absence_in(size),
        };
        let refused = (self.faults.iter()).find_map(|it| Some((*it, cause_against(it)?)));
        refused.map_or(Ok(()), |(fault, cause)| {
            Err(PlanError::Fault { fault, cause })
        })
    }

    /// The transfers that each mode schedules, unless that depends on the network's speed.
    pub fn count(&self) -> Option<u64> {
        match &self.source {
            Source::Trace(trace) => Some(trace.summary().replayed),
            Source::Synthetic(synthetic) => match (synthetic.extent, self.rate) {
                (Extent::Transfers(count), _) => Some(count),
                (Extent::Duration(duration), Rate::PerSecond(rate)) => {
                    Some(((rate * duration.as_secs_f64()).round() as u64).max(1))
                }
                (Extent::Duration(_), Rate::Max | Rate::Burst) => None,
            },
        }
    }

    pub fn duration(&self) -> Option<Duration> {
        match self.source {
            Source::Synthetic(Synthetic {
                extent: Extent::Duration(duration),
                ..
            }) => Some(duration),
            _ => None,
        }
    }

    pub(crate) fn window_on(&self, shards: u16) -> usize {
        match (self.rate, self.window) {
            (Rate::Burst, _) => MAX_TRANSFERS_PER_REQUEST,
            (_, Some(window)) => window,
            (Rate::Max, None) => {
                (SATURATING_WINDOW_PER_SHARD * usize::from(shards)).min(FIXED_RATE_WINDOW)
            }
            (Rate::PerSecond(_), None) => FIXED_RATE_WINDOW,
        }
    }

    pub(crate) fn default_accounts(&self, shards: u16) -> u32 {
        let count = self.count().filter(|_| !self.finds_rate);
        let suited = (count.unwrap_or(u64::MAX) / 10).min(MAX_DEFAULT_ACCOUNTS);
        (suited as u32).max(least_accounts(shards))
    }
}

/// Two in each shard, so that a transfer within a shard has someone else to pay.
fn least_accounts(shards: u16) -> u32 {
    2 * u32::from(shards)
}

impl FromStr for Rate {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.to_ascii_lowercase().as_str() {
            "max" => Ok(Rate::Max),
            "burst" => Ok(Rate::Burst),
            number => match number.parse() {
                Ok(rate) if RATES_PER_SECOND.contains(&rate) => Ok(Rate::PerSecond(rate)),
                _ => Err("expected transfers a second (0.001 to 1e9), max or burst"),
            },
        }
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Rate::PerSecond(rate) => rate.fmt(formatter),
            Rate::Max => formatter.pad("max"),
            Rate::Burst => formatter.pad("burst"),
        }
    }
}

impl FromStr for Popularity {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.to_ascii_lowercase().as_str() {
            "uniform" => Ok(Popularity::Uniform),
            "zipf" => Ok(Popularity::Zipf { exponent: 1.0 }),
            other => (other.strip_prefix("zipf:"))
                .and_then(|exponent| exponent.parse().ok())
                .map(|exponent| Popularity::Zipf { exponent })
                .ok_or("expected uniform, zipf, or zipf:EXPONENT such as zipf:0.8"),
        }
    }
}

impl fmt::Display for Popularity {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Popularity::Uniform => formatter.pad("uniform"),
            Popularity::Zipf { exponent } => write!(formatter, "zipf:{exponent}"),
        }
    }
}
