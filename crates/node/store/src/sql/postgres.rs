//! A session with Postgres, directly or through a pooler.
//!
//! Only `search_path` keeps one store's statements from another's tables. A pooler may run each
//! transaction on another server connection, and lend that to another client next. So behind one,
//! every transaction sets its own path, and nothing is left on a connection: no setting and no
//! prepared statement.
//!
//! A standby answers reads from the past, so none is used. A server becomes one only by a restart,
//! so a direct connection asks once. Behind a pooler, every transaction asks.

use std::{io, time::Duration};

use sqlx::{
    Arguments as _, AssertSqlSafe, ConnectOptions, PgConnection, Postgres, Row as _,
    postgres::PgArguments, query::Query,
};

use super::Value;
use crate::server::Server;

/// The server has a name from the client only if it read the client's own start-up message. A
/// pooler signs in by itself, and applies the name with `SET` or not at all.
const NAME_FROM_START_UP: &str = "SELECT setting FROM pg_catalog.pg_settings
                                  WHERE name = 'application_name' AND source = 'client'";

/// Enough for a guard's parameters and the heads of arrays, as a rule.
const SPARE_ARGUMENT_BYTES: usize = 1024;

pub(crate) struct Session {
    pub(super) connection: PgConnection,
    pub(super) is_pooled: bool,
    /// What each transaction has to set. Nothing, unless it is pooled.
    local_settings: Option<String>,
}

impl Session {
    pub(super) async fn open(
        server: &Server,
        schema: Option<&str>,
        deadline: Duration,
    ) -> sqlx::Result<Self> {
        let options = (server.options()).map_err(|error| sqlx::Error::Tls(error.into()))?;
        let schema = schema.unwrap_or("pg_catalog");
        let name = options.get_application_name().unwrap_or(schema).to_owned();
        let mut connection = options.application_name(&name).connect().await?;
        let seen = (sqlx::raw_sql(NAME_FROM_START_UP).fetch_all(&mut connection)).await?;
        let is_pooled = !(seen.iter()).any(|row| row.try_get(0).is_ok_and(|it: &str| it == name));
        let settings = settings(schema, deadline, is_pooled);
        if !is_pooled {
            set_up(&mut connection, &settings).await?;
        }
        Ok(Self {
            connection,
            is_pooled,
            local_settings: is_pooled.then_some(settings),
        })
    }

    pub(super) async fn begin(&mut self, isolation: &str) -> sqlx::Result<()> {
        let begin = format!("BEGIN ISOLATION LEVEL {isolation};");
        match &self.local_settings {
            Some(settings) => set_up(&mut self.connection, &(begin + settings)).await,
            None => {
                let begin = sqlx::raw_sql(AssertSqlSafe(begin));
                begin.execute(&mut self.connection).await.map(drop)
            }
        }
    }

    /// `room_bytes` is for the values that the caller goes on to bind, so that none is copied twice.
    pub(super) fn query(
        &self,
        sql: &str,
        parameters: &[Value],
        room_bytes: usize,
    ) -> Query<'static, Postgres, PgArguments> {
        let mut arguments = PgArguments::default();
        arguments.reserve(parameters.len(), room_bytes + SPARE_ARGUMENT_BYTES);
        let query = sqlx::query_with(AssertSqlSafe(sql), arguments).persistent(!self.is_pooled);
        parameters.iter().fold(query, bind)
    }
}

/// Runs the script, and fails as in an outage if the server is a standby.
async fn set_up(connection: &mut PgConnection, script: &str) -> sqlx::Result<()> {
    let script = format!("{script}; SELECT pg_catalog.pg_is_in_recovery()");
    let rows = sqlx::raw_sql(AssertSqlSafe(script)).fetch_all(connection);
    if (rows.await?.last()).map_or(Ok(true), |row| row.try_get(0))? {
        return Err(io::Error::other("it is a standby, which is read-only until promoted").into());
    }
    Ok(())
}

/// Every query goes by key, but a plan made while a table was empty would scan it for ever.
/// A plan for one call's parameters would be no better, and would copy a block's bytes into itself.
/// Before version 12 there is no setting for that.
/// The timeouts and keepalives free what a paused or vanished process holds. Any
/// synchronous_commit but `off` flushes locally; setting it shields it from a reload.
fn settings(schema: &str, deadline: Duration, for_one_transaction: bool) -> String {
    let deadline_ms = deadline.as_millis().clamp(1, i32::MAX as u128);
    let (set, for_session) = if for_one_transaction {
        ("SET LOCAL", "")
    } else {
        (
            "SET",
            "SET default_transaction_isolation = 'read committed';
         SET tcp_keepalives_idle = 10;
         SET tcp_keepalives_interval = 2;",
        )
    };
    format!(
        "{for_session}
         {set} search_path = {schema};
         {set} enable_seqscan = off;
         {set} jit = off;
         {set} client_min_messages = warning;
         {set} lock_timeout = {deadline_ms};
         {set} idle_in_transaction_session_timeout = {deadline_ms};
         SELECT set_config('plan_cache_mode', 'force_generic_plan', {for_one_transaction})
             WHERE current_setting('plan_cache_mode', true) IS NOT NULL;
         SELECT set_config('synchronous_commit',
             coalesce(nullif(current_setting('synchronous_commit'), 'off'), 'on'),
             {for_one_transaction})"
    )
}

pub(super) fn bind(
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
