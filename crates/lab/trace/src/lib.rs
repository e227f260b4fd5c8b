//! Reads transfer traces as people have them.
//!
//! [`Trace::open`] reads and checks the whole input once, and keeps each transfer as a few bytes in
//! an unlinked temporary file. Every replay streams that file, so pipes can be replayed, replays
//! cannot differ from one another, and memory holds nothing but the accounts.
//!
//! ```
//! use proxima_trace::Trace;
//!
//! let text = "from,to,amount\nalice,bob,1.5\nbob,carol,2\n";
//! let trace = Trace::from_reader("example", text.as_bytes())?;
//! assert_eq!(trace.summary().total_value, "3.5");
//! let amounts = trace.transfers().map(|row| row.map(|row| row.amount));
//! assert_eq!(amounts.collect::<Result<Vec<_>, _>>()?, [15, 20]);
//! # Ok::<(), proxima_trace::TraceError>(())
//! ```

mod accounts;
mod amount;
mod calls;
mod cell;
mod columns;
mod convention;
mod decimal;
mod delimited;
mod error;
mod exports;
mod input;
mod json;
mod options;
mod plain;
mod positions;
mod record;
mod scan;
mod small_table;
mod spool;
mod summary;
mod table;
mod transfer_table;

use std::io::{self, Read};
use std::path::Path;

pub use accounts::{Account, AccountId, Accounts, MAX_NAME_BYTES, account_name};
pub use decimal::MAX_SCALED_TOTAL;
pub use error::TraceError;
pub use input::MAX_ROW_BYTES;
pub use options::{ColumnChoice, ReadOptions};
pub use small_table::{ColumnWords, List, ListRow, read_list, read_matrix};
pub use summary::{Columns, Scaling, SkipReasons, Summary};

use decimal::Scale;
use scan::Scanned;
use spool::SpoolReader;

/// One transfer to replay. The amount may be zero, and the two accounts may be the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Row {
    pub from: AccountId,
    pub to: AccountId,
    /// The value after scaling.
    pub amount: u64,
}

/// A trace that has been read to its end and found sound. It has at least one transfer.
#[derive(Debug)]
pub struct Trace(Scanned);

impl Trace {
    /// Reads the file or pipe at `source`, or standard input if it is `-`.
    pub fn open(source: impl AsRef<Path>, options: ReadOptions) -> Result<Self, TraceError> {
        let path = source.as_ref();
        if path == Path::new("-") {
            return Self::from_reader_with("standard input", io::stdin().lock(), options);
        }
        let name = path.to_string_lossy();
        let file = input::open_file(path).map_err(|problem| problem.in_source(&name))?;
        Self::from_reader_with(&name, file, options)
    }

    /// Reads a trace from any stream; `name` stands for it in the summary and in errors.
    pub fn from_reader(name: &str, reader: impl Read) -> Result<Self, TraceError> {
        Self::from_reader_with(name, reader, ReadOptions::default())
    }

    /// As [`Trace::from_reader`], with options.
    pub fn from_reader_with(
        name: &str,
        mut reader: impl Read,
        options: ReadOptions,
    ) -> Result<Self, TraceError> {
        let scanned = scan::scan(name, &mut reader, &options);
        scanned.map(Self).map_err(|problem| problem.in_source(name))
    }

    pub fn summary(&self) -> &Summary {
        &self.0.summary
    }

    pub fn accounts(&self) -> &Accounts {
        &self.0.accounts
    }

    /// Starts a fresh pass over the transfers, in the order of the file. Passes are independent of
    /// each other and may outlive the trace.
    pub fn transfers(&self) -> Transfers {
        Transfers {
            source: self.0.summary.source.clone(),
            reader: self.0.spool.reader(),
            scale: self.0.scale.clone(),
        }
    }
}

/// A pass over a trace. It fails only if the temporary file does, and ends after a failure.
#[derive(Debug)]
pub struct Transfers {
    source: String,
    reader: SpoolReader,
    scale: Scale,
}

impl Iterator for Transfers {
    type Item = Result<Row, TraceError>;

    fn next(&mut self) -> Option<Self::Item> {
        let row = self.reader.next()?.map(|entry| Row {
            from: entry.from,
            to: entry.to,
            amount: self.scale.apply(&entry.value),
        });
        Some(row.map_err(|problem| problem.in_source(&self.source)))
    }
}
