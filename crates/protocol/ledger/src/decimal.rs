//! Amounts, balances and nonces in JSON, for `#[serde(with = "proxima_ledger::decimal")]`.
//!
//! They are written as decimal strings, which JavaScript cannot round, and read as strings or
//! integers.

use std::fmt;

use serde::{
    Deserializer, Serializer,
    de::{Error, Unexpected, Visitor},
};

pub fn serialize<S: Serializer>(value: &u64, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(value)
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    deserializer.deserialize_any(WholeNumber)
}

struct WholeNumber;

impl Visitor<'_> for WholeNumber {
    type Value = u64;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "a whole number from 0 to {}", crate::MAX_AMOUNT)
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<u64, E> {
        Ok(value)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<u64, E> {
        let shown = text.get(..40).unwrap_or(text);
        text.parse()
            .map_err(|_| E::invalid_value(Unexpected::Str(shown), &self))
    }
}
