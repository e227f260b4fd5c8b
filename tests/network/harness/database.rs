//! A database of a test's own, on the server that `scripts/with-postgres` starts.

use std::{
    env, process,
    sync::atomic::{AtomicU32, Ordering},
};

use sqlx::{AssertSqlSafe, Connection, PgConnection};
use url::Url;

/// It goes with the server.
pub struct Database {
    pub url: Url,
}

impl Database {
    pub async fn create() -> Self {
        static CREATED: AtomicU32 = AtomicU32::new(0);
        let server = env::var("PROXIMA_TEST_DATABASE_URL");
        let server = server.expect("this test needs Postgres: run it through scripts/test");
        let mut database = Self {
            url: server.parse().unwrap(),
        };
        let number = CREATED.fetch_add(1, Ordering::Relaxed);
        let name = format!("network_{}_{number}", process::id());
        let create = sqlx::raw_sql(AssertSqlSafe(format!("CREATE DATABASE {name}")));
        create.execute(&mut database.connect().await).await.unwrap();
        database.url.set_path(&name);
        database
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
