//! A database of a test's own, on the server that `scripts/with-postgres` starts.

use std::{
    env, process,
    sync::atomic::{AtomicU32, Ordering},
};

use sqlx::{AssertSqlSafe, Connection, PgConnection};
use url::Url;

use super::wait_until;

/// It goes with the server.
pub struct Database {
    pub url: Url,
}

/// A session that holds the lock on a table.
pub struct TableLock(PgConnection, String);

impl TableLock {
    pub async fn wait_until_wanted(&mut self) {
        let sql = "SELECT count(*) FROM pg_locks WHERE relation = $1::regclass AND NOT granted";
        wait_until("a node to want the table", async || {
            let waiting = sqlx::query_scalar::<_, i64>(sql).bind(&self.1);
            waiting.fetch_one(&mut self.0).await.unwrap() > 0
        })
        .await;
    }
}

impl Database {
    pub async fn create() -> Self {
        let server = env::var("PROXIMA_TEST_DATABASE_URL");
        let server = server.expect("this test needs Postgres: run it through scripts/test");
        Self::create_on(&server).await
    }

    pub async fn create_on(server: &str) -> Self {
        static CREATED: AtomicU32 = AtomicU32::new(0);
        let mut database = Self {
            url: server.parse().unwrap(),
        };
        let number = CREATED.fetch_add(1, Ordering::Relaxed);
        let name = format!("network_{}_{number}", process::id());
        database.execute(&format!("CREATE DATABASE {name}")).await;
        database.url.set_path(&name);
        database
    }

    /// The same database, through a role that may hold only this many connections.
    pub async fn with_connection_limit(&self, limit: u32) -> Self {
        let (name, password) = (&self.url.path()[1..], self.password());
        let role =
            format!("CREATE ROLE {name} LOGIN PASSWORD '{password}' CONNECTION LIMIT {limit}");
        self.execute(&format!(
            "{role}; GRANT CREATE ON DATABASE {name} TO {name}"
        ))
        .await;
        let mut url = self.url.clone();
        url.set_username(name).unwrap();
        Self { url }
    }

    pub async fn execute(&self, sql: &str) {
        let statements = sqlx::raw_sql(AssertSqlSafe(sql));
        statements.execute(&mut self.connect().await).await.unwrap();
    }

    pub async fn drop_schema(&self, name: &str) {
        self.execute(&format!("DROP SCHEMA {name} CASCADE")).await;
    }

    /// Keeps every other session from a table, until the result is dropped.
    pub async fn lock(&self, table: &str) -> TableLock {
        let (mut session, sql) = (self.connect().await, format!("BEGIN; LOCK TABLE {table}"));
        let locking = sqlx::raw_sql(AssertSqlSafe(sql));
        locking.execute(&mut session).await.unwrap();
        TableLock(session, table.to_owned())
    }

    pub async fn setting(&self, name: &str) -> String {
        let query = sqlx::query_scalar("SELECT current_setting($1)").bind(name);
        query.fetch_one(&mut self.connect().await).await.unwrap()
    }

    pub fn flag(&self) -> String {
        format!("--database-url {}", self.url)
    }

    pub fn password(&self) -> &str {
        self.url.password().expect("the test server has a password")
    }

    /// How many schemas nodes have made.
    pub async fn schemas(&self) -> i64 {
        let count = "SELECT count(*) FROM pg_namespace WHERE starts_with(nspname, 'proxima')";
        let mut connection = self.connect().await;
        sqlx::query_scalar(count)
            .fetch_one(&mut connection)
            .await
            .unwrap()
    }

    async fn connect(&self) -> PgConnection {
        PgConnection::connect(self.url.as_str()).await.unwrap()
    }
}
