//! One session with either database.

use std::{path::Path, time::Duration};

use sqlx::{
    AssertSqlSafe, ConnectOptions, Connection as _, PgConnection, Postgres, Sqlite,
    SqliteConnection,
    postgres::{PgArguments, PgConnectOptions},
    query::Query,
    sqlite::{SqliteArguments, SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous},
};

use super::{Row, Value};
use crate::{Location, location::Backend};

/// The pause before a new SQLite file, which another process is setting up, is tried again.
const SQLITE_SETUP_PAUSE: Duration = Duration::from_millis(10);

/// A connection to Postgres or SQLite. All SQL that reaches it is this crate's own text; outside
/// values travel as parameters.
pub(crate) enum Connection {
    Postgres(PgConnection),
    Sqlite(SqliteConnection),
}

impl Connection {
    /// It waits as long as it takes: the caller holds the deadline.
    pub async fn open(location: &Location, schema: Option<&str>) -> sqlx::Result<Self> {
        match &location.backend {
            Backend::Postgres(options) => open_postgres(options, schema, location.deadline).await,
            Backend::Sqlite(file) => open_sqlite(file, location.deadline).await,
        }
    }

    /// Any number of statements, without parameters or results.
    pub async fn script(&mut self, sql: &str) -> sqlx::Result<()> {
        let script = sqlx::raw_sql(AssertSqlSafe(sql));
        match self {
            Self::Postgres(connection) => script.execute(connection).await.map(drop),
            Self::Sqlite(connection) => script.execute(connection).await.map(drop),
        }
    }

    pub async fn query(&mut self, sql: &str, parameters: &[Value]) -> sqlx::Result<Vec<Row>> {
        Ok(match self {
            Self::Postgres(connection) => {
                let rows = postgres_query(sql, parameters).fetch_all(connection);
                rows.await?.into_iter().map(Row::Postgres).collect()
            }
            Self::Sqlite(connection) => {
                let rows = sqlite_query(sql, parameters).fetch_all(connection);
                rows.await?.into_iter().map(Row::Sqlite).collect()
            }
        })
    }

    pub async fn close(self) -> sqlx::Result<()> {
        match self {
            Self::Postgres(connection) => connection.close().await,
            Self::Sqlite(connection) => connection.close().await,
        }
    }
}

async fn open_postgres(
    options: &PgConnectOptions,
    schema: Option<&str>,
    deadline: Duration,
) -> sqlx::Result<Connection> {
    let schema = schema.unwrap_or("pg_catalog");
    let name = options.get_application_name().unwrap_or(schema);
    let options = options.clone().application_name(name);
    let mut connection = Connection::Postgres(options.connect().await?);
    let deadline_ms = deadline.as_millis().clamp(1, i32::MAX as u128);
    // Every query goes by key, but a plan made while a table was empty would scan it for ever.
    // The timeouts and keepalives free what a paused or vanished process holds. Any
    // synchronous_commit but `off` flushes locally; setting it shields it from a reload.
    let setup = format!(
        "SET search_path = {schema};
         SET default_transaction_isolation = 'read committed';
         SET enable_seqscan = off;
         SET jit = off;
         SET client_min_messages = warning;
         SET lock_timeout = {deadline_ms};
         SET idle_in_transaction_session_timeout = {deadline_ms};
         SET tcp_keepalives_idle = 10;
         SET tcp_keepalives_interval = 2;
         SELECT set_config('synchronous_commit',
             coalesce(nullif(current_setting('synchronous_commit'), 'off'), 'on'), false)"
    );
    connection.script(&setup).await?;
    Ok(connection)
}

async fn open_sqlite(file: &Path, deadline: Duration) -> sqlx::Result<Connection> {
    let options = SqliteConnectOptions::new()
        .filename(file)
        .create_if_missing(true)
        .journal_mode(SqliteJournalMode::Wal)
        .synchronous(SqliteSynchronous::Full)
        // Without it, fsync on macOS stops at the drive's cache.
        .pragma("fullfsync", "ON")
        .busy_timeout(deadline.min(Duration::from_millis(i32::MAX as u64)))
        .disable_statement_logging();
    loop {
        match options.connect().await {
            // The switch to WAL reports "busy" at once, whatever the busy timeout.
            Err(sqlx::Error::Database(error)) if error.code().as_deref() == Some("5") => {
                tokio::time::sleep(SQLITE_SETUP_PAUSE).await;
            }
            opened => return opened.map(Connection::Sqlite),
        }
    }
}

pub(super) fn postgres_query(
    sql: &str,
    parameters: &[Value],
) -> Query<'static, Postgres, PgArguments> {
    (parameters.iter()).fold(sqlx::query(AssertSqlSafe(sql)), bind_postgres)
}

pub(super) fn bind_postgres(
    query: Query<'static, Postgres, PgArguments>,
    value: &Value,
) -> Query<'static, Postgres, PgArguments> {
    match value {
        Value::Int(int) => query.bind(int),
        Value::Text(text) => query.bind(text),
        Value::Bytes(bytes) => query.bind(bytes),
        Value::Ints(ints) => query.bind(ints),
    }
}

pub(super) fn sqlite_query(
    sql: &str,
    parameters: &[Value],
) -> Query<'static, Sqlite, SqliteArguments> {
    let query = sqlx::query(AssertSqlSafe(sql));
    parameters.iter().fold(query, |query, value| match value {
        Value::Int(int) => query.bind(int),
        Value::Text(text) => query.bind(text),
        Value::Bytes(bytes) => query.bind(bytes),
        Value::Ints(ints) => query.bind(format!("{ints:?}")),
    })
}
