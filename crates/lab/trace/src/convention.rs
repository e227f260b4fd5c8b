//! The amounts of one file must agree on a decimal mark and a unit.

use crate::amount::{Evidence, Mark, Number};
use crate::error::{Problem, quoted};
use crate::record::Dialect;

/// An amount kept to be shown in a message.
struct Example {
    line: u64,
    quoted: String,
}

/// What the amounts so far have shown.
#[derive(Default)]
pub(crate) struct Convention {
    decimal: Option<(Mark, Example)>,
    /// The first amount that can be read only once the decimal mark is known.
    undecided: Option<(Mark, Example)>,
    /// The first amount whose point is taken as decimal for want of other evidence.
    assumed: Option<Example>,
    unit: Option<(String, Example)>,
}

impl Convention {
    pub fn observe(&mut self, number: &Number, dialect: Dialect, line: u64) -> Result<(), Problem> {
        let example = || Example {
            line,
            quoted: quoted(number.text),
        };
        let clash = |what: &str, first: &Example, fix: &str| {
            let (this, Example { line, quoted }) = (example().quoted, first);
            let cause = format!("amount {this} has another {what} than {quoted} on line {line}");
            Err(Problem::new(cause, fix))
        };
        if !number.value.is_zero() {
            let (unit, first) = self
                .unit
                .get_or_insert_with(|| (number.unit.to_owned(), example()));
            if !unit.eq_ignore_ascii_case(number.unit) {
                return clash("unit", first, "write all amounts in one unit");
            }
        }
        let shown = match (number.evidence, dialect) {
            (Evidence::Nothing, _) => return Ok(()),
            (Evidence::Decimal(mark), _) => mark,
            (Evidence::Doubtful(_), Dialect::Etherscan)
            | (Evidence::Doubtful(Mark::Point), Dialect::Points) => Mark::Point,
            (Evidence::Doubtful(Mark::Point), Dialect::LikelyPoints) => {
                self.assumed.get_or_insert_with(example);
                return Ok(());
            }
            (Evidence::Doubtful(mark), _) => {
                self.undecided.get_or_insert_with(|| (mark, example()));
                return Ok(());
            }
        };
        let (mark, first) = self.decimal.get_or_insert_with(|| (shown, example()));
        if *mark != shown {
            return clash("decimal mark", first, "write all amounts like 1234.5");
        }
        Ok(())
    }

    /// The file's decimal mark. Whatever a reader could doubt is added to `notes`.
    pub fn settle(self, notes: &mut Vec<String>) -> Result<Mark, Problem> {
        if let Some((unit, _)) = self.unit.filter(|(unit, _)| !unit.is_empty()) {
            notes.push(format!("Amounts are in {unit}."));
        }
        match (self.decimal, self.undecided) {
            (Some((mark, Example { line, quoted })), undecided) => {
                if mark == Mark::Comma || undecided.is_some() {
                    notes.push(format!("The decimal mark is a {mark}, as {quoted} on line {line} shows."));
                }
                Ok(mark)
            }
            (None, Some((mark, Example { line, quoted }))) => Err(Problem::new(
                format!(
                    "amount {quoted} is ambiguous: its {mark} may be decimal or group thousands, and no other row shows which"
                ),
                "remove thousands separators, or give one decimal amount a fourth place, as in 1.2340",
            )
            .at(line)),
            (None, None) => {
                notes.extend(self.assumed.map(|Example { line, quoted }| {
                    format!("The point in amounts such as {quoted} on line {line} is taken as decimal.")
                }));
                Ok(Mark::Point)
            }
        }
    }
}
