//! The parsed transfers, in an unlinked temporary file.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use num_bigint::BigUint;

use crate::accounts::AccountId;
use crate::decimal::Decimal;
use crate::error::Problem;

const BUFFER_BYTES: usize = 64 << 10;

/// A transfer with its value as the trace gave it.
pub(crate) struct Entry {
    pub from: AccountId,
    pub to: AccountId,
    pub value: Decimal,
}

pub(crate) struct SpoolWriter {
    file: BufWriter<File>,
    entries: u64,
}

impl SpoolWriter {
    pub fn new() -> Result<Self, Problem> {
        let file = tempfile::tempfile().map_err(failed)?;
        Ok(Self {
            file: BufWriter::with_capacity(BUFFER_BYTES, file),
            entries: 0,
        })
    }

    pub fn push(&mut self, entry: &Entry) -> Result<(), Problem> {
        let digits = entry.value.digits.to_bytes_le();
        let length = u8::try_from(digits.len()).expect("a value has at most 156 decimal digits");
        let (from, to) = (entry.from.0.to_le_bytes(), entry.to.0.to_le_bytes());
        for part in [&from[..], &to, &[entry.value.places, length], &digits] {
            self.file.write_all(part).map_err(failed)?;
        }
        self.entries += 1;
        Ok(())
    }

    pub fn finish(self) -> Result<Spool, Problem> {
        let file = self.file.into_inner();
        Ok(Spool {
            file: Arc::new(file.map_err(|error| failed(error.into_error()))?),
            entries: self.entries,
        })
    }
}

#[derive(Debug)]
pub(crate) struct Spool {
    file: Arc<File>,
    entries: u64,
}

impl Spool {
    pub fn reader(&self) -> SpoolReader {
        let cursor = Cursor {
            file: Arc::clone(&self.file),
            offset: 0,
        };
        SpoolReader {
            bytes: BufReader::with_capacity(BUFFER_BYTES, cursor),
            remaining: self.entries,
        }
    }
}

/// Keeps its own offset, since the file's is shared by all passes.
#[derive(Debug)]
struct Cursor {
    file: Arc<File>,
    offset: u64,
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read_at(buffer, self.offset)?;
        self.offset += count as u64;
        Ok(count)
    }
}

#[derive(Debug)]
pub(crate) struct SpoolReader {
    bytes: BufReader<Cursor>,
    remaining: u64,
}

impl SpoolReader {
    fn array<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let mut array = [0; N];
        self.bytes.read_exact(&mut array)?;
        Ok(array)
    }

    fn entry(&mut self) -> io::Result<Entry> {
        let from = AccountId(u32::from_le_bytes(self.array()?));
        let to = AccountId(u32::from_le_bytes(self.array()?));
        let [places, length] = self.array()?;
        let digits = &mut [0; u8::MAX as usize][..length.into()];
        self.bytes.read_exact(digits)?;
        let digits = BigUint::from_bytes_le(digits);
        let value = Decimal { digits, places };
        Ok(Entry { from, to, value })
    }
}

impl Iterator for SpoolReader {
    type Item = Result<Entry, Problem>;

    fn next(&mut self) -> Option<Self::Item> {
        self.remaining = self.remaining.checked_sub(1)?;
        let entry = self.entry().inspect_err(|_| self.remaining = 0);
        Some(entry.map_err(failed))
    }
}

fn failed(error: io::Error) -> Problem {
    let folder = std::env::temp_dir();
    Problem::new(
        format!("a temporary file in {} failed ({error})", folder.display()),
        "set TMPDIR to a writable folder with about 20 bytes free for each row",
    )
}
