//! Telling calls to contracts from plain transfers.

use crate::cell::{hex_digits, is_absent, trim};
use crate::columns::Names;
use crate::exports::is_etherscan;

/// What a cell says of its row. Where cells disagree, the later variant holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Verdict {
    Plain,
    /// Etherscan's method for a token's `transfer` is that of a plain one, but it moves no coins.
    CallIfValueIsZero,
    Call,
}

/// How a column marks a call.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Marker {
    /// The call's input, or the function that it selects.
    Input,
    /// Dune's name for the input. Other files keep anything under it, so only hex counts.
    Data,
    /// The input's length, or whether a party is a contract.
    NotZero,
    EtherscanMethod,
}

impl Marker {
    /// `fromIsContract`, `toIsContract` and `callingFunction`, in a table that does not name them.
    pub const XBLOCK: [(usize, Self); 3] =
        [(6, Self::NotZero), (7, Self::NotZero), (12, Self::Input)];

    /// The columns that mark calls, by position.
    pub fn among(names: &Names) -> Vec<(usize, Self)> {
        let of = |word| match word {
            "input" | "inputdata" | "calldata" | "txinput" | "actioninput" | "callingfunction"
            | "methodid" | "methodname" | "functionname" => Some(Self::Input),
            "data" => Some(Self::Data),
            "ninputbytes" | "fromiscontract" | "toiscontract" => Some(Self::NotZero),
            // In other files a method is as likely to be cash or card.
            "method" if is_etherscan(names) || names.has_any(&["valuein"]) => {
                Some(Self::EtherscanMethod)
            }
            _ => None,
        };
        let words = names.words().enumerate();
        words
            .filter_map(|(position, word)| Some((position, of(word)?)))
            .collect()
    }

    /// `None` if the cell does not tell.
    pub fn judge(self, cell: &str) -> Option<Verdict> {
        let cell = trim(cell);
        let is_bare_prefix = matches!(cell, "0x" | "0X" | "\\x");
        let is_call = match self {
            Self::Input => !is_bare_prefix && !is_absent(cell),
            Self::Data if is_bare_prefix => false,
            Self::Data => hex_digits(cell).map(|_| true)?,
            Self::NotZero if cell.eq_ignore_ascii_case("true") => true,
            Self::NotZero if cell.eq_ignore_ascii_case("false") => false,
            Self::NotZero | Self::EtherscanMethod if is_absent(cell) => return None,
            Self::NotZero => cell.parse::<f64>().ok()? != 0.0,
            Self::EtherscanMethod if cell.eq_ignore_ascii_case("transfer") => {
                return Some(Verdict::CallIfValueIsZero);
            }
            Self::EtherscanMethod => true,
        };
        Some(if is_call {
            Verdict::Call
        } else {
            Verdict::Plain
        })
    }
}
