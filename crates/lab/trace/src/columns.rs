//! Which column or key holds what.

use crate::error::{Problem, quoted};
use crate::exports::is_blockscout;
use crate::summary::Columns;

/// A longer cell is data, and is not worth folding.
const MAX_COLUMN_NAME_BYTES: usize = 128;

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

    /// The error for a header or an object, described by `place`, that lacks this role.
    pub fn missing_from(self, place: &str) -> Problem {
        let names = match self {
            Self::Sender => "from, from_address or sender",
            Self::Recipient => "to, to_address or recipient",
            Self::Amount | Self::AmountIn | Self::AmountOut | Self::TokenId => "amount or value",
        };
        Problem::new(
            format!("no {} is named in {place}", self.noun()),
            format!("call it {names}"),
        )
    }
}

struct Name<'a> {
    spelled: &'a str,
    /// Letters and digits before any bracket, in lower case: "Value_IN(ETH)" is "valuein".
    word: String,
    has_unit: bool,
    role: Option<(Role, usize)>,
}

/// The cells of a header, or the keys of an object.
pub(crate) struct Names<'a>(Vec<Name<'a>>);

impl<'a> Names<'a> {
    pub fn new(names: impl Iterator<Item = &'a str>) -> Self {
        let fold = |spelled: &'a str| {
            let short = if spelled.len() > MAX_COLUMN_NAME_BYTES {
                ""
            } else {
                spelled
            };
            let before_unit = short.split_once(['(', '[', '（']).map(|(before, _)| before);
            let letters = before_unit
                .unwrap_or(short)
                .chars()
                // What did not decode may be letters that set this name apart from a known one.
                .filter(|&it| it.is_alphanumeric() || it == char::REPLACEMENT_CHARACTER);
            let word: String = letters.map(|it| it.to_ascii_lowercase()).collect();
            Name {
                spelled,
                role: Role::of(&word),
                word,
                has_unit: before_unit.is_some(),
            }
        };
        Self(names.map(fold).collect())
    }

    /// The position of `role`. Within a rank, a bare name beats one with a unit, as "Amount" does
    /// "Value (USD)".
    pub fn find(&self, role: Role) -> Result<Option<usize>, Problem> {
        // Dune's `tokens.transfers` has no `amount` for a token whose decimals it does not know.
        if role == Role::Amount
            && self.has_any(&["txto"])
            && let Some(raw) = self.position_of("amountraw")
        {
            return Ok(Some(raw));
        }
        let candidates = self.0.iter().enumerate().filter_map(|(position, name)| {
            let (_, rank) = name.role.filter(|&(its_role, _)| its_role == role)?;
            Some(((rank, name.has_unit), position))
        });
        let Some((best, first)) = candidates.clone().min() else {
            return Ok(None);
        };
        let mut equals = candidates.filter(|&(standing, _)| standing == best);
        if let Some((_, second)) = equals.nth(1) {
            let [first, second] = [first, second].map(|it| quoted(self.0[it].spelled));
            return Err(Problem::new(
                format!("both {first} and {second} could be the {}", role.noun()),
                "rename or remove one of them",
            ));
        }
        Ok(Some(first))
    }

    /// Which of sender, recipient and amount have no name here. A token id counts as an amount, so
    /// that such a header is found, and then read or refused for what it is.
    pub fn missing(&self) -> Vec<Role> {
        let has = |role| self.has(role);
        let has_stand_in = has(Role::AmountIn) && has(Role::AmountOut) || has(Role::TokenId);
        [Role::Sender, Role::Recipient, Role::Amount]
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

    pub fn positions(&self, unit_amounts: bool) -> Result<Positions, Problem> {
        let require = |role: Role| {
            self.find(role)?
                .ok_or_else(|| role.missing_from("the header"))
        };
        // Blockscout's advanced filter lists coins and tokens together, each with its own column.
        let pair = match ["value", "tokenvalue"].map(|word| self.position_of(word)) {
            [Some(coins), Some(tokens)] if is_blockscout(self) => (Some(coins), Some(tokens)),
            _ => (self.find(Role::AmountIn)?, self.find(Role::AmountOut)?),
        };
        let (amount, amount_out) = match pair {
            (Some(first), Some(second)) => (first, Some(second)),
            _ => (
                self.find_amount(unit_amounts)?.ok_or_else(only_token_ids)?,
                None,
            ),
        };
        Ok(Positions {
            from: require(Role::Sender)?,
            to: require(Role::Recipient)?,
            amount,
            amount_out,
        })
    }

    pub fn has(&self, role: Role) -> bool {
        let mut roles = self.0.iter().filter_map(|name| name.role);
        roles.any(|(its_role, _)| its_role == role)
    }

    pub fn has_any(&self, words: &[&str]) -> bool {
        self.words().any(|word| words.contains(&word))
    }

    /// The names in order, folded as "Value_IN(ETH)" is to "valuein".
    pub fn words(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|name| name.word.as_str())
    }

    fn position_of(&self, word: &str) -> Option<usize> {
        self.words().position(|it| it == word)
    }
}

fn only_token_ids() -> Problem {
    Problem::new(
        "no amount is named in the header, only a token id",
        "pass --unit-amounts to replay every row with amount 1",
    )
}

/// Where a table keeps the cells that matter, counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Positions {
    pub from: usize,
    pub to: usize,
    pub amount: usize,
    pub amount_out: Option<usize>,
}

impl Positions {
    pub const XBLOCK: Self = Self {
        from: 3,
        to: 4,
        amount: 8,
        amount_out: None,
    };

    pub fn describe(self, name_of: impl Fn(usize) -> String) -> Columns {
        let amount = name_of(self.amount);
        Columns {
            from: name_of(self.from),
            to: name_of(self.to),
            amount: match self.amount_out {
                Some(outgoing) => format!("{amount} or {}", name_of(outgoing)),
                None => amount,
            },
        }
    }
}
