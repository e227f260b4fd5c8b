//! What a user may say about how a trace is read.

use std::str::FromStr;

use unicode_normalization::UnicodeNormalization;

use crate::cell::trim;

/// Which rows of a trace to replay, and with what amounts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ReadOptions {
    /// Skips calls to contracts and transfers to oneself.
    pub plain_only: bool,
    /// Gives every row the value 1. A column of token ids may then stand in for the values.
    pub unit_amounts: bool,
    pub columns: ColumnChoice,
}

/// Columns or keys that are chosen by name, as in `from=A,to=B,amount=C`. Any of the three that is
/// not chosen is found under its usual names.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ColumnChoice {
    /// In the order of [`Self::KEYS`].
    pub(crate) names: [Option<String>; 3],
}

impl ColumnChoice {
    pub(crate) const KEYS: [&str; 3] = ["from", "to", "amount"];

    pub(crate) fn is_empty(&self) -> bool {
        self.names.iter().all(Option::is_none)
    }
}

impl FromStr for ColumnChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const EXPECTED: &str = "expected from=NAME,to=NAME,amount=NAME, or some of the three";
        let mut pairs: Vec<(&str, String)> = Vec::new();
        for part in text.trim_end_matches(',').split(',') {
            match (part.split_once('='), pairs.last_mut()) {
                (Some((key, name)), _) => pairs.push((key.trim(), name.to_owned())),
                // A name may hold a comma, as "Amount, USD" does.
                (None, Some((_, name))) => name.extend([",", part]),
                (None, None) => return Err(EXPECTED.into()),
            }
        }
        let mut names: [Option<String>; 3] = Default::default();
        for (key, name) in pairs {
            let slot = Self::KEYS
                .iter()
                .position(|it| it.eq_ignore_ascii_case(key));
            let slot = slot.ok_or_else(|| format!("{key:?} is unknown; {EXPECTED}"))?;
            let name: String = trim(&name).nfc().collect();
            if name.is_empty() {
                return Err(format!("{key} is given no name"));
            }
            if names[slot].is_some() {
                return Err(format!("{key} is there twice"));
            }
            if names.iter().flatten().any(|other| *other == name) {
                return Err(format!("{name:?} is chosen twice"));
            }
            names[slot] = Some(name);
        }
        Ok(Self { names })
    }
}
