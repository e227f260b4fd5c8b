//! A run of a snapshot's entries, and their leaves.

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::Id;

use crate::{Account, Address, Escrow, TransferId, ids::tagged_hash};

/// The entries in a full chunk. One of accounts is 197 kB.
pub const CHUNK_ENTRIES: u32 = 4_096;

/// Consecutive accounts by address, or escrows by id.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Chunk {
    Accounts(Vec<(Address, Account)>),
    Escrows(Vec<(TransferId, Escrow)>),
}

impl Chunk {
    pub fn entry_count(&self) -> usize {
        match self {
            Self::Accounts(accounts) => accounts.len(),
            Self::Escrows(escrows) => escrows.len(),
        }
    }

    pub fn accounts(&self) -> &[(Address, Account)] {
        match self {
            Self::Accounts(accounts) => accounts,
            Self::Escrows(_) => &[],
        }
    }

    pub fn escrows(&self) -> &[(TransferId, Escrow)] {
        match self {
            Self::Accounts(_) => &[],
            Self::Escrows(escrows) => escrows,
        }
    }

    /// `first_rank` is its first account's place among all. Leaves hold their ranks, so two
    /// neighbours prove that no account lies between them.
    pub(super) fn leaves(&self, first_rank: u64) -> Vec<Id> {
        let accounts = (first_rank..).zip(self.accounts());
        let escrows = self.escrows().iter();
        (accounts.map(|(rank, entry)| account_leaf(rank, entry)))
            .chain(escrows.map(|entry| tagged_hash("proxima/escrow/v1", entry)))
            .collect()
    }
}

pub(super) fn account_leaf(rank: u64, entry: &(Address, Account)) -> Id {
    tagged_hash("proxima/account/v1", &(rank, entry))
}
