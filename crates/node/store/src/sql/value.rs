//! Parameters on their way to the database, and rows on their way back.

use borsh::{BorshDeserialize, BorshSerialize};
use sqlx::{Decode, Postgres, Row as _, Sqlite, Type, postgres::PgRow, sqlite::SqliteRow};

use crate::{StoreError, blob};

pub(crate) enum Value {
    Int(i64),
    Text(String),
    Bytes(Vec<u8>),
    /// An array on Postgres, and JSON text on SQLite.
    Ints(Vec<i64>),
}

impl Value {
    /// A height or another count. No stored one reaches 2^63, so a larger bound is clamped.
    pub fn count(count: u64) -> Self {
        Self::Int(i64::try_from(count).unwrap_or(i64::MAX))
    }

    pub fn key(key: [u8; 32]) -> Self {
        Self::Bytes(key.to_vec())
    }

    pub fn sealed(value: &impl BorshSerialize) -> Self {
        Self::Bytes(blob::seal(value))
    }

    pub(super) fn as_int(&self) -> Option<i64> {
        match self {
            Self::Int(int) => Some(*int),
            _ => None,
        }
    }

    /// What an integer or bytes take as a parameter on Postgres, with their length.
    pub(super) fn bound_bytes(&self) -> usize {
        size_of::<i32>() + self.as_bytes().map_or(size_of::<i64>(), <[u8]>::len)
    }

    pub(super) fn as_bytes(&self) -> Option<&[u8]> {
        match self {
            Self::Bytes(bytes) => Some(bytes),
            _ => None,
        }
    }
}

pub(crate) enum Row {
    Postgres(PgRow),
    Sqlite(SqliteRow),
}

impl Row {
    pub fn int(&self, column: usize) -> Result<i64, StoreError> {
        self.get(column)
    }

    /// `None` for NULL.
    pub fn optional_int(&self, column: usize) -> Result<Option<i64>, StoreError> {
        self.get(column)
    }

    pub fn count(&self, column: usize) -> Result<u64, StoreError> {
        u64::try_from(self.int(column)?)
            .map_err(|_| StoreError::Corrupt("a height or count is negative".into()))
    }

    pub fn text(&self, column: usize) -> Result<String, StoreError> {
        self.get(column)
    }

    /// `None` for NULL.
    pub fn bytes(&self, column: usize) -> Result<Option<&[u8]>, StoreError> {
        self.get(column)
    }

    /// The value that [`Value::sealed`] stored. `what` names it in an error.
    pub fn open<T: BorshDeserialize>(&self, column: usize, what: &str) -> Result<T, StoreError> {
        let missing = || StoreError::Corrupt(format!("{what} is missing"));
        blob::open(self.bytes(column)?.ok_or_else(missing)?, what)
    }

    fn get<'row, T>(&'row self, column: usize) -> Result<T, StoreError>
    where
        T: Decode<'row, Postgres> + Type<Postgres> + Decode<'row, Sqlite> + Type<Sqlite>,
    {
        match self {
            Self::Postgres(row) => row.try_get(column),
            Self::Sqlite(row) => row.try_get(column),
        }
        .map_err(|error| StoreError::Corrupt(error.to_string()))
    }
}
