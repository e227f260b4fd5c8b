//! Leaving out the rows that are not plain transfers between two parties.

use crate::calls::Verdict;
use crate::record::Record;

#[derive(Default)]
pub(crate) struct PlainFilter {
    calls: u64,
    self_transfers: u64,
    /// Whether any row said if it is a call.
    could_tell: bool,
}

impl PlainFilter {
    /// Counts the row if it is left out. A call to oneself counts as a call.
    pub fn leaves_out(&mut self, record: &Record, is_to_self: bool) -> bool {
        self.could_tell |= record.verdict.is_some();
        let is_call = match record.verdict {
            Some(Verdict::Call) => true,
            Some(Verdict::CallIfValueIsZero) => record.number().is_ok_and(|it| it.value.is_zero()),
            Some(Verdict::Plain) | None => false,
        };
        self.calls += u64::from(is_call);
        self.self_transfers += u64::from(is_to_self && !is_call);
        is_call || is_to_self
    }

    /// What was left out, as part of a sentence; `None` if nothing was.
    pub fn left_out(&self) -> Option<String> {
        let (calls, self_transfers) = (self.calls, self.self_transfers);
        (calls + self_transfers > 0).then(|| {
            format!("--plain-only left out {calls} contract call(s) and {self_transfers} transfer(s) to the sender itself")
        })
    }

    pub fn notes(&self) -> impl Iterator<Item = String> {
        let blind = "No column tells contract calls from plain transfers, so --plain-only leaves out only transfers to the sender itself.";
        let counts = self.left_out().map(|counts| counts + ".");
        counts
            .into_iter()
            .chain((!self.could_tell).then(|| blind.to_owned()))
    }
}
