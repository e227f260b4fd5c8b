//! The accounts that a trace names.

use std::borrow::Cow;
use std::collections::HashMap;

use indexmap::IndexMap;
use serde::Serialize;
use unicode_normalization::UnicodeNormalization;

use crate::cell::{hex_digits, is_absent, trim};
use crate::error::{Problem, quoted};
use crate::input::require_decoded;

/// Names are kept for the life of the trace, so their size is limited far below a row's.
pub const MAX_NAME_BYTES: usize = 1024;

const SPREADSHEET_ERRORS: [&str; 4] = ["#N/A", "#NAME?", "#REF!", "#VALUE!"];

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
    /// Trimmed and in Unicode NFC; a hex address is in lower case and starts with `0x`.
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
        let index = match self.sent_by_name.get_index_of(name) {
            Some(index) => index,
            None => self.sent_by_name.insert_full(name.into(), 0).0,
        };
        u32::try_from(index)
            .map(AccountId)
            .map_err(|_| Problem::new("more than 2^32 accounts", "split the trace"))
    }

    /// Remarks on names that may be one account written in two ways. They are never merged, since
    /// case and punctuation tell apart the addresses of other chains.
    pub(crate) fn doubts(&self) -> Vec<String> {
        let all = || self.iter().map(|account| account.name);
        let names = || all().filter(|name| hex_digits(name).is_none());
        let mut doubts = Vec::new();
        let count = names().count();
        if let Some(first) = names().next().filter(|_| count < self.len()) {
            let first = quoted(first);
            doubts.push(format!(
                "Accounts that are not hex addresses like the rest: {count}, such as {first}."
            ));
        }
        // DuckDB writes a binary column so, and cryo keeps its addresses in such columns.
        if names().any(|name| name.matches("\\x").count() > 1) {
            doubts.push(
                "Some accounts look like escaped bytes, and are placed as names rather than as addresses; export them with hex()."
                    .to_owned(),
            );
        }
        let mut seen = HashMap::new();
        let twins = names().find_map(|name| {
            let letters = name.nfkc().filter(|it| it.is_alphanumeric());
            let likeness: String = letters.flat_map(char::to_lowercase).collect();
            Some((quoted(seen.insert(likeness, name)?), quoted(name)))
        });
        doubts.extend(twins.map(|(first, second)| {
            format!("Similar names, such as {first} and {second}, are separate accounts.")
        }));
        doubts
    }

    /// Cannot overflow: all scaled amounts together are at most `MAX_SCALED_TOTAL`.
    pub(crate) fn add_sent(&mut self, id: AccountId, amount: u64) {
        self.sent_by_name[id.index()] += amount;
    }
}

/// The one spelling under which a trace knows the account written as `text`. `None` if the text
/// stands for an absent value or is not a valid name.
pub fn account_name(text: &str) -> Option<String> {
    normalise(text).ok()?.map(Cow::into_owned)
}

/// The one spelling of the account in `cell`, or `None` if the cell names none.
pub(crate) fn normalise(cell: &str) -> Result<Option<Cow<'_, str>>, Problem> {
    if is_absent(cell) {
        return Ok(None);
    }
    let name = trim(cell);
    let refuse = |fault: &str| {
        let cause = format!("account {} {fault}", quoted(name));
        Err(Problem::new(
            cause,
            "write the whole address or name, and nothing else",
        ))
    };
    if name.len() > MAX_NAME_BYTES {
        return refuse(&format!("is over the limit of {MAX_NAME_BYTES} bytes"));
    }
    if let Some(digits) = hex_digits(name) {
        let mut address = ["0x", digits].concat();
        address.make_ascii_lowercase();
        return Ok(Some(address.into()));
    }
    if name.bytes().any(|byte| byte.is_ascii_control()) {
        return refuse("holds a control character");
    }
    require_decoded(name)?;
    if name.starts_with("0x") && (name.contains("..") || name.contains('…')) {
        return refuse("is a shortened address");
    }
    if SPREADSHEET_ERRORS.contains(&name) {
        return refuse("is a spreadsheet error");
    }
    if name.is_ascii() {
        return Ok(Some(name.into()));
    }
    let plain_space = |it: char| if it.is_whitespace() { ' ' } else { it };
    Ok(Some(name.nfc().map(plain_space).collect()))
}
