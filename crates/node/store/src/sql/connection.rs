//! One session with either database.

use std::{path::Path, time::Duration};

use sqlx::{
    AssertSqlSafe, ConnectOptions, Connection as _, Sqlite, SqliteConnection,
    query::Query,
    sqlite::{SqliteArguments, SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous},
};

use super::{Row, Value, postgres::Session};
use crate::{Location, location::Backend};

/// The pause before a new SQLite file, which another process is setting up, is tried again.
const SQLITE_SETUP_PAUSE: Duration = Duration::from_millis(10);

/// A connection to Postgres or SQLite. All SQL that reaches it is this crate's own text; outside
/// values travel as parameters.
pub(crate) enum Connection {
    Postgres(Session),
    Sqlite(SqliteConnection),
}

impl Connection {
    /// Opening has no time limit: the caller holds the deadline.
    pub async fn open(location: &Location, schema: Option<&str>) -> sqlx::Result<Self> {
        match &location.backend {
            Backend::Postgres(server) => {
                let opening = Session::open(server, schema, location.deadline);
                opening.await.map(Self::Postgres)
            }
            Backend::Sqlite(file) => open_sqlite(file, location.deadline).await,
        }
    }

    /// Whether a pooler stands between. Each piece of work must then be a transaction of its own.
    pub fn is_pooled(&self) -> bool {
        matches!(self, Self::Postgres(session) if session.is_pooled)
    }

    /// Starts a transaction that may write.
    pub async fn begin(&mut self) -> sqlx::Result<()> {
        match self {
            Self::Postgres(session) => session.begin("READ COMMITTED").await,
            Self::Sqlite(_) => self.script("BEGIN IMMEDIATE").await,
        }
    }

    /// Starts a transaction whose reads all see one state.
    pub async fn begin_reading(&mut self) -> sqlx::Result<()> {
        match self {
            Self::Postgres(session) => session.begin("REPEATABLE READ READ ONLY").await,
            Self::Sqlite(_) => self.script("BEGIN").await,
        }
    }

    /// Any number of statements, without parameters or results.
    pub async fn script(&mut self, sql: &str) -> sqlx::Result<()> {
        let script = sqlx::raw_sql(AssertSqlSafe(sql));
        match self {
            Self::Postgres(session) => script.execute(&mut session.connection).await.map(drop),
            Self::Sqlite(connection) => script.execute(connection).await.map(drop),
        }
    }

    pub async fn query(&mut self, sql: &str, parameters: &[Value]) -> sqlx::Result<Vec<Row>> {
        Ok(match self {
            Self::Postgres(session) => {
                let rows = (session.query(sql, parameters, 0)).fetch_all(&mut session.connection);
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
            Self::Postgres(session) => session.connection.close().await,
            Self::Sqlite(connection) => connection.close().await,
        }
    }
}

async fn open_sqlite(file: &Path, deadline: Duration) -> sqlx::Result<Connection> {
    let options = SqliteConnectOptions::new()
        .filename(file)
        .create_if_missing(true)
        .journal_mode(SqliteJournalMode::Wal)
        .synchronous(SqliteSynchronous::Full)
        // Without this pragma, fsync on macOS stops at the drive's cache.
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

pub(super) fn sqlite_query<'a>(
    sql: &str,
    parameters: impl IntoIterator<Item = &'a Value>,
) -> Query<'static, Sqlite, SqliteArguments> {
    let query = sqlx::query(AssertSqlSafe(sql));
    parameters
        .into_iter()
        .fold(query, |query, value| match value {
            Value::Int(int) => query.bind(int),
            Value::Text(text) => query.bind(text),
            Value::Bytes(bytes) => query.bind(bytes),
            Value::Ints(ints) => query.bind(format!("{ints:?}")),
        })
}
