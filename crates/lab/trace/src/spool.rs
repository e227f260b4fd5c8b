//! The parsed transfers, in an unlinked temporary file.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use num_bigint::BigUint;

use crate::accounts::AccountId;
use crate::amount::{Mark, Number};
use crate::decimal::{Decimal, power_of_ten};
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

    pub fn push(&mut self, from: AccountId, to: AccountId, number: &Number) -> Result<(), Problem> {
        let digits = number.value.digits.to_bytes_le();
        let length = u8::try_from(digits.len()).expect("a value has at most 156 decimal digits");
        let (from, to) = (from.0.to_le_bytes(), to.0.to_le_bytes());
        let doubtful = number.doubtful_mark().map_or(0, |mark| mark as u8);
        for part in [
            &from[..],
            &to,
            &[doubtful, number.value.places, length],
            &digits,
        ] {
            self.file.write_all(part).map_err(failed)?;
        }
        self.entries += 1;
        Ok(())
    }

    /// Doubtful numbers written with `thousands_mark` will be read back as whole numbers.
    pub fn finish(self, thousands_mark: Mark) -> Result<Spool, Problem> {
        let file = self.file.into_inner();
        Ok(Spool {
            file: Arc::new(file.map_err(|error| failed(error.into_error()))?),
            entries: self.entries,
            thousands_mark,
        })
    }
}

#[derive(Debug)]
pub(crate) struct Spool {
    file: Arc<File>,
    entries: u64,
    thousands_mark: Mark,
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
            thousands_mark: self.thousands_mark,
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
    thousands_mark: Mark,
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
        let [doubtful, mut places, length] = self.array()?;
        let digits = &mut [0; u8::MAX as usize][..length.into()];
        self.bytes.read_exact(digits)?;
        let mut digits = BigUint::from_bytes_le(digits);
        if doubtful == self.thousands_mark as u8 {
            digits *= power_of_ten((3 - places).into());
            places = 0;
        }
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
