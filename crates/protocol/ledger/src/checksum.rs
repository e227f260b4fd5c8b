//! A checksum of a shard's accounts and escrows, by which a store finds out that it has lost some.

use std::{
    iter::Sum,
    ops::{Add, Sub},
};

use borsh::BorshSerialize;
use twox_hash::XxHash3_64;

use crate::{Account, Address, Escrow, TransferId};

/// Room for the longest entry, which is a held escrow.
const ENTRY_BYTES: usize = 128;

/// The wrapping sum of a hash of each entry. So it needs no order, and a block changes it by the
/// entries that it touches alone. It finds accidents, not forgeries. Stores keep it, so the way
/// that it is computed belongs to their format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StateChecksum(pub u64);

impl StateChecksum {
    pub fn of_account(address: &Address, account: &Account) -> Self {
        Self::of(&(address, account))
    }

    pub fn of_escrow(id: &TransferId, escrow: &Escrow) -> Self {
        Self::of(&(id, escrow))
    }

    fn of(entry: &impl BorshSerialize) -> Self {
        let mut bytes = [0; ENTRY_BYTES];
        let mut room = bytes.as_mut_slice();
        entry.serialize(&mut room).expect("every entry fits");
        let length = ENTRY_BYTES - room.len();
        Self(XxHash3_64::oneshot(&bytes[..length]))
    }
}

impl Add for StateChecksum {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.wrapping_add(other.0))
    }
}

impl Sub for StateChecksum {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.wrapping_sub(other.0))
    }
}

impl Sum for StateChecksum {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), Add::add)
    }
}
