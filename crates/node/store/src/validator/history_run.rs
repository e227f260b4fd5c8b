//! The stored form of a checkpoint's history: its outcomes in order of account, cut into rows.
//!
//! History is the largest thing that a store writes after the blocks, and a database's time goes with
//! the bytes. So a row names each account once, and keeps small numbers short.

use std::{
    io::{self, Read, Write},
    mem,
};

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_ledger::{Address, Height, Mode, Outcome, Status, Transfer};

use super::history::{HistoryCursor, Record};
use crate::{
    StoreError,
    sql::{Row, Value},
};

/// With its key, such a row just fits a Postgres page.
const ROW_BYTES: usize = 8_000;

/// An outcome under one of its parties.
pub(super) type Filed<'a> = (Address, HistoryCursor, &'a Outcome);

#[derive(BorshSerialize, BorshDeserialize)]
struct Entry {
    /// `None` if it is that of the entry before, in the same row.
    party: Option<Address>,
    is_recipient: bool,
    other_party: Address,
    blocks_into_run: Varint,
    position: Varint,
    status: Status,
    amount: Varint,
    nonce: Varint,
    mode: Mode,
    existing_only: bool,
}

impl Entry {
    fn new(run: Height, (party, at, outcome): &Filed, names_party: bool) -> Self {
        let transfer = outcome.transfer;
        let is_recipient = *party != transfer.from;
        Self {
            party: names_party.then_some(*party),
            is_recipient,
            other_party: if is_recipient {
                transfer.from
            } else {
                transfer.to
            },
            blocks_into_run: Varint(at.height.0 - run.0),
            position: Varint(at.position.into()),
            status: outcome.status,
            amount: Varint(transfer.amount),
            nonce: Varint(transfer.nonce),
            mode: transfer.mode,
            existing_only: transfer.existing_only,
        }
    }

    fn record(&self, run: Height, party: Address) -> Option<Record> {
        let (from, to) = if self.is_recipient {
            (self.other_party, party)
        } else {
            (party, self.other_party)
        };
        Some(Record {
            at: HistoryCursor {
                height: Height(run.0.checked_add(self.blocks_into_run.0)?),
                position: self.position.0.try_into().ok()?,
            },
            status: self.status,
            transfer: Transfer {
                from,
                to,
                amount: self.amount.0,
                nonce: self.nonce.0,
                mode: self.mode,
                existing_only: self.existing_only,
            },
        })
    }
}

/// The value of each row of the run that starts at height `run`, with its first entry.
pub(super) fn rows<'a>(run: Height, sorted: &[Filed<'a>]) -> Vec<(Filed<'a>, Value)> {
    let (mut rows, mut entries, mut bytes) = (Vec::new(), Vec::new(), 0);
    for (index, filed) in sorted.iter().enumerate() {
        let names_party = entries.is_empty() || sorted[index - 1].0 != filed.0;
        let entry = Entry::new(run, filed, names_party);
        bytes += borsh::object_length(&entry).unwrap_or(ROW_BYTES);
        entries.push(entry);
        if bytes + size_of::<Entry>() > ROW_BYTES || index + 1 == sorted.len() {
            let first = sorted[index + 1 - entries.len()];
            rows.push((first, Value::sealed(&mem::take(&mut entries))));
            bytes = 0;
        }
    }
    rows
}

/// A row's records, oldest first, each with the account that it is filed under.
pub(super) fn read(run: Height, row: &Row) -> Result<Vec<(Address, Record)>, StoreError> {
    let mut party = None;
    let entries: Vec<Entry> = row.open(0, "an account's history")?;
    let records = entries.iter().map(|entry| {
        party = entry.party.or(party);
        Some((party?, entry.record(run, party?)?))
    });
    (records.collect::<Option<_>>())
        .ok_or_else(|| StoreError::Corrupt("an account's history has an impossible entry".into()))
}

/// LEB128: seven bits a byte, lowest first, with the top bit set on all but the last.
struct Varint(u64);

impl BorshSerialize for Varint {
    fn serialize<W: Write>(&self, writer: &mut W) -> io::Result<()> {
        let mut rest = self.0;
        while rest >= 0x80 {
            writer.write_all(&[rest as u8 | 0x80])?;
            rest >>= 7;
        }
        writer.write_all(&[rest as u8])
    }
}

impl BorshDeserialize for Varint {
    fn deserialize_reader<R: Read>(reader: &mut R) -> io::Result<Self> {
        let mut value = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = u8::deserialize_reader(reader)?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(Self(value));
            }
        }
        Err(io::Error::other("a number is too long"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_of_any_length_is_read_back() {
        assert_eq!(borsh::to_vec(&Varint(300)).unwrap(), [0xac, 0x02]);
        for number in (0..64)
            .flat_map(|bits| [1 << bits, u64::MAX >> bits])
            .chain([0])
        {
            let bytes = borsh::to_vec(&Varint(number)).unwrap();
            assert_eq!(borsh::from_slice::<Varint>(&bytes).unwrap().0, number);
        }
        assert!(borsh::from_slice::<Varint>(&[0x80; 11]).is_err());
    }
}
