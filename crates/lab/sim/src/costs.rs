//! What a simulated node pays for its work.

use std::{fmt, time::Duration};

use proxima_regions::{Figures, TimeUnit};
use serde::{Serialize, Serializer};

/// A cost above this is more likely a wrong unit than a machine.
const MAX_COST: Duration = Duration::from_secs(10);

macro_rules! costs {
    ($($variant:ident $name:literal $default_ns:literal $meaning:literal,)*) => {
        /// One kind of work, or of waiting.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Cost {
            $(#[doc = $meaning] $variant,)*
        }

        const ROWS: [Row; [$($name),*].len()] = [$(Row {
            cost: Cost::$variant,
            name: $name,
            default_ns: $default_ns,
            meaning: $meaning,
        }),*];
    };
}

struct Row {
    cost: Cost,
    name: &'static str,
    default_ns: u64,
    meaning: &'static str,
}

impl Row {
    fn named(name: &str) -> Option<Self> {
        ROWS.into_iter()
            .find(|row| row.name.eq_ignore_ascii_case(name))
    }
}

/// Whether what passes for a remark is a cost and its time, such as "commit takes 10 000".
fn is_run_together(text: &str) -> bool {
    let mut words = text.split(|it: char| !it.is_ascii_alphabetic() && it != '_');
    words.next().and_then(Row::named).is_some() && text.contains(|it: char| it.is_ascii_digit())
}

// The defaults are from `proxima costs` on a shared AMD EPYC without AVX-512; docs/findings.md has the
// method. They are constants so that a seed gives the same figures everywhere.
costs! {
    SignVote "sign_vote" 417_000 "making a BLS signature",
    AggregateVote "aggregate_vote" 36_300 "adding one vote to an aggregate",
    VerifyVotes "verify_votes" 1_190_000 "checking a BLS signature or aggregate",
    AddKey "add_key" 820 "adding one signer's key to such a check",
    Sign "sign" 19_300 "making an Ed25519 signature",
    Verify "verify" 41_500 "checking an Ed25519 signature alone",
    VerifyTransfer "verify_transfer" 17_800 "checking one more transfer in a batch",
    ParseTransfer "parse_transfer" 960 "reading one transfer of a request",
    PoolTransfer "pool_transfer" 600 "putting a transfer into the mempool",
    HashItem "hash_item" 280 "hashing an item of a hint or batch",
    CommitToItem "commit_to_item" 450 "one item's part of a digest and a Merkle root",
    ExecuteItem "execute_item" 1_490 "rebuilding and executing one item of a block",
    Commit "commit" 343_000 "waiting for a commit to be durable",
    StoreItem "store_item" 920 "one item's part of a commit",
    IndexItem "index_item" 3_200 "one item's part of a checkpoint",
    Frame "frame" 8_640 "sending or receiving a frame",
    FrameKilobyte "frame_kilobyte" 800 "sending or receiving 1000 bytes more",
    Link "link" 47_200 "the latency of a link with no delay added",
    Timer "timer" 1_070_000 "how late a timer fires",
    Request "request" 320_000 "one way between a client and a validator through the gateway",
}

/// A time for each [`Cost`]. It displays as the CSV file that [`Costs::from_rows`] reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Costs {
    ns: [u64; ROWS.len()],
}

impl Default for Costs {
    fn default() -> Self {
        Self {
            ns: ROWS.map(|row| row.default_ns),
        }
    }
}

impl Costs {
    /// Nothing takes any time.
    pub const FREE: Self = Self {
        ns: [0; ROWS.len()],
    };

    /// Reads rows of a line number, a cost's name and its time. A title or a footnote has no time.
    /// `heading` is the header's name for the times, which are in microseconds in a table that has
    /// no header. A cost that has no row keeps its default.
    pub fn from_rows(
        heading: Option<&str>,
        rows: impl IntoIterator<Item = (u64, String, String)>,
    ) -> Result<Self, String> {
        let (mut given, mut remarks) = (Vec::new(), Vec::new());
        for (line, name, cell) in rows {
            match Row::named(&name) {
                Some(row) => given.push((line, row, cell)),
                None if cell.is_empty() && is_run_together(&name) => {
                    return Err(format!(
                        "line {line}: {name:?} is one field; separate its fields as in the other rows"
                    ));
                }
                None if cell.is_empty() => remarks.push((line, name)),
                None => {
                    let names = ROWS.map(|row| row.name).join(", ");
                    return Err(format!("line {line}: {name:?} is not among {names}"));
                }
            }
        }
        let figures = Figures::among(
            given.iter().map(|(line, _, cell)| (*line, cell.as_str())),
            remarks.iter().map(|(line, text)| (*line, text.as_str())),
            TimeUnit::MICROSECONDS,
        );
        let unit = heading.and_then(TimeUnit::mentioned_in);
        let mut costs = Self::default();
        let mut seen = Vec::new();
        for (line, row, cell) in &given {
            if seen.contains(&row.cost) {
                return Err(format!("line {line}: {} has a row already", row.name));
            }
            seen.push(row.cost);
            if let (Some(heading), None) = (heading, unit)
                && cell.ends_with(|it: char| it.is_ascii_digit() || it == '.')
            {
                return Err(format!(
                    "line {line}: {cell:?} has no unit, nor has its column {heading:?}; name the column microseconds, or write the unit after each time, as in 10ms"
                ));
            }
            let time = figures.read(cell, unit, MAX_COST);
            let time = time.map_err(|cause| format!("line {line}: {cause}"))?;
            costs.ns[row.cost as usize] = time.as_nanos() as u64;
        }
        if seen.is_empty() {
            return Err("it names no cost; `proxima costs` writes such a table".into());
        }
        Ok(costs)
    }

    /// The name and the microseconds of each cost that differs from its default.
    pub fn changes(&self) -> Vec<(&'static str, f64)> {
        let changed = ROWS
            .iter()
            .filter(|row| self.ns(row.cost, 1) != row.default_ns);
        changed
            .map(|row| (row.name, self.microseconds(row.cost)))
            .collect()
    }

    pub fn get(&self, cost: Cost) -> Duration {
        Duration::from_nanos(self.ns(cost, 1))
    }

    pub fn set(&mut self, cost: Cost, time: Duration) {
        // In whole hundredths of a microsecond, so that no figure is written with three decimals,
        // which some locales would read as thousands.
        let ns = time.min(MAX_COST).as_nanos() as u64;
        self.ns[cost as usize] = (ns + 5) / 10 * 10;
    }

    /// The nanoseconds that `count` of them take.
    pub fn ns(&self, cost: Cost, count: usize) -> u64 {
        self.ns[cost as usize].saturating_mul(count as u64)
    }

    fn microseconds(&self, cost: Cost) -> f64 {
        self.ns(cost, 1) as f64 / 1e3
    }
}

impl fmt::Display for Costs {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(formatter, "cost,microseconds,meaning")?;
        ROWS.iter().try_for_each(|row| {
            let microseconds = self.microseconds(row.cost);
            writeln!(formatter, "{},{microseconds},{}", row.name, row.meaning)
        })
    }
}

/// Microseconds by name.
impl Serialize for Costs {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_map(
            ROWS.iter()
                .map(|row| (row.name, self.microseconds(row.cost))),
        )
    }
}
