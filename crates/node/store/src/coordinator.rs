//! What coordinator replicas share: the log of exchanges, and a list of who is alive.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    sync::Arc,
    time::Duration,
};

use proxima_ledger::{
    BatchNumber, ChainId, Lane, ShardId,
    books::Exchange,
    exchange::{BatchId, CoordinatorId},
};
use tokio::sync::Mutex;

use crate::{
    Location, StoreError,
    pool::Pool,
    schema::Schema,
    sql::{Row, Value},
};

const CONNECTIONS: usize = 2;
const EXCHANGES_PER_STATEMENT: usize = 64;
const EXCHANGE_COLUMNS: usize = 8;
const PRUNED_ROWS_PER_STATEMENT: usize = 4_096;
const MAX_LISTED_REPLICAS: u64 = 1024;

/// The most rows of failed calls that are remembered. One that is forgotten may go uncounted,
/// but is never counted twice.
const MAX_DOUBTFUL_ROWS: usize = 65_536;

type BatchKey = (Lane, BatchNumber);

/// A coordinator replica, as its latest heartbeat describes it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Replica {
    pub id: CoordinatorId,
    pub api_url: String,
}

/// One replica's handle on the shared store. If the tables vanish, it makes them again.
#[derive(Clone)]
pub struct CoordinatorStore(Arc<Inner>);

struct Inner {
    pool: Arc<Pool>,
    schema: Schema,
    id: CoordinatorId,
    calls: Mutex<Calls>,
}

#[derive(Default)]
struct Calls {
    latest: i64,
    /// Rows that a failed call may have inserted, with that call's number.
    doubtful: BTreeMap<BatchKey, i64>,
    /// The newest batch of each lane that was logged since the log was last pruned.
    newest: BTreeMap<Lane, BatchNumber>,
    /// Whether lanes have been marked for pruning, and their rows not yet deleted.
    has_marked: bool,
}

impl CoordinatorStore {
    /// `id` must be new for each process.
    pub async fn open(
        location: &Location,
        chain: ChainId,
        id: CoordinatorId,
    ) -> Result<Self, StoreError> {
        let schema = Schema::coordinator(chain);
        let pool = Pool::new(location, Some(&schema), CONNECTIONS);
        (pool.migrate(&schema).await).map_err(|error| error.at_opening(location))?;
        Ok(Self(Arc::new(Inner {
            pool,
            schema,
            id,
            calls: Mutex::default(),
        })))
    }

    /// Logs the exchanges, and says for each whether the caller is to count it. Over all replicas
    /// and calls, a batch gets one `true`. After an error, pass the same exchanges again, alone
    /// or with others: a row that the failed call inserted gets its `true` then.
    pub async fn log(&self, exchanges: &[Exchange]) -> Result<Vec<bool>, StoreError> {
        let key = |exchange: &Exchange| (exchange.lane, exchange.number);
        let mut calls = self.0.calls.lock().await;
        calls.latest += 1;
        let this_call = calls.latest;
        // In order of key, so that two replicas cannot deadlock.
        let mut distinct = BTreeMap::new();
        for exchange in exchanges {
            let call = *calls.doubtful.entry(key(exchange)).or_insert(this_call);
            distinct.entry(key(exchange)).or_insert((exchange, call));
        }
        while calls.doubtful.len() > MAX_DOUBTFUL_ROWS {
            calls.doubtful.pop_last();
        }
        let mut ours = BTreeSet::new();
        let rows: Vec<_> = distinct.values().copied().collect();
        for chunk in rows.chunks(EXCHANGES_PER_STATEMENT) {
            for row in self.insert(chunk).await? {
                let (key, replica, call) = logged(&row)?;
                let sent_as = distinct.get(&key).map(|(_, call)| *call);
                let was_pruned = key.1.0 <= row.count(6)?;
                if replica == self.0.id && sent_as == Some(call) && !was_pruned {
                    ours.insert(key);
                }
                let newest = calls.newest.entry(key.0).or_default();
                *newest = key.1.max(*newest);
            }
        }
        calls.doubtful.retain(|key, _| !distinct.contains_key(key));
        let is_ours = |exchange| ours.remove(&key(exchange));
        Ok(exchanges.iter().map(is_ours).collect())
    }

    /// Gives back each batch's row, whoever inserted it.
    async fn insert(&self, exchanges: &[(&Exchange, i64)]) -> Result<Vec<Row>, StoreError> {
        let values = exchanges
            .iter()
            .flat_map(|(exchange, call)| -> [_; EXCHANGE_COLUMNS] {
                let [source, destination, mode] = lane_key(exchange.lane);
                [
                    source,
                    destination,
                    mode,
                    Value::Int(exchange.number.0.cast_signed()),
                    Value::Int(exchange.items.into()),
                    Value::Int(exchange.conflicts.into()),
                    Value::Int(self.0.id.0.cast_signed()),
                    Value::Int(*call),
                ]
            });
        let values: Vec<_> = values.collect();
        // The update changes nothing. It is there to make RETURNING include existing rows.
        let sql = format!(
            "INSERT INTO exchanges VALUES {}
             ON CONFLICT (source, destination, mode, number) DO UPDATE SET call = exchanges.call
             RETURNING source, destination, mode, number, replica, call, coalesce((
                 SELECT through FROM pruned_lanes AS lane WHERE lane.source = exchanges.source
                 AND lane.destination = exchanges.destination AND lane.mode = exchanges.mode), 0)",
            placeholders(values.len(), EXCHANGE_COLUMNS)
        );
        self.query(&sql, &values).await
    }

    /// The last batch of each lane in the log. It steps from lane to lane along the primary key, so
    /// its time does not grow with the rows.
    pub async fn newest_logged(&self) -> Result<Vec<BatchId>, StoreError> {
        let sql = "SELECT source, destination, mode, number, replica, call FROM exchanges
                   WHERE (source, destination, mode) < ($1, $2, $3)
                   ORDER BY source DESC, destination DESC, mode DESC, number DESC LIMIT 1";
        let mut below = [
            Value::Int(i64::MAX),
            Value::Int(0),
            Value::Text(String::new()),
        ];
        let mut newest = Vec::new();
        while let Some(row) = self.query(sql, &below).await?.first() {
            let ((lane, number), ..) = logged(row)?;
            newest.push(BatchId { lane, number });
            below = lane_key(lane);
        }
        Ok(newest)
    }

    /// Prunes the log to the newest `kept` batches of each lane that has been logged to. One call
    /// marks rows and the next deletes them, so whoever logs a deleted batch again sees the mark.
    pub async fn prune_log(&self, kept: u64) -> Result<(), StoreError> {
        if self.0.calls.lock().await.has_marked {
            self.delete_marked().await?;
        }
        let newest = std::mem::take(&mut self.0.calls.lock().await.newest);
        let marks = (newest.iter().filter(|(_, newest)| newest.0 > kept)).map(|(lane, newest)| {
            let [source, destination, mode] = lane_key(*lane);
            [source, destination, mode, Value::count(newest.0 - kept)]
        });
        let marks: Vec<_> = marks.collect();
        self.0.calls.lock().await.has_marked = !marks.is_empty();
        for chunk in marks.chunks(EXCHANGES_PER_STATEMENT) {
            let sql = format!(
                "INSERT INTO pruned_lanes VALUES {} ON CONFLICT (source, destination, mode)
                 DO UPDATE SET through = excluded.through WHERE excluded.through > pruned_lanes.through",
                placeholders(chunk.as_flattened().len(), 4)
            );
            self.query(&sql, chunk.as_flattened()).await?;
        }
        Ok(())
    }

    async fn delete_marked(&self) -> Result<(), StoreError> {
        let sql = format!(
            "DELETE FROM exchanges WHERE (source, destination, mode, number) IN (
                 SELECT source, destination, mode, number
                 FROM pruned_lanes JOIN exchanges USING (source, destination, mode)
                 WHERE number <= through LIMIT {PRUNED_ROWS_PER_STATEMENT}) RETURNING 1"
        );
        while self.query(&sql, &[]).await?.len() == PRUNED_ROWS_PER_STATEMENT {}
        for table in ["exchanges", "pruned_lanes"] {
            self.0.pool.vacuum(table).await;
        }
        Ok(())
    }

    /// Records that this replica is alive now, and where its API is.
    pub async fn heartbeat(&self, api_url: &str) -> Result<(), StoreError> {
        let sql = format!(
            "INSERT INTO replicas VALUES ($1, $2, {})
             ON CONFLICT (id) DO UPDATE SET api_url = excluded.api_url, seen_ms = excluded.seen_ms",
            self.now_ms()
        );
        let id = Value::Int(self.0.id.0.cast_signed());
        (self.query(&sql, &[id, Value::Text(api_url.into())]).await).map(drop)
    }

    /// The replicas with a heartbeat in the last `max_age`, by id.
    pub async fn live_replicas(&self, max_age: Duration) -> Result<Vec<Replica>, StoreError> {
        let sql = format!(
            "SELECT id, api_url FROM replicas WHERE {} - seen_ms <= $1
             ORDER BY seen_ms DESC LIMIT {MAX_LISTED_REPLICAS}",
            self.now_ms()
        );
        let mut replicas = Vec::new();
        for row in self.query(&sql, &[milliseconds(max_age)]).await? {
            replicas.push(Replica {
                id: CoordinatorId(row.int(0)?.cast_unsigned()),
                api_url: row.text(1)?,
            });
        }
        replicas.sort_by_key(|replica| replica.id);
        Ok(replicas)
    }

    /// Forgets the replicas with no heartbeat in the last `max_age`.
    pub async fn prune_replicas(&self, max_age: Duration) -> Result<(), StoreError> {
        let sql = format!(
            "DELETE FROM replicas WHERE {} - seen_ms > $1",
            self.now_ms()
        );
        self.query(&sql, &[milliseconds(max_age)]).await.map(drop)
    }

    /// Takes this replica off the list, until its next heartbeat.
    pub async fn leave(&self) -> Result<(), StoreError> {
        let id = Value::Int(self.0.id.0.cast_signed());
        (self
            .query("DELETE FROM replicas WHERE id = $1", &[id])
            .await)
            .map(drop)
    }

    /// Closes the connections that are not in use, for a tidy exit.
    pub async fn close(&self) {
        self.0.pool.close_idle().await;
    }

    /// The database's clock, because the replicas' own may disagree.
    fn now_ms(&self) -> &'static str {
        if self.0.pool.location().is_postgres() {
            "(extract(epoch FROM now()) * 1000)::bigint"
        } else {
            "CAST(unixepoch('subsec') * 1000 AS INTEGER)"
        }
    }

    async fn query(&self, sql: &str, parameters: &[Value]) -> Result<Vec<Row>, StoreError> {
        let Inner { pool, schema, .. } = &*self.0;
        let first_try = pool.query(sql, parameters).await;
        if !matches!(first_try, Err(StoreError::RolledBack)) {
            return first_try;
        }
        tracing::warn!("the coordinator's tables are gone; making them again");
        let healing = async {
            pool.migrate(schema).await?;
            pool.query(sql, parameters).await
        };
        healing.await.map_err(|error| match error {
            StoreError::RolledBack => StoreError::Unavailable {
                place: pool.location().to_string(),
                cause: "the coordinator's tables are missing".into(),
            },
            other => other,
        })
    }
}

impl fmt::Debug for CoordinatorStore {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "CoordinatorStore({})", self.0.pool.location())
    }
}

fn lane_key(lane: Lane) -> [Value; 3] {
    [
        Value::Int(lane.source.0.into()),
        Value::Int(lane.destination.0.into()),
        Value::Text(lane.mode.as_str().into()),
    ]
}

/// `($1,$2),($3,$4)` for four values in two columns.
fn placeholders(values: usize, columns: usize) -> String {
    let marks: Vec<_> = (1..=values).map(|nth| format!("${nth}")).collect();
    let rows: Vec<_> = marks.chunks(columns).map(|row| row.join(",")).collect();
    format!("({})", rows.join("),("))
}

/// A log row's batch, and the replica and call that inserted it.
fn logged(row: &Row) -> Result<(BatchKey, CoordinatorId, i64), StoreError> {
    let no_lane = || StoreError::Corrupt("a row of the exchange log names no lane".into());
    let shard = |column| (u16::try_from(row.int(column)?).map(ShardId)).map_err(|_| no_lane());
    let lane = Lane {
        source: shard(0)?,
        destination: shard(1)?,
        mode: row.text(2)?.parse().map_err(|_| no_lane())?,
    };
    let number = BatchNumber(row.int(3)?.cast_unsigned());
    let replica = CoordinatorId(row.int(4)?.cast_unsigned());
    Ok(((lane, number), replica, row.int(5)?))
}

fn milliseconds(duration: Duration) -> Value {
    Value::Int(i64::try_from(duration.as_millis()).unwrap_or(i64::MAX))
}
