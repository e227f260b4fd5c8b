//! Which column or key holds what, and which export a set of names comes from.

use crate::error::{Problem, quoted};
use crate::summary::Columns;

/// A longer cell is data, and is not worth folding.
const MAX_COLUMN_NAME_BYTES: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Sender,
    Recipient,
    Amount,
    AmountIn,
    AmountOut,
}

impl Role {
    fn of(word: &str) -> Option<Self> {
        Some(match word {
            "from" | "fromaddress" | "sender" | "senderaddress" => Self::Sender,
            "to" | "toaddress" | "txto" | "recipient" | "recipientaddress" | "receiver"
            | "receiveraddress" => Self::Recipient,
            "value" | "amount" | "tokenvalue" | "quantity" => Self::Amount,
            "valuein" => Self::AmountIn,
            "valueout" => Self::AmountOut,
            _ => return None,
        })
    }

    fn noun(self) -> &'static str {
        match self {
            Self::Sender => "sender",
            Self::Recipient => "recipient",
            Self::Amount | Self::AmountIn | Self::AmountOut => "amount",
        }
    }

    /// The error for a header or an object, described by `place`, that lacks this role.
    pub fn missing_from(self, place: &str) -> Problem {
        let names = match self {
            Self::Sender => "from, from_address or sender",
            Self::Recipient => "to, to_address or recipient",
            Self::Amount | Self::AmountIn | Self::AmountOut => "amount or value",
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
                .filter(|it| it.is_alphanumeric());
            Name {
                spelled,
                word: letters.map(|it| it.to_ascii_lowercase()).collect(),
                has_unit: before_unit.is_some(),
            }
        };
        Self(names.map(fold).collect())
    }

    /// The position of `role`. A bare name beats one with a unit, as "Amount" does "Value (USD)".
    pub fn find(&self, role: Role) -> Result<Option<usize>, Problem> {
        for has_unit in [false, true] {
            let mut matches = self.0.iter().enumerate().filter(|(_, name)| {
                name.has_unit == has_unit && Role::of(&name.word) == Some(role)
            });
            match (matches.next(), matches.next()) {
                (Some((_, first)), Some((_, second))) => {
                    let (first, second) = (quoted(first.spelled), quoted(second.spelled));
                    return Err(Problem::new(
                        format!("both {first} and {second} could be the {}", role.noun()),
                        "rename or remove one of them",
                    ));
                }
                (Some((position, _)), None) => return Ok(Some(position)),
                (None, _) => {}
            }
        }
        Ok(None)
    }

    /// Which of sender, recipient and amount have no name here.
    pub fn missing(&self) -> Vec<Role> {
        let has = |role| self.0.iter().any(|name| Role::of(&name.word) == Some(role));
        let split_amount = has(Role::AmountIn) && has(Role::AmountOut);
        [Role::Sender, Role::Recipient, Role::Amount]
            .into_iter()
            .filter(|&role| !(has(role) || role == Role::Amount && split_amount))
            .collect()
    }

    pub fn positions(&self) -> Result<Positions, Problem> {
        let require = |role: Role| {
            self.find(role)?
                .ok_or_else(|| role.missing_from("the header"))
        };
        let (amount, amount_out) = match (self.find(Role::AmountIn)?, self.find(Role::AmountOut)?) {
            (Some(incoming), Some(outgoing)) => (incoming, Some(outgoing)),
            _ => (require(Role::Amount)?, None),
        };
        Ok(Positions {
            from: require(Role::Sender)?,
            to: require(Role::Recipient)?,
            amount,
            amount_out,
        })
    }

    fn has_any(&self, words: &[&str]) -> bool {
        self.0
            .iter()
            .any(|name| words.contains(&name.word.as_str()))
    }

    pub fn is_etherscan(&self) -> bool {
        self.has_any(&["unixtimestamp", "fromnametag"])
            && self.has_any(&["txhash", "transactionhash"])
    }

    /// The export these names come from, for the summary.
    pub fn export(&self) -> &'static str {
        let tokens = self.has_any(&["tokenaddress", "tokensymbol"]);
        let etl = self.has_any(&["fromaddress"]) && self.has_any(&["hash", "transactionhash"]);
        match (
            self.is_etherscan(),
            self.has_any(&["fromiscontract"]),
            etl,
            tokens,
        ) {
            (true, _, _, true) => "Etherscan token transfers",
            (true, _, _, false) => "Etherscan transactions",
            (_, true, _, true) => "XBlock token transfers",
            (_, true, _, false) => XBLOCK,
            (_, _, true, true) => "ethereum-etl or BigQuery token transfers",
            (_, _, true, false) => "ethereum-etl or BigQuery transactions",
            _ => "plain transfers",
        }
    }
}

pub(crate) const XBLOCK: &str = "XBlock or BlockEmulator transactions";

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
