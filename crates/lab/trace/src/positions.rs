//! The cells of a table's rows that make a transfer.

use crate::columns::{Names, Role, only_token_ids};
use crate::error::Problem;
use crate::exports::is_blockscout;
use crate::summary::Columns;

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

    pub fn of(names: &Names, unit_amounts: bool) -> Result<Self, Problem> {
        let require = |role| names.find(role)?.ok_or_else(|| names.lack("the columns"));
        // Blockscout's advanced filter lists coins and tokens together, each with its own column.
        let pair = match ["value", "tokenvalue"].map(|word| names.usual_amount(word)) {
            [Some(coins), Some(tokens)] if is_blockscout(names) => (Some(coins), Some(tokens)),
            _ => (names.find(Role::AmountIn)?, names.find(Role::AmountOut)?),
        };
        let (amount, amount_out) = match pair {
            (Some(first), Some(second)) => (first, Some(second)),
            _ => (
                names
                    .find_amount(unit_amounts)?
                    .ok_or_else(only_token_ids)?,
                None,
            ),
        };
        Ok(Self {
            from: require(Role::Sender)?,
            to: require(Role::Recipient)?,
            amount,
            amount_out,
        })
    }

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
