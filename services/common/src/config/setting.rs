//! A setting as the reference describes it.

use std::{fmt::Display, ops::RangeInclusive};

use serde::Serialize;

use super::source::variable_name;

/// One row of `proxima reference settings`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct SettingDescription {
    /// Its path in a node's file. `None` if there is only the variable.
    pub key: Option<&'static str>,
    pub variable: String,
    /// The values that a whole number may take.
    pub range: Option<RangeInclusive<u64>>,
    pub default: String,
    pub meaning: String,
}

impl SettingDescription {
    pub(super) fn of_key(key: &'static str, default: impl Display, meaning: &str) -> Self {
        Self {
            key: Some(key),
            ..Self::of_variable(&variable_name(key), default, meaning)
        }
    }

    pub(super) fn of_variable(variable: &str, default: impl Display, meaning: &str) -> Self {
        Self {
            key: None,
            variable: variable.to_owned(),
            range: None,
            default: default.to_string(),
            meaning: meaning.trim().to_owned(),
        }
    }

    pub(super) fn within(self, range: RangeInclusive<u64>) -> Self {
        let range = Some(range);
        Self { range, ..self }
    }
}
