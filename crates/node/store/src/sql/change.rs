//! A guarded transaction of bulk inserts and deletes.
//!
//! On Postgres it is a single statement: without a pooler that is one round trip, and no moment at
//! which a silent or paused client holds a lock. On SQLite it is an ordinary transaction.

use std::{iter, mem};

use sqlx::SqliteConnection;

use super::{
    Connection, Value,
    connection::sqlite_query,
    postgres::{self, Session},
};

/// The most rows in one SQLite statement. Shorter statements take powers of two, so that few
/// distinct ones are prepared.
const SQLITE_STATEMENT_ROWS: usize = 256;
/// Statements share a query while they have at most this many parameters together.
const SQLITE_SHARED_QUERY_VALUES: usize = 64;

/// Steps that happen together, and only if the guard updates a row. A delete never sees the rows
/// that the same change inserts.
pub(crate) struct Change {
    guard: &'static str,
    guard_parameters: Vec<Value>,
    cleared: Vec<&'static str>,
    steps: Vec<Step>,
}

struct Step {
    table: &'static str,
    action: Action,
    width: usize,
    /// Row after row. A column holds either integers or bytes.
    values: Vec<Value>,
}

enum Action {
    Insert { on_conflict: &'static str },
    Delete { condition: &'static str },
}

impl Change {
    /// `guard` is an UPDATE of at most one row.
    pub fn guarded_by(guard: &'static str, guard_parameters: Vec<Value>) -> Self {
        Self {
            guard,
            guard_parameters,
            cleared: Vec::new(),
            steps: Vec::new(),
        }
    }

    /// Each row has a value for every column of the table.
    pub fn insert<const N: usize>(
        &mut self,
        table: &'static str,
        rows: impl IntoIterator<Item = [Value; N]>,
    ) {
        self.insert_or(table, "", rows);
    }

    /// Inserts or replaces rows of a `(key, value)` table. No key may come twice.
    pub fn put(&mut self, table: &'static str, rows: impl IntoIterator<Item = [Value; 2]>) {
        let on_conflict = "ON CONFLICT (key) DO UPDATE SET value = excluded.value";
        self.insert_or(table, on_conflict, rows);
    }

    /// Inserts those of the rows whose keys are not there.
    pub fn insert_new<const N: usize>(
        &mut self,
        table: &'static str,
        rows: impl IntoIterator<Item = [Value; N]>,
    ) {
        self.insert_or(table, "ON CONFLICT DO NOTHING", rows);
    }

    pub fn insert_or<const N: usize>(
        &mut self,
        table: &'static str,
        on_conflict: &'static str,
        rows: impl IntoIterator<Item = [Value; N]>,
    ) {
        self.push(table, Action::Insert { on_conflict }, rows);
    }

    /// Deletes what meets `condition` for any of `rows`, whose columns it calls `c0`, `c1`, ...
    pub fn delete<const N: usize>(
        &mut self,
        table: &'static str,
        condition: &'static str,
        rows: impl IntoIterator<Item = [Value; N]>,
    ) {
        self.push(table, Action::Delete { condition }, rows);
    }

    /// Deletes every row.
    pub fn clear(&mut self, table: &'static str) {
        self.cleared.push(table);
    }

    fn push<const N: usize>(
        &mut self,
        table: &'static str,
        action: Action,
        rows: impl IntoIterator<Item = [Value; N]>,
    ) {
        let values: Vec<_> = rows.into_iter().flatten().collect();
        if values.is_empty() {
            return;
        }
        let position = match action {
            Action::Delete { .. } => 0,
            Action::Insert { .. } => self.steps.len(),
        };
        let step = Step {
            table,
            action,
            width: N,
            values,
        };
        self.steps.insert(position, step);
    }

    /// Whether the guard held, in which case the whole change is made.
    pub async fn apply(&self, connection: &mut Connection) -> sqlx::Result<bool> {
        match connection {
            Connection::Postgres(session) => self.apply_postgres(session).await,
            Connection::Sqlite(connection) => self.apply_sqlite(connection).await,
        }
    }

    async fn apply_postgres(&self, session: &mut Session) -> sqlx::Result<bool> {
        let mut sql = format!("WITH guard AS ({} RETURNING 1)", self.guard);
        for table in &self.cleared {
            sql +=
                &format!(", no_{table} AS (DELETE FROM {table} WHERE EXISTS (SELECT FROM guard))");
        }
        let mut next_parameter = self.guard_parameters.len() + 1;
        for (index, step) in self.steps.iter().enumerate() {
            sql += &format!(", step{index} AS ({})", step.postgres_sql(next_parameter));
            next_parameter += step.width;
        }
        sql += " SELECT 1 FROM guard";
        let values = self.steps.iter().flat_map(|step| &step.values);
        let room_bytes = values.map(Value::bound_bytes).sum();
        let mut query = session.query(&sql, &self.guard_parameters, room_bytes);
        for step in &self.steps {
            if step.is_one_insert() {
                query = step.values.iter().fold(query, postgres::bind);
                continue;
            }
            for column in 0..step.width {
                let values = step.values[column..].iter().step_by(step.width);
                query = match step.values[column] {
                    Value::Int(_) => query.bind(Vec::from_iter(values.map(Value::as_int))),
                    _ => query.bind(Vec::from_iter(values.map(Value::as_bytes))),
                };
            }
        }
        // Only `fetch_all` is sure to read on to the message that follows the commit.
        Ok(!query.fetch_all(&mut session.connection).await?.is_empty())
    }

    /// Each query is a round trip to the driver's thread, which on a busy machine takes longer than a
    /// small statement. So those share a query. The driver runs none after one that fails.
    async fn apply_sqlite(&self, connection: &mut SqliteConnection) -> sqlx::Result<bool> {
        let mut run = async |sql: &str, parameters: &[&[Value]]| {
            let query = sqlite_query(sql, parameters.iter().copied().flatten());
            query.fetch_all(&mut *connection).await
        };
        let begin = format!(
            "BEGIN IMMEDIATE; {}; SELECT 1 WHERE changes() > 0",
            self.guard
        );
        if run(&begin, &[&self.guard_parameters]).await?.is_empty() {
            run("ROLLBACK", &[]).await?;
            return Ok(false);
        }
        let clearings =
            (self.cleared.iter()).map(|table| (format!("DELETE FROM {table}"), &[][..]));
        let statements = clearings.chain(self.steps.iter().flat_map(Step::sqlite_statements));
        let (mut script, mut parameters) = (String::new(), Vec::<&[Value]>::new());
        for (sql, values) in statements.chain([("COMMIT".to_owned(), &[][..])]) {
            let gathered: usize = parameters.iter().map(|values| values.len()).sum();
            if gathered > 0 && gathered + values.len() > SQLITE_SHARED_QUERY_VALUES {
                run(&mem::take(&mut script), &mem::take(&mut parameters)).await?;
            }
            script += &sql;
            script.push(';');
            parameters.push(values);
        }
        run(&script, &parameters).await?;
        Ok(true)
    }
}

impl Step {
    /// Such a row is sent as it is. In an array, the server would copy a block's bytes three more
    /// times.
    fn is_one_insert(&self) -> bool {
        matches!(self.action, Action::Insert { .. }) && self.values.len() == self.width
    }

    fn postgres_sql(&self, first_parameter: usize) -> String {
        let table = self.table;
        let given = self.each_column(|column| format!("${}", first_parameter + column));
        let names = self.each_column(|column| format!("c{column}"));
        let rows = if self.is_one_insert() {
            given.clone()
        } else {
            // In a FROM clause, the server would first copy the rows into a temporary table.
            self.each_column(|column| format!("unnest(${})", first_parameter + column))
        };
        match self.action {
            Action::Insert { on_conflict } => format!(
                "INSERT INTO {table} SELECT {rows} WHERE EXISTS (SELECT FROM guard) {on_conflict}"
            ),
            // OFFSET 0 pins the plan to one index probe for each given row.
            Action::Delete { condition } => format!(
                "DELETE FROM {table} WHERE EXISTS (SELECT FROM guard) AND ctid = ANY (ARRAY(
                     SELECT found.ctid FROM unnest({given}) AS given ({names}),
                     LATERAL (SELECT ctid FROM {table} WHERE {condition} OFFSET 0) AS found))"
            ),
        }
    }

    /// Each statement, with its parameters.
    fn sqlite_statements(&self) -> impl Iterator<Item = (String, &[Value])> {
        let mut rest = self.values.as_slice();
        iter::from_fn(move || {
            let rows = SQLITE_STATEMENT_ROWS.min(1 << (rest.len() / self.width).checked_ilog2()?);
            Some((self.sqlite_sql(rows), rest.split_off(..rows * self.width)?))
        })
    }

    fn sqlite_sql(&self, rows: usize) -> String {
        let table = self.table;
        let row = format!("({})", self.each_column(|_| "?".into()));
        let values = vec![row.as_str(); rows].join(",");
        let names = self.each_column(|column| format!("c{column}"));
        match self.action {
            Action::Insert { on_conflict } => {
                format!("INSERT INTO {table} VALUES {values} {on_conflict}")
            }
            Action::Delete { condition } => format!(
                "WITH given ({names}) AS (VALUES {values}) DELETE FROM {table} WHERE rowid IN (
                     SELECT {table}.rowid FROM given CROSS JOIN {table} WHERE {condition})"
            ),
        }
    }

    fn each_column(&self, text: impl Fn(usize) -> String) -> String {
        Vec::from_iter((0..self.width).map(text)).join(", ")
    }
}
