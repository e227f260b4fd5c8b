//! A shard's accounts, in a map that is cheap to copy.

use std::sync::Arc;

use crate::{Account, Address, FastMap};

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
