//! Names one state of the tables that a validator's checkpoints write.

use std::cmp::Ordering;

use proxima_ledger::Height;

use crate::{
    StoreError,
    sql::{Row, Value},
};

/// What the `checkpoint` row says. Every change to the tables that it guards makes a new version,
/// so two servers that show the same version hold the same rows in them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Version {
    pub epoch: i64,
    pub height: Height,
    pub revision: i64,
}

impl Version {
    pub const QUERY: &str = "SELECT epoch, height, revision FROM checkpoint";

    /// The row has the columns of [`Version::QUERY`].
    pub fn in_row(row: &Row) -> Result<Self, StoreError> {
        Ok(Self {
            epoch: row.int(0)?,
            height: Height(row.count(1)?),
            revision: row.int(2)?,
        })
    }

    /// In the order of [`Version::QUERY`].
    pub fn values(self) -> [Value; 3] {
        [
            Value::Int(self.epoch),
            Value::count(self.height.0),
            Value::Int(self.revision),
        ]
    }

    pub fn revised(self) -> Self {
        let revision = self.revision.wrapping_add(1);
        Self { revision, ..self }
    }

    /// Fails unless the row shows this version.
    pub fn check(self, row: &Row) -> Result<(), StoreError> {
        let stored = Self::in_row(row)?;
        check_epoch(stored.epoch, self.epoch)?;
        if stored != self {
            return Err(StoreError::RolledBack);
        }
        Ok(())
    }
}

/// Fails unless the store still has the owner epoch that this process took.
pub(crate) fn check_epoch(stored: i64, ours: i64) -> Result<(), StoreError> {
    match stored.cmp(&ours) {
        Ordering::Greater => Err(StoreError::Superseded),
        Ordering::Less => Err(StoreError::RolledBack),
        Ordering::Equal => Ok(()),
    }
}
