//! Which column or key holds what.

use unicode_normalization::UnicodeNormalization;

use crate::cell::trim;
use crate::error::{Problem, quoted};
use crate::options::ColumnChoice;

/// A longer cell is data, and is not worth folding.
const MAX_COLUMN_NAME_BYTES: usize = 128;
const MAX_LISTED_NAMES: usize = 100;

/// cryo writes a 256-bit column once for each of these types, as in `value_string`. The more exact
/// ones come first.
const CRYO_TYPES: [&str; 7] = ["string", "binary", "d128", "u64", "f64", "u32", "f32"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Sender,
    Recipient,
    Amount,
    AmountIn,
    AmountOut,
    TokenId,
}

impl Role {
    /// What every transfer has, in the order of [`ColumnChoice::KEYS`].
    pub const NEEDED: [Self; 3] = [Self::Sender, Self::Recipient, Self::Amount];

    /// The role of a name, and its rank. Of two names for one role, the lower rank is read.
    fn of(word: &str) -> Option<(Self, usize)> {
        let mut types = CRYO_TYPES.iter().zip(1..);
        let typed = types.find_map(|(suffix, rank)| Some((word.strip_suffix(suffix)?, rank)));
        let (stem, type_rank) = typed.unwrap_or((word, 0));
        let (role, rank) = match stem {
            "from" | "fromaddress" | "sender" | "senderaddress" => (Self::Sender, 0),
            "actionfrom" => (Self::Sender, 1),
            "to" | "toaddress" | "recipient" | "recipientaddress" | "receiver"
            | "receiveraddress" => (Self::Recipient, 0),
            // Etherscan's `TxTo` is the recipient, but Dune's `tx_to` is the contract called.
            "txto" => (Self::Recipient, 1),
            "actionto" => (Self::Recipient, 2),
            "value" | "amount" | "tokenvalue" | "quantity" => (Self::Amount, 0),
            "actionvalue" | "amountraw" | "tokenstransferred" => (Self::Amount, 1),
            "valuein" => (Self::AmountIn, 0),
            "valueout" => (Self::AmountOut, 0),
            "tokenid" | "erc721tokenid" => (Self::TokenId, 0),
            _ => return None,
        };
        Some((role, rank + type_rank))
    }

    fn noun(self) -> &'static str {
        match self {
            Self::Sender => "sender",
            Self::Recipient => "recipient",
            Self::Amount | Self::AmountIn | Self::AmountOut => "amount",
            Self::TokenId => "token id",
        }
    }

    /// Its place among [`Self::NEEDED`], or that of the role for which it stands in.
    fn slot(self) -> usize {
        match self {
            Self::Sender => 0,
            Self::Recipient => 1,
            Self::Amount | Self::AmountIn | Self::AmountOut | Self::TokenId => 2,
        }
    }
}

struct Name<'a> {
    spelled: &'a str,
    /// Letters and digits before any bracket, in lower case: "Value_IN(ETH)" is "valuein".
    word: String,
    has_unit: bool,
    role: Option<(Role, usize)>,
}

impl<'a> Name<'a> {
    fn new(spelled: &'a str, choice: &ColumnChoice) -> Self {
        let short = if spelled.len() > MAX_COLUMN_NAME_BYTES {
            ""
        } else {
            spelled
        };
        let before_unit = short.split_once(['(', '[', '（']).map(|(before, _)| before);
        let word = fold(before_unit.unwrap_or(short));
        let closeness = |chosen: &str| {
            if trim(spelled).nfc().eq(chosen.chars()) {
                return Some(0);
            }
            let chosen = Some(fold(chosen)).filter(|it| !it.is_empty())?;
            (fold(short) == chosen || word == chosen).then_some(1)
        };
        let choices = Role::NEEDED.into_iter().zip(&choice.names);
        let chosen = choices.filter_map(|(role, name)| Some((role, closeness(name.as_ref()?)?)));
        let usual = || Role::of(&word).filter(|(role, _)| choice.names[role.slot()].is_none());
        Self {
            spelled,
            role: chosen.min_by_key(|(_, rank)| *rank).or_else(usual),
            word,
            has_unit: before_unit.is_some(),
        }
    }
}

/// The letters and digits of a name, in lower case.
fn fold(name: &str) -> String {
    // What did not decode may be letters that set this name apart from a known one.
    let is_kept = |it: &char| it.is_alphanumeric() || *it == char::REPLACEMENT_CHARACTER;
    let letters = name.chars().filter(is_kept);
    letters.flat_map(char::to_lowercase).collect()
}

/// The cells of a header, or the keys of an object.
pub(crate) struct Names<'a> {
    all: Vec<Name<'a>>,
    choice: &'a ColumnChoice,
}

impl<'a> Names<'a> {
    pub fn new(names: impl Iterator<Item = &'a str>, choice: &'a ColumnChoice) -> Self {
        let all = names.map(|name| Name::new(name, choice)).collect();
        Self { all, choice }
    }

    /// The position of `role`. Within a rank, a bare name beats one with a unit, as "Amount" does
    /// "Value (USD)".
    pub fn find(&self, role: Role) -> Result<Option<usize>, Problem> {
        // Dune's `tokens.transfers` has no `amount` for a token whose decimals it does not know.
        if role == Role::Amount
            && self.has_any(&["txto"])
            && let Some(raw) = self.usual_amount("amountraw")
        {
            return Ok(Some(raw));
        }
        let candidates = self.all.iter().enumerate().filter_map(|(position, name)| {
            let (_, rank) = name.role.filter(|&(its_role, _)| its_role == role)?;
            Some(((rank, name.has_unit), position))
        });
        let Some((best, first)) = candidates.clone().min() else {
            return Ok(None);
        };
        let mut equals = candidates.filter(|&(standing, _)| standing == best);
        if let Some((_, second)) = equals.nth(1) {
            let [first, second] = [first, second].map(|it| quoted(self.all[it].spelled));
            return Err(Problem::new(
                format!("both {first} and {second} could be the {}", role.noun()),
                "choose one with --columns, or rename the other",
            ));
        }
        Ok(Some(first))
    }

    /// Which of sender, recipient and amount have no name here. A token id counts as an amount, so
    /// that such a header is found, and then read or refused for what it is.
    pub fn missing(&self) -> Vec<Role> {
        let has = |role| self.has(role);
        let has_stand_in = has(Role::AmountIn) && has(Role::AmountOut) || has(Role::TokenId);
        Role::NEEDED
            .into_iter()
            .filter(|&role| !(has(role) || role == Role::Amount && has_stand_in))
            .collect()
    }

    /// The position of the amount or, if values are not read, of a token id in its place.
    pub fn find_amount(&self, unit_amounts: bool) -> Result<Option<usize>, Problem> {
        match self.find(Role::Amount)? {
            None if unit_amounts => self.find(Role::TokenId),
            position => Ok(position),
        }
    }

    fn has(&self, role: Role) -> bool {
        let mut roles = self.all.iter().filter_map(|name| name.role);
        roles.any(|(its_role, _)| its_role == role)
    }

    pub fn has_any(&self, words: &[&str]) -> bool {
        self.words().any(|word| words.contains(&word))
    }

    /// The names in order, folded as "Value_IN(ETH)" is to "valuein".
    pub fn words(&self) -> impl Iterator<Item = &str> {
        self.all.iter().map(|name| name.word.as_str())
    }

    /// The position of the amount that is named `word`, unless the user has chosen the amount.
    pub fn usual_amount(&self, word: &str) -> Option<usize> {
        let is_chosen = self.choice.names[Role::Amount.slot()].is_some();
        let is_it = |name: &Name| name.word == word && matches!(name.role, Some((Role::Amount, _)));
        self.all.iter().position(is_it).filter(|_| !is_chosen)
    }

    /// The error for names that lack a role. It lists them, as `what`, so that one can be chosen.
    pub fn lack(&self, what: &str) -> Problem {
        let missing = self.missing();
        if missing.is_empty() {
            return only_token_ids();
        }
        let spelled = self.all.iter().map(|name| trim(name.spelled));
        let mut spelled = spelled.filter(|name| !name.is_empty());
        let mut list =
            Vec::from_iter(spelled.by_ref().take(MAX_LISTED_NAMES).map(quoted)).join(", ");
        match spelled.count() {
            0 if list.is_empty() => list += "(none)",
            0 => {}
            more => list += &format!(" and {more} more"),
        }
        let chosen = |role: &Role| self.choice.names[role.slot()].as_deref();
        let wrong = Vec::from_iter(missing.iter().filter_map(chosen).map(quoted));
        if !wrong.is_empty() {
            return Problem::new(
                format!("there is no {} among {what} {list}", wrong.join(" or ")),
                "give --columns names from that list",
            );
        }
        let nouns = Vec::from_iter(missing.iter().map(|role| role.noun()));
        let example = |role: &Role| format!("{}=NAME", ColumnChoice::KEYS[role.slot()]);
        let flag = Vec::from_iter(missing.iter().map(example)).join(",");
        Problem::new(
            format!("no {} is named among {what} {list}", nouns.join(" or ")),
            format!("say which to read, with --columns {flag}"),
        )
    }
}

pub(crate) fn only_token_ids() -> Problem {
    Problem::new(
        "no amount is named, only a token id",
        "pass --unit-amounts to replay every row with amount 1",
    )
}
