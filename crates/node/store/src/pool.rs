//! A few connections, and a deadline on all that is done with them.
//!
//! The driver's own pool takes back a connection whose query was cancelled, pings it without a
//! deadline, and reports a full server as a timeout. Here a connection returns only after its
//! work has succeeded. On any other path it is dropped, which ends its transaction.

use std::{
    pin::Pin,
    sync::{Arc, Weak},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{
    sync::Semaphore,
    time::{Instant, sleep, timeout},
};

use crate::{
    Location, StoreError,
    failure::Failure,
    schema::Schema,
    sql::{Change, Connection, Row, Value, with_warning},
    version::Version,
};

/// A connection unused for this long is closed, within half as long again.
const IDLE_LIFETIME: Duration = Duration::from_secs(10);

/// An `async fn` is compiled in every crate that awaits it, and here the driver's code with it. A
/// boxed future is compiled once.
type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// What to do with a connection. It may run twice, so it must be safe to repeat.
#[derive(Clone, Copy)]
enum Work<'a> {
    Query(&'a str, &'a [Value]),
    Change(&'a Change),
    Migrate(&'a Schema),
    /// A statement that no transaction may hold. It must name the schema of each table.
    Maintain(&'a str),
}

#[derive(Default)]
struct Answer {
    rows: Vec<Row>,
    guard_held: bool,
}

struct Idle {
    connection: Connection,
    since: Instant,
}

/// A bounded pool of connections to one store.
#[derive(Clone)]
pub(crate) struct Pool {
    location: Location,
    schema: Option<String>,
    permits: Arc<Semaphore>,
    /// The most recently used comes last.
    idle: Arc<Mutex<Vec<Idle>>>,
    pin: Option<Version>,
}

impl Pool {
    /// The pool connects on first use.
    pub fn new(location: &Location, schema: Option<&Schema>, connections: usize) -> Arc<Self> {
        let pool = Arc::new(Self {
            location: location.clone(),
            schema: schema.map(|schema| schema.name.clone()),
            permits: Arc::new(Semaphore::new(connections)),
            idle: Arc::default(),
            pin: None,
        });
        tokio::spawn(close_unused(Arc::downgrade(&pool)));
        pool
    }

    /// The same connections, for reads that a write or a start will rest on. Each query fails unless
    /// it sees exactly this version, whichever server it reaches.
    pub fn pinned(&self, version: Version) -> Self {
        let pin = Some(version);
        Self {
            pin,
            ..self.clone()
        }
    }

    pub fn unpinned(&self) -> Self {
        Self {
            pin: None,
            ..self.clone()
        }
    }

    pub fn location(&self) -> &Location {
        &self.location
    }

    pub async fn query(&self, sql: &str, parameters: &[Value]) -> Result<Vec<Row>, StoreError> {
        let work = Work::Query(sql, parameters);
        Ok(self.run(work, self.location.deadline).await?.rows)
    }

    /// [`Pool::query`] with the longer deadline.
    pub async fn bulk_query(
        &self,
        sql: &str,
        parameters: &[Value],
    ) -> Result<Vec<Row>, StoreError> {
        let work = Work::Query(sql, parameters);
        Ok(self.run(work, self.location.bulk_deadline()).await?.rows)
    }

    /// SQL for a table whose one column, `value`, has the [`Value::Ints`] in `$1`.
    pub fn given_ints(&self) -> &'static str {
        if self.location.is_postgres() {
            "unnest($1) AS given (value)"
        } else {
            "json_each($1)"
        }
    }

    /// Lets Postgres reuse the space of a table's deleted rows, which SQLite does at once. It takes
    /// no lock that a commit would wait for. If it fails, autovacuum does the same later.
    pub async fn vacuum(&self, table: &str) {
        let Some(schema) = self.schema.as_ref().filter(|_| self.location.is_postgres()) else {
            return;
        };
        let sql = format!("VACUUM (SKIP_LOCKED, TRUNCATE false) {schema}.{table}");
        if let Err(error) = (self.run(Work::Maintain(&sql), self.location.bulk_deadline())).await {
            tracing::debug!("cannot vacuum {table}: {error}");
        }
    }

    /// The row of a table that always has exactly one.
    pub async fn only_row(&self, sql: &str) -> Result<Row, StoreError> {
        only_row(sql, self.query(sql, &[]).await?)
    }

    /// Whether the guard held. It also fails to hold if an earlier try went through unseen, and
    /// the standby may then lack that one. Only a later write can confirm it: a read waits for no
    /// standby.
    pub async fn apply(&self, change: &Change, deadline: Duration) -> Result<bool, StoreError> {
        Ok(self.run(Work::Change(change), deadline).await?.guard_held)
    }

    pub async fn migrate(&self, schema: &Schema) -> Result<(), StoreError> {
        let deadline = self.location.bulk_deadline();
        self.run(Work::Migrate(schema), deadline).await.map(drop)
    }

    pub fn close_idle(&self) -> BoxFuture<'_, ()> {
        Box::pin(self.close_idle_for(Duration::ZERO))
    }

    async fn close_idle_for(&self, age: Duration) {
        let is_old = |idle: &mut Idle| idle.since.elapsed() >= age;
        let old: Vec<_> = self.idle.lock().extract_if(.., is_old).collect();
        for idle in old {
            // The goodbye is a courtesy to the server's log. The connection goes either way.
            let _ = timeout(self.location.deadline, idle.connection.close()).await;
        }
    }

    fn run<'a>(
        &'a self,
        work: Work<'a>,
        deadline: Duration,
    ) -> BoxFuture<'a, Result<Answer, StoreError>> {
        Box::pin(async move {
            let answer = timeout(deadline, self.run_patiently(work)).await;
            answer.unwrap_or_else(|_| {
                // Whatever silenced this connection has probably silenced the others.
                self.idle.lock().clear();
                Err(self.missed(deadline))
            })
        })
    }

    async fn run_patiently(&self, work: Work<'_>) -> Result<Answer, StoreError> {
        let _permit = self.permits.acquire().await;
        let idle = self.idle.lock().pop();
        if let Some(idle) = idle {
            match self.run_on(idle.connection, work).await {
                // The connection may have died while idle, as all do when the server restarts.
                Err(StoreError::Unavailable { .. }) => {}
                answer => return answer,
            }
        }
        self.run_on(self.connect().await?, work).await
    }

    /// A connection that does not count against the bound.
    pub fn connect(&self) -> BoxFuture<'_, Result<Connection, StoreError>> {
        Box::pin(async {
            let opening = Connection::open(&self.location, self.schema.as_deref());
            (timeout(self.location.deadline, opening).await)
                .map_err(|_| self.missed(self.location.deadline))?
                .map_err(|error| self.explain(error.into()))
        })
    }

    async fn run_on(
        &self,
        mut connection: Connection,
        work: Work<'_>,
    ) -> Result<Answer, StoreError> {
        let answer = self
            .perform(&mut connection, work)
            .await
            .map_err(|failure| self.explain(failure))?;
        self.idle.lock().push(Idle {
            connection,
            since: Instant::now(),
        });
        Ok(answer)
    }

    async fn perform(
        &self,
        connection: &mut Connection,
        work: Work<'_>,
    ) -> Result<Answer, Failure> {
        match (work, self.pin) {
            (Work::Query(..), Some(version)) => {
                connection.begin_reading().await?;
                let stored = connection.query(Version::QUERY, &[]).await?;
                version.check(&only_row(Version::QUERY, stored)?)?;
                let answer = self.execute(connection, work).await?;
                connection.script("COMMIT").await?;
                Ok(answer)
            }
            (Work::Query(..) | Work::Change(_), _) if self.location.is_postgres() => {
                self.execute_replicated(connection, work).await
            }
            // A migration is confirmed by the first write after it.
            _ => self.execute(connection, work).await,
        }
    }

    /// Succeeds only if the synchronous standby, where there is one, has what the work wrote.
    async fn execute_replicated(
        &self,
        connection: &mut Connection,
        work: Work<'_>,
    ) -> Result<Answer, Failure> {
        if !connection.is_pooled() {
            match with_warning(self.execute(connection, work)).await {
                // A warning is in the server's language, so the work is repeated with a commit
                // of its own, to see whether it is the commit that warns.
                (Ok(_), Some(warning)) => tracing::warn!("{} warns: {warning}", self.location),
                (answer, _) => return answer,
            }
        }
        connection.begin().await?;
        let answer = self.execute(connection, work).await?;
        let (committed, warning) = with_warning(connection.script("COMMIT")).await;
        committed?;
        warning.map_or(Ok(answer), |warning| {
            Err(Failure::Store(StoreError::Unavailable {
                place: self.location.to_string(),
                cause: format!("its standby may lack a commit, which warns: {warning}"),
            }))
        })
    }

    async fn execute(
        &self,
        connection: &mut Connection,
        work: Work<'_>,
    ) -> Result<Answer, Failure> {
        let mut answer = Answer::default();
        match work {
            Work::Query(sql, parameters) => answer.rows = connection.query(sql, parameters).await?,
            Work::Change(change) => answer.guard_held = change.apply(connection).await?,
            Work::Migrate(schema) => schema.migrate(connection, &self.location).await?,
            Work::Maintain(sql) => connection.script(sql).await?,
        }
        Ok(answer)
    }

    fn explain(&self, failure: Failure) -> StoreError {
        match failure {
            Failure::Driver(error) => StoreError::from_driver(error, &self.location),
            Failure::Store(error) => error,
        }
    }

    fn missed(&self, deadline: Duration) -> StoreError {
        let place = self.location.to_string();
        StoreError::Deadline { place, deadline }
    }
}

fn only_row(sql: &str, rows: Vec<Row>) -> Result<Row, StoreError> {
    let [row] = <[Row; 1]>::try_from(rows)
        .map_err(|rows| StoreError::Corrupt(format!("`{sql}` gives {} rows, not 1", rows.len())))?;
    Ok(row)
}

async fn close_unused(pool: Weak<Pool>) {
    loop {
        sleep(IDLE_LIFETIME / 2).await;
        let Some(pool) = pool.upgrade() else { return };
        pool.close_idle_for(IDLE_LIFETIME).await;
    }
}
