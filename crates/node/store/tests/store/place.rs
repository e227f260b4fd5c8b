//! A database for one test, with a chain of its own.

use std::{sync::Arc, time::Duration};

use proxima_ledger::{
    AccountKey, Allocation, Chain, ShardId, ValidatorIndex, exchange::CoordinatorId,
    journal::Recovered,
};
use proxima_store::{
    CoordinatorStore, Location, StoreError, ValidatorStore, drop_network, validator_schema,
};
use proxima_testkit::Ledger;
use sqlx::{
    AssertSqlSafe, ConnectOptions, Connection, PgConnection, Row, SqliteConnection,
    sqlite::SqliteConnectOptions,
};
use tempfile::TempDir;
use uuid::Uuid;

/// Longer than anything takes on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(120);
pub const FILE_NAME: &str = "store.sqlite";

pub fn database_url() -> String {
    std::env::var("PROXIMA_TEST_DATABASE_URL").expect(
        "PROXIMA_TEST_DATABASE_URL is not set: run the tests with scripts/test, which starts Postgres",
    )
}

/// A ledger of two shards whose chain id no other test has.
pub fn unique_ledger() -> Ledger {
    let mut genesis = proxima_testkit::genesis(2, 4);
    genesis.allocations.push(Allocation {
        address: AccountKey::derive(Uuid::new_v4().as_bytes(), 0).address(),
        balance: 1,
    });
    Ledger::from_genesis(genesis)
}

pub struct Place {
    pub location: Location,
    pub ledger: Ledger,
    /// `None` on Postgres.
    pub directory: Option<TempDir>,
}

impl Place {
    pub fn sqlite() -> Self {
        let directory = TempDir::new().unwrap();
        Self {
            location: Location::embedded(directory.path().join(FILE_NAME)).with_deadline(PATIENCE),
            ledger: unique_ledger(),
            directory: Some(directory),
        }
    }

    pub fn postgres() -> Self {
        Self {
            location: (Location::postgres(&database_url()).unwrap()).with_deadline(PATIENCE),
            ledger: unique_ledger(),
            directory: None,
        }
    }

    /// A new, empty place of the same kind.
    pub fn another(&self) -> Self {
        match self.directory {
            Some(_) => Self::sqlite(),
            None => Self::postgres(),
        }
    }

    pub fn chain(&self) -> Arc<Chain> {
        self.ledger.chain.clone()
    }

    /// The schema of the validator that [`Place::open`] opens.
    pub fn schema(&self) -> String {
        validator_schema(self.chain().id(), ShardId(0), ValidatorIndex(0))
    }

    pub async fn open_at(
        &self,
        location: &Location,
    ) -> Result<(ValidatorStore, Recovered), StoreError> {
        ValidatorStore::open(location, self.chain(), ShardId(0), ValidatorIndex(0)).await
    }

    pub async fn try_open(&self) -> Result<(ValidatorStore, Recovered), StoreError> {
        self.open_at(&self.location).await
    }

    pub async fn open(&self) -> (ValidatorStore, Recovered) {
        self.try_open().await.unwrap()
    }

    pub async fn coordinator(&self, id: u64) -> CoordinatorStore {
        let opening = CoordinatorStore::open(&self.location, self.chain().id(), CoordinatorId(id));
        opening.await.unwrap()
    }

    /// A session of the test's own, in the validator's schema.
    pub async fn session(&self) -> Session {
        let Some(directory) = &self.directory else {
            let mut session = Session::postgres().await;
            let schema = self.schema();
            session.run(&format!("SET search_path = {schema}")).await;
            return session;
        };
        let options = SqliteConnectOptions::new().filename(directory.path().join(FILE_NAME));
        Session::Sqlite(options.busy_timeout(PATIENCE).connect().await.unwrap())
    }

    pub async fn run(&self, sql: &str) {
        self.session().await.run(sql).await;
    }

    /// Bytes as SQL.
    pub fn literal(&self, bytes: &[u8]) -> String {
        let digits: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
        if self.location.is_postgres() {
            format!("'\\x{digits}'")
        } else {
            format!("x'{digits}'")
        }
    }

    pub async fn rows_in(&self, table: &str) -> i64 {
        let sql = format!("SELECT count(*) FROM {table}");
        self.session().await.int(&sql).await
    }

    /// Removes all tables from under whoever is using them.
    pub async fn wipe(&self) {
        if self.location.is_postgres() {
            let dropped = drop_network(&self.location, self.chain().id()).await;
            assert_eq!(dropped, Ok(1));
            return;
        }
        let mut session = self.session().await;
        let first = "SELECT CAST(name AS blob) FROM sqlite_schema WHERE type = 'table' LIMIT 1";
        while let Some(table) = session.blob(first).await {
            let table = String::from_utf8(table).unwrap();
            session.run(&format!("DROP TABLE {table}")).await;
        }
    }
}

pub enum Session {
    Postgres(PgConnection),
    Sqlite(SqliteConnection),
}

/// The same expression for either kind of connection.
macro_rules! with_connection {
    ($session:expr, $connection:ident => $body:expr) => {
        match $session {
            Session::Postgres($connection) => $body,
            Session::Sqlite($connection) => $body,
        }
    };
}

impl Session {
    pub async fn postgres() -> Self {
        Self::at(&database_url()).await
    }

    pub async fn at(url: &str) -> Self {
        Self::Postgres(PgConnection::connect(url).await.unwrap())
    }

    pub async fn run(&mut self, sql: &str) {
        let script = sqlx::raw_sql(AssertSqlSafe(sql));
        with_connection!(self, db => script.execute(db).await.map(drop)).unwrap();
    }

    pub async fn int(&mut self, sql: &str) -> i64 {
        let sql = AssertSqlSafe(sql);
        with_connection!(self, db => sqlx::query(sql).fetch_all(db).await.unwrap()[0].get(0))
    }

    pub async fn blob(&mut self, sql: &str) -> Option<Vec<u8>> {
        let sql = AssertSqlSafe(sql);
        with_connection!(self, db => {
            let rows = sqlx::query(sql).fetch_all(db).await.unwrap();
            rows.first().map(|row| row.get(0))
        })
    }

    /// Puts `new` wherever the column holds `old`.
    pub async fn replace(&mut self, table: &str, column: &str, old: &[u8], new: &[u8]) {
        let sql = AssertSqlSafe(format!(
            "UPDATE {table} SET {column} = $1 WHERE {column} = $2"
        ));
        let changed = with_connection!(self, db => {
            let update = sqlx::query(sql).bind(new).bind(old);
            update.execute(db).await.unwrap().rows_affected()
        });
        assert!(changed > 0);
    }

    /// Waits until a count is as expected.
    pub async fn until(&mut self, sql: &str, expected: i64) {
        let waiting = async {
            while self.int(sql).await != expected {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        };
        let waited = tokio::time::timeout(PATIENCE, waiting).await;
        waited.unwrap_or_else(|_| panic!("{sql} never gave {expected}"));
    }
}

/// Repeats a call for as long as the store says that it may yet succeed.
pub async fn retry<T>(
    mut call: impl AsyncFnMut() -> Result<T, StoreError>,
) -> Result<T, StoreError> {
    let retrying = async {
        loop {
            match call().await {
                Err(error) if error.is_retryable() => {}
                answer => return answer,
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    let answer = tokio::time::timeout(PATIENCE, retrying).await;
    answer.expect("the store never recovered")
}
