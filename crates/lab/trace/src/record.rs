//! What the readers of tables and of JSON hand on.

use crate::amount::Number;
use crate::calls::Verdict;
use crate::cell::trim;
use crate::error::{Problem, quoted};
use crate::summary::Columns;

/// The cells of one data row that matter, not yet interpreted.
pub(crate) struct Record<'a> {
    pub line: u64,
    pub from: &'a str,
    pub to: &'a str,
    pub amount: &'a str,
    /// Some exports split the value over two columns, such as in and out; this is the second.
    pub amount_out: Option<&'a str>,
    pub dialect: Dialect,
    /// Whether the row is a call, if that was asked and a cell tells.
    pub verdict: Option<Verdict>,
}

impl<'a> Record<'a> {
    /// The row's value, from whichever column holds it.
    pub fn number(&self) -> Result<Number<'a>, Problem> {
        let Some(outgoing) = self.amount_out.filter(|cell| !trim(cell).is_empty()) else {
            return Number::parse(self.amount);
        };
        let outgoing = Number::parse(outgoing)?;
        if trim(self.amount).is_empty() {
            return Ok(outgoing);
        }
        let incoming = Number::parse(self.amount)?;
        if incoming.value.is_zero() {
            Ok(outgoing)
        } else if outgoing.value.is_zero() || outgoing.text == incoming.text {
            Ok(incoming)
        } else {
            let (incoming, outgoing) = (quoted(incoming.text), quoted(outgoing.text));
            Err(Problem::new(
                format!("the row has two amounts, {incoming} in and {outgoing} out"),
                "set one of them to 0",
            ))
        }
    }
}

/// What the kind of file says about numbers such as 1.234 and 1,234.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dialect {
    /// Points are decimal and commas group thousands.
    Etherscan,
    /// Points are decimal: comma-separated files and JSON.
    Points,
    /// Points are decimal unless other rows have decimal commas: tab-separated files.
    LikelyPoints,
    /// Nothing: semicolons are the separator of countries with decimal commas, but not only theirs.
    Unknown,
}

/// What a reader learned of the file as a whole.
pub(crate) struct Layout {
    pub format: String,
    pub columns: Columns,
    pub notes: Vec<String>,
}
