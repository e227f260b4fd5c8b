//! What was understood of a trace.

use std::fmt;

use serde::Serialize;

use crate::error::escape_controls;

/// What was understood of a trace. `rows` is `replayed` plus `skipped`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Summary {
    /// The path as given, or "standard input".
    pub source: String,
    /// Such as "ethereum-etl or BigQuery transactions, comma-separated".
    pub format: String,
    /// Such as "UTF-16LE, gzip".
    pub encoding: String,
    pub columns: Columns,
    /// Data rows; headers, titles and blank rows are not counted.
    pub rows: u64,
    pub replayed: u64,
    pub skipped: u64,
    pub skip_reasons: SkipReasons,
    pub first_skipped_line: Option<u64>,
    pub accounts: u64,
    /// Replayed rows whose value is zero in the trace itself.
    pub zero_values: u64,
    /// Replayed rows whose sender is also the recipient.
    pub self_transfers: u64,
    /// The exact sum of the replayed values, in the trace's own unit.
    pub total_value: String,
    pub scaling: Scaling,
    /// Anything else that was assumed or passed over, a sentence each.
    pub notes: Vec<String>,
}

/// The columns or keys that were read, as the trace spells them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Columns {
    pub from: String,
    pub to: String,
    pub amount: String,
}

/// Skipped rows by reason. A row with neither party counts under `no_sender` alone. The rest of
/// the skipped rows were left out by [`plain_only`](crate::ReadOptions::plain_only).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct SkipReasons {
    pub no_sender: u64,
    pub no_recipient: u64,
}

/// How values become amounts: amount = value × 10^`exponent`, rounded down.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Scaling {
    pub exponent: i32,
    /// The sum of all amounts, at most [`MAX_SCALED_TOTAL`](crate::MAX_SCALED_TOTAL).
    pub scaled_total: u64,
    /// Values above zero whose amount is zero.
    pub rounded_to_zero: u64,
}

impl fmt::Display for Columns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { from, to, amount } = self;
        write!(f, "sender: {from}; recipient: {to}; value: {amount}")
    }
}

impl fmt::Display for Scaling {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.exponent {
            0 => f.write_str("values keep their unit")?,
            1.. => write!(f, "values are multiplied by 10^{}", self.exponent)?,
            _ => write!(f, "values are divided by 10^{}", -self.exponent)?,
        }
        write!(
            f,
            ", rounded down, and add up to {}; {} above zero became zero",
            self.scaled_total, self.rounded_to_zero
        )
    }
}

impl fmt::Display for Summary {
    /// One labelled line a fact, with no line break after the last.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let SkipReasons {
            no_sender,
            no_recipient,
        } = self.skip_reasons;
        let mut skipped = self.skipped.to_string();
        if let Some(line) = self.first_skipped_line {
            let not_plain = match self.skipped.saturating_sub(no_sender + no_recipient) {
                0 => String::new(),
                count => format!(", {count} left out as asked"),
            };
            skipped += &format!(
                " ({no_sender} without a sender, {no_recipient} without a recipient{not_plain}; first on line {line})"
            );
        }
        let replayed = format!(
            "{} ({} of value zero, {} to the sender itself)",
            self.replayed, self.zero_values, self.self_transfers
        );
        let facts = [
            ("Format", self.format.clone()),
            ("Encoding", self.encoding.clone()),
            ("Columns", self.columns.to_string()),
            ("Rows", self.rows.to_string()),
            ("Replayed", replayed),
            ("Skipped", skipped),
            ("Accounts", self.accounts.to_string()),
            ("Total value", self.total_value.clone()),
            ("Scaling", self.scaling.to_string()),
        ];
        let notes = self.notes.iter().map(|note| ("Note", note.clone()));
        write!(f, "{:<13}{}", "Trace", escape_controls(&self.source))?;
        for (label, text) in facts.into_iter().chain(notes) {
            write!(f, "\n{label:<13}{}", escape_controls(&text))?;
        }
        Ok(())
    }
}
