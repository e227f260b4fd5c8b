//! The names of stores, and the migrations that bring one to this release's format.

use proxima_ledger::{ChainId, ShardId, ValidatorIndex};

use crate::{
    Location, StoreError,
    failure::Failure,
    sql::{Connection, Value},
};

/// One step from a format to the next. A released step is never edited.
struct Migration {
    postgres: &'static str,
    sqlite: &'static str,
}

macro_rules! migration {
    ($file:literal) => {
        Migration {
            postgres: include_str!(concat!("../../../../migrations/postgres/", $file)),
            sqlite: include_str!(concat!("../../../../migrations/sqlite/", $file)),
        }
    };
}

const VALIDATOR_MIGRATIONS: &[Migration] = &[
    migration!("validator-0001.sql"),
    migration!("validator-0002.sql"),
    migration!("validator-0003.sql"),
    migration!("validator-0004.sql"),
    migration!("validator-0005.sql"),
];
const COORDINATOR_MIGRATIONS: &[Migration] = &[
    migration!("coordinator-0001.sql"),
    migration!("coordinator-0002.sql"),
];

/// What the names of a network's schemas start with. Postgres cuts a name at 63 bytes, so it has
/// only part of the chain id; the whole is inside the store.
pub(crate) fn network_prefix(chain: ChainId) -> String {
    format!("proxima_{chain:.24}_")
}

/// The Postgres schema that holds a validator's store.
pub fn validator_schema(chain: ChainId, shard: ShardId, index: ValidatorIndex) -> String {
    format!("{}s{shard}_v{index}", network_prefix(chain))
}

/// The Postgres schema that a network's coordinator replicas share.
pub fn coordinator_schema(chain: ChainId) -> String {
    format!("{}coordinator", network_prefix(chain))
}

/// A store's name, owner and tables.
pub(crate) struct Schema {
    /// Letters, digits and underscores only, so it is safe inside SQL.
    pub name: String,
    /// Stored and compared as text, so the wording is part of the format.
    owner: String,
    migrations: &'static [Migration],
}

impl Schema {
    pub fn validator(chain: ChainId, shard: ShardId, index: ValidatorIndex) -> Self {
        Self {
            name: validator_schema(chain, shard, index),
            owner: format!("validator {index} of shard {shard} on chain {chain}"),
            migrations: VALIDATOR_MIGRATIONS,
        }
    }

    pub fn coordinator(chain: ChainId) -> Self {
        Self {
            name: coordinator_schema(chain),
            owner: format!("the coordinator of chain {chain}"),
            migrations: COORDINATOR_MIGRATIONS,
        }
    }

    /// Creates or upgrades the store in one transaction, which other openers wait for.
    pub async fn migrate(
        &self,
        connection: &mut Connection,
        location: &Location,
    ) -> Result<(), Failure> {
        self.lock(connection, location).await?;
        let create =
            "CREATE TABLE IF NOT EXISTS identity (owner text NOT NULL, format bigint NOT NULL)";
        connection.script(create).await?;
        let rows = (connection.query("SELECT owner, format FROM identity", &[])).await?;
        let format = match rows.first() {
            Some(row) => self.accept(row.text(0)?, row.int(1)?, location)?,
            None => 0,
        };
        for migration in &self.migrations[format..] {
            let script = if location.is_postgres() {
                migration.postgres
            } else {
                migration.sqlite
            };
            connection.script(script).await?;
        }
        if format < self.migrations.len() {
            let owner = Value::Text(self.owner.clone());
            let identity = [owner, Value::count(self.migrations.len() as u64)];
            connection.script("DELETE FROM identity").await?;
            (connection.query("INSERT INTO identity VALUES ($1, $2)", &identity)).await?;
        }
        Ok(connection.script("COMMIT").await?)
    }

    async fn lock(&self, connection: &mut Connection, location: &Location) -> sqlx::Result<()> {
        connection.begin().await?;
        if !location.is_postgres() {
            return Ok(());
        }
        let name = &self.name;
        let lock = format!("SELECT pg_advisory_xact_lock(hashtextextended('{name}', 0))");
        connection.script(&lock).await?;
        // IF NOT EXISTS would demand the right to create schemas even when this one is there.
        let find = format!("SELECT 1 FROM pg_namespace WHERE nspname = '{name}'");
        if connection.query(&find, &[]).await?.is_empty() {
            connection.script(&format!("CREATE SCHEMA {name}")).await?;
        }
        Ok(())
    }

    /// The number of migrations that an existing store has had, if it is ours and readable.
    fn accept(&self, owner: String, format: i64, location: &Location) -> Result<usize, StoreError> {
        if owner != self.owner {
            return Err(StoreError::Foreign {
                place: location.to_string(),
                found: owner,
                expected: self.owner.clone(),
            });
        }
        match usize::try_from(format) {
            Ok(0) | Err(_) => Err(StoreError::Corrupt(format!("its format is {format}"))),
            Ok(applied) if applied <= self.migrations.len() => Ok(applied),
            Ok(_) => Err(StoreError::NewerFormat {
                place: location.to_string(),
                found: format,
                known: self.migrations.len(),
            }),
        }
    }
}
