//! Accounts and escrows, and a map of accounts that is cheap to copy.

use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};

use crate::{Address, FastMap, Transfer};

/// A balance, and the nonce that its next transfer must have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Account {
    pub balance: u64,
    /// The nonce of the account's next transfer.
    pub nonce: u64,
}

/// What a source shard remembers of a `2pc` transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Escrow {
    /// The amount is held here until the destination votes.
    Held(Transfer),
    /// The amount has moved into the commit or back to the sender. The ack is still to come.
    Decided,
}

impl Escrow {
    pub fn value(&self) -> u64 {
        match self {
            Escrow::Held(transfer) => transfer.amount,
            Escrow::Decided => 0,
        }
    }
}

/// Clones share the map, so a snapshot can read it on another thread while blocks go on. Writes
/// gather beside the map for as long as it is shared.
#[derive(Clone, Debug)]
pub(crate) struct Accounts {
    shared: Arc<FastMap<Address, Account>>,
    newer: FastMap<Address, Account>,
    /// How many of `newer` are not in `shared`.
    added: usize,
}

impl Accounts {
    pub fn new(accounts: Vec<(Address, Account)>) -> Self {
        Self {
            shared: Arc::new(accounts.into_iter().collect()),
            newer: FastMap::default(),
            added: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.shared.len() + self.added
    }

    #[inline]
    pub fn get(&self, address: &Address) -> Option<Account> {
        (self.newer.get(address).or_else(|| self.shared.get(address))).copied()
    }

    /// In no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (&Address, &Account)> {
        let unchanged = (self.shared.iter()).filter(|(key, _)| !self.newer.contains_key(key));
        unchanged.chain(&self.newer)
    }

    pub fn write(&mut self, accounts: &[(Address, Account)]) {
        if let Some(own) = Arc::get_mut(&mut self.shared) {
            own.extend(std::mem::take(&mut self.newer));
            own.extend(accounts.iter().copied());
            self.added = 0;
            return;
        }
        for (address, account) in accounts {
            let is_first_write = self.newer.insert(*address, *account).is_none();
            self.added += usize::from(is_first_write && !self.shared.contains_key(address));
        }
    }
}
