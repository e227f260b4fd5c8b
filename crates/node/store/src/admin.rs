//! What the command line does to a database before a network starts and after it has gone.

use std::{io, path::Path, sync::Arc};

use proxima_ledger::{ChainId, ShardId, ValidatorIndex};
use tokio::task::JoinSet;

use crate::{
    Location, StoreError, location::Backend, pool::Pool, schema::network_prefix, sql::Value,
    validator_schema,
};

/// Checks that nodes could keep their stores at `location`. It creates nothing.
pub async fn check(location: &Location) -> Result<(), StoreError> {
    let obstacle = match &location.backend {
        Backend::Postgres(_) => postgres_obstacle(location).await?,
        Backend::Sqlite(file) => sqlite_obstacle(location, file).await?,
    };
    obstacle.map_or(Ok(()), |cause| {
        Err(StoreError::Refused {
            place: location.to_string(),
            cause,
        })
    })
}

/// Checks that a Postgres server has `wanted` connections left for this role and database.
pub async fn check_connections(location: &Location, wanted: u64) -> Result<(), StoreError> {
    // A limit of -1 is none, and `least` passes over the null that stands for it.
    const FREE: &str = "
        WITH others AS (
            SELECT usename, datname FROM pg_stat_activity
            WHERE usename IS NOT NULL AND datname IS NOT NULL AND pid <> pg_backend_pid())
        SELECT greatest(0, least(
            current_setting('max_connections')::bigint
                - current_setting('superuser_reserved_connections')::bigint
                - (SELECT count(*) FROM others),
            (SELECT nullif(rolconnlimit, -1) FROM pg_roles WHERE rolname = current_user AND NOT rolsuper)
                - (SELECT count(*) FROM others WHERE usename = current_user),
            (SELECT nullif(datconnlimit, -1) FROM pg_database WHERE datname = current_database())
                - (SELECT count(*) FROM others WHERE datname = current_database())))";
    let pool = Pool::new(location, None, 1);
    let first = pool.connect().await?;
    let is_pooled = first.is_pooled();
    let _ = first.close().await;
    let free = if is_pooled {
        Some(count_admitted(&pool, wanted).await?)
    } else {
        let rows = pool.query(FREE, &[]).await?;
        pool.close_idle().await;
        rows.first().map(|row| row.count(0)).transpose()?
    };
    let place = if is_pooled { " in its pooler" } else { "" };
    match free {
        Some(free) if free < wanted => Err(StoreError::TooManyConnections {
            place: location.to_string(),
            cause: format!("{free} are left{place}, and this network needs at least {wanted}"),
        }),
        _ => Ok(()),
    }
}

/// How many of `wanted` connections a pooler serves together. The server's own limit does not tell.
async fn count_admitted(pool: &Arc<Pool>, wanted: u64) -> Result<u64, StoreError> {
    let mut opening = JoinSet::new();
    for pool in (0..wanted).map(|_| pool.clone()) {
        opening.spawn(async move { pool.connect().await });
    }
    let mut admitted = 0;
    for opened in opening.join_all().await {
        match opened {
            Ok(connection) => admitted += u64::from(connection.close().await.is_ok()),
            Err(error) if error.is_retryable() => {}
            Err(error) => return Err(error),
        }
    }
    Ok(admitted)
}

async fn postgres_obstacle(location: &Location) -> Result<Option<String>, StoreError> {
    const OBSTACLE: &str = "
        SELECT 'it is read-only' WHERE current_setting('transaction_read_only')::boolean
        UNION ALL
        SELECT format('the role may not create schemas; run GRANT CREATE ON DATABASE %I TO %I',
                      current_database(), current_user)
        WHERE NOT has_database_privilege(current_database(), 'CREATE') AND NOT EXISTS (
            SELECT FROM pg_namespace
            WHERE starts_with(nspname, 'proxima_') AND has_schema_privilege(oid, 'CREATE'))";
    let pool = Pool::new(location, None, 1);
    let rows = pool.query(OBSTACLE, &[]).await?;
    pool.close_idle().await;
    rows.first().map(|row| row.text(0)).transpose()
}

async fn sqlite_obstacle(location: &Location, file: &Path) -> Result<Option<String>, StoreError> {
    if file.exists() {
        let pool = Pool::new(location, None, 1);
        (pool.query("SELECT count(*) FROM sqlite_schema", &[])).await?;
        pool.close_idle().await;
        return Ok(None);
    }
    let has_directory = (file.parent()).is_some_and(|path| path == "" || path.is_dir());
    Ok((!has_directory).then(|| "its directory does not exist".to_owned()))
}

/// Whether a validator has a store at `location`, be it whole or damaged. It creates nothing.
pub async fn holds_validator(
    location: &Location,
    chain: ChainId,
    shard: ShardId,
    index: ValidatorIndex,
) -> Result<bool, StoreError> {
    if let Backend::Sqlite(file) = &location.backend {
        let is_absent = |error: io::Error| error.kind() == io::ErrorKind::NotFound;
        return Ok(file
            .metadata()
            .map_or_else(|error| !is_absent(error), |it| it.len() > 0));
    }
    let pool = Pool::new(location, None, 1);
    let find = "SELECT 1 FROM pg_tables WHERE schemaname = $1";
    let schema = Value::Text(validator_schema(chain, shard, index));
    let tables = pool.query(find, &[schema]).await?;
    pool.close_idle().await;
    Ok(!tables.is_empty())
}

/// Removes every schema of a network whose nodes have stopped, and says how many there were.
/// Embedded stores are files that go with the network's directory, so it leaves them alone.
pub async fn drop_network(location: &Location, chain: ChainId) -> Result<usize, StoreError> {
    if !location.is_postgres() {
        return Ok(0);
    }
    let pool = Pool::new(location, None, 1);
    let find = "SELECT quote_ident(nspname) FROM pg_namespace WHERE starts_with(nspname, $1)";
    let schemas = (pool.query(find, &[Value::Text(network_prefix(chain))])).await?;
    // One transaction each: together they could need more locks than the server has room for.
    for schema in &schemas {
        let drop = format!("DROP SCHEMA IF EXISTS {} CASCADE", schema.text(0)?);
        pool.bulk_query(&drop, &[]).await?;
    }
    pool.close_idle().await;
    Ok(schemas.len())
}
