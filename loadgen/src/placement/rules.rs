//! The rules that give an account its shard without looking at any transfer.

use std::{collections::HashMap, fmt, path::Path, sync::Arc};

use proxima_chart::grouped;
use proxima_ledger::ShardId;
use proxima_trace::{ColumnWords, List, ListRow, Trace, account_name, read_list};

use super::{PlacementError, summary::FileSummary};

/// What decides an account's shard.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Placement {
    /// See [`shard_of_name`].
    Hash,
    /// The address's last four bytes, big-endian, modulo the shards, as in BlockEmulator.
    Suffix,
    /// Constrained label propagation, starting from `Suffix`.
    Clpa,
    Table(Arc<PlacementTable>),
}

/// A user's choice of a shard for each account.
#[derive(Debug, PartialEq, Eq)]
pub struct PlacementTable {
    file: String,
    /// Those of the accounts and of the shards.
    columns: [String; 2],
    rows: u64,
    /// By account: its shard, and the line that gives it.
    shards: HashMap<String, (u16, u64)>,
}

/// The shard on which a trace's account is replayed: SHA-256 of its name, read as an address is.
pub fn shard_of_name(name: &str, shards: u16) -> ShardId {
    let address = proxima_ledger::Address(proxima_digest::sha256(name.as_bytes()));
    proxima_ledger::shard_of(&address, shards)
}

/// `None` for a name that is no hex address.
fn shard_of_suffix(name: &str, shards: u16) -> Option<ShardId> {
    let digits = name.strip_prefix("0x")?;
    let suffix = digits.get(digits.len().saturating_sub(8)..)?;
    let is_hex = digits.bytes().all(|digit| digit.is_ascii_hexdigit());
    let number = u32::from_str_radix(suffix, 16).ok().filter(|_| is_hex)?;
    Some(ShardId((number % u32::from(shards)) as u16))
}

impl Placement {
    /// A rule by its name, or else the table in the file of that name.
    pub fn open(name: &str) -> Result<Self, PlacementError> {
        let is_named = |rule: &Self| rule.to_string().eq_ignore_ascii_case(name);
        if let Some(rule) = [Self::Hash, Self::Suffix, Self::Clpa]
            .into_iter()
            .find(is_named)
        {
            return Ok(rule);
        }
        let refuse = |cause| PlacementError::Table {
            file: name.to_owned(),
            cause,
        };
        if !Path::new(name).exists() {
            return Err(refuse("expected hash, suffix, clpa or a file".into()));
        }
        let accounts = ColumnWords {
            usual: &["account", "address"],
            vague: &["name"],
        };
        let shards = ColumnWords {
            usual: &["shard", "partition"],
            vague: &[],
        };
        let List { columns, rows, .. } = read_list(name, accounts, shards)?;
        Ok(Self::Table(Arc::new(PlacementTable {
            file: name.to_owned(),
            columns: columns.unwrap_or_else(|| ["column 1", "column 2"].map(str::to_owned)),
            rows: rows.len() as u64,
            shards: shards_in(rows).map_err(refuse)?,
        })))
    }

    /// What was read of the file, if the placement is one.
    pub(super) fn file_summary(&self, trace: &Trace) -> Option<FileSummary> {
        let Self::Table(table) = self else {
            return None;
        };
        let [account_column, shard_column] = table.columns.clone();
        Some(FileSummary {
            account_column,
            shard_column,
            rows: table.rows,
            placed_accounts: table.accounts_of(trace),
        })
    }

    /// Each account's shard before any learning, and a remark if some had to be hashed instead.
    pub(super) fn first_homes(
        &self,
        trace: &Trace,
        shards: u16,
    ) -> Result<(Vec<ShardId>, Option<String>), PlacementError> {
        if let Self::Table(table) = self {
            table.check(trace, shards)?;
        }
        let chosen = |name: &str| match self {
            Self::Hash => Some(shard_of_name(name, shards)),
            Self::Suffix | Self::Clpa => shard_of_suffix(name, shards),
            Self::Table(table) => table.shards.get(name).map(|(shard, _)| ShardId(*shard)),
        };
        let mut hashed = 0;
        let homes = trace.accounts().iter().map(|account| {
            chosen(account.name).unwrap_or_else(|| {
                hashed += 1;
                shard_of_name(account.name, shards)
            })
        });
        let homes = homes.collect();
        let why = match self {
            Self::Table(_) => "are not in the file",
            _ => "are no hex addresses",
        };
        let count = grouped(hashed);
        let note = format!("{count} accounts {why}, and were given the shard of their hash");
        Ok((homes, (hashed > 0).then_some(note)))
    }
}

impl fmt::Display for Placement {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Hash => "hash",
            Self::Suffix => "suffix",
            Self::Clpa => "clpa",
            Self::Table(table) => &table.file,
        })
    }
}

impl PlacementTable {
    /// How many of the trace's accounts the table places.
    fn accounts_of(&self, trace: &Trace) -> u64 {
        let accounts = trace.accounts().iter();
        accounts
            .filter(|account| self.shards.contains_key(account.name))
            .count() as u64
    }

    fn check(&self, trace: &Trace, shards: u16) -> Result<(), PlacementError> {
        let outside = self.shards.values().filter(|(shard, _)| *shard >= shards);
        let cause = match outside.min_by_key(|(_, line)| *line) {
            Some((shard, line)) => format!(
                "line {line}: there is no shard {shard}, since {shards} are numbered from 0"
            ),
            None if self.accounts_of(trace) > 0 => return Ok(()),
            None => format!("it names no account of the trace in {:?}", self.columns[0]),
        };
        let file = self.file.clone();
        Err(PlacementError::Table { file, cause })
    }
}

fn shards_in(rows: Vec<ListRow>) -> Result<HashMap<String, (u16, u64)>, String> {
    let mut shards = HashMap::new();
    for ListRow {
        line,
        name: account,
        number: shard,
        ..
    } in rows
    {
        let name = account_name(&account);
        let name = name.ok_or_else(|| format!("line {line}: {account:?} is no account"))?;
        if shard.is_empty() {
            return Err(format!("line {line}: {account:?} is given no shard"));
        }
        let number = shard_number(&shard);
        let number =
            number.ok_or_else(|| format!("line {line}: {shard:?} is no shard's number"))?;
        if let Some((other, first)) = shards.insert(name, (number, line))
            && other != number
        {
            return Err(format!(
                "line {line}: line {first} gave {account:?} another shard"
            ));
        }
    }
    Ok(shards)
}

/// A spreadsheet or a data frame may have made 3 into 3.0, and NumPy into 3.0e+00.
fn shard_number(cell: &str) -> Option<u16> {
    let could_be_thousands = cell.ends_with(".000") || cell.ends_with(",000");
    let number: f64 = cell.replace(',', ".").parse().ok()?;
    let shard = number as u16;
    (f64::from(shard) == number && !could_be_thousands).then_some(shard)
}
