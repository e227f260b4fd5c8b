//! The accounts that a trace names.

use indexmap::IndexMap;
use serde::Serialize;

use crate::error::{Problem, quoted};

/// Names are kept for the life of the trace, so their size is limited far below a row's.
pub const MAX_NAME_BYTES: usize = 1024;

/// An account's position in order of first appearance, counted from 0 without gaps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct AccountId(pub u32);

impl AccountId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A sender or recipient of at least one replayed transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Account<'a> {
    pub id: AccountId,
    /// Trimmed, and in lower case if it is a hex address.
    pub name: &'a str,
    /// The sum of the scaled amounts it sends. Funded with this much, it never runs dry.
    pub sent: u64,
}

/// The account table of a trace.
#[derive(Debug, Default)]
pub struct Accounts {
    sent_by_name: IndexMap<Box<str>, u64>,
}

impl Accounts {
    pub fn len(&self) -> usize {
        self.sent_by_name.len()
    }

    pub fn is_empty(&self) -> bool {
        self.sent_by_name.is_empty()
    }

    pub fn get(&self, id: AccountId) -> Option<Account<'_>> {
        let (name, &sent) = self.sent_by_name.get_index(id.index())?;
        Some(Account { id, name, sent })
    }

    /// All accounts, in order of id.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Account<'_>> {
        let entries = self.sent_by_name.iter().enumerate();
        entries.map(|(index, (name, &sent))| Account {
            id: AccountId(index as u32),
            name,
            sent,
        })
    }

    pub(crate) fn intern(&mut self, name: &str) -> Result<AccountId, Problem> {
        if name.len() > MAX_NAME_BYTES {
            return Err(Problem::new(
                format!("account {} is over {MAX_NAME_BYTES} bytes", quoted(name)),
                "check that the column holds addresses or names",
            ));
        }
        let name = name.to_ascii_lowercase();
        let index = match self.sent_by_name.get_index_of(&*name) {
            Some(index) => index,
            None => self.sent_by_name.insert_full(name.into(), 0).0,
        };
        u32::try_from(index)
            .map(AccountId)
            .map_err(|_| Problem::new("more than 2^32 accounts", "split the trace"))
    }

    /// Cannot overflow: all scaled amounts together are at most `MAX_SCALED_TOTAL`.
    pub(crate) fn add_sent(&mut self, id: AccountId, amount: u64) {
        self.sent_by_name[id.index()] += amount;
    }
}
