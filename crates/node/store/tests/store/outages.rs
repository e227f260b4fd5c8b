//! A server that is silent, gone, full or careless.

use futures_util::future::join_all;
use proxima_ledger::{Height, Mode, exchange::CoordinatorId};
use proxima_store::{CoordinatorStore, Location, StoreError, check, coordinator_schema};
use url::Url;
use uuid::Uuid;

use crate::{
    coordinator::exchange,
    place::{PATIENCE, Place, Session, database_url, retry},
    proxy::{Flow, Proxy},
    story::{self, assert_reads, assert_recovered, finals, record},
};

/// A new role, and the URL that signs in as it.
pub async fn role(attributes: &str) -> (String, Url) {
    let name = format!("role_{}", Uuid::new_v4().simple());
    let create = format!("CREATE ROLE {name} LOGIN PASSWORD 'hunter2' {attributes}");
    Session::postgres().await.run(&create).await;
    let mut url = Url::parse(&database_url()).unwrap();
    url.set_username(&name).unwrap();
    url.set_password(Some("hunter2")).unwrap();
    (name, url)
}

fn is_deadline<T>(answer: Result<T, StoreError>) -> bool {
    answer.is_err_and(|error| matches!(error, StoreError::Deadline { .. }) && error.is_retryable())
}

/// Counts the validator's connections that meet a condition.
fn connections(place: &Place, condition: &str) -> String {
    let name = place.schema();
    format!(
        "SELECT count(*) FROM pg_stat_activity WHERE application_name = '{name}' AND {condition}"
    )
}

#[tokio::test]
async fn every_call_to_a_silent_server_ends_and_later_succeeds() {
    let (mut place, proxy) = (Place::postgres(), Proxy::start().await);
    let blocks = story::mixed(&mut place.ledger);
    let (store, _) = (retry(async || place.open_at(&proxy.location).await).await).unwrap();
    let (first, rest) = (finals(&blocks[..1]), finals(&blocks[1..]));
    retry(async || store.commit(&first).await).await.unwrap();
    let reader = store.reader();

    proxy.set(Flow::Silent);
    let ended = tokio::join!(
        async { is_deadline(store.commit(&rest).await) },
        async { is_deadline(store.checkpoint().await) },
        async { is_deadline(reader.block(Height(1)).await) },
        async { is_deadline(check(&proxy.location).await) },
        async { is_deadline(place.open_at(&proxy.location).await) },
    );
    assert_eq!(<[bool; 5]>::from(ended), [true; 5]);
    assert_eq!(reader.height(), Height(1));

    proxy.set(Flow::Open);
    retry(async || store.commit(&rest).await).await.unwrap();
    retry(async || store.checkpoint().await).await.unwrap();
    assert_recovered(&place.ledger, &place.open().await.1, &blocks);
}

/// Holds `call` at its insert into `table`, loses the answers from then on, and lets its
/// transaction commit. A lock on the table would stop it too early, while it is being prepared.
async fn lose_answer<T>(
    place: &Place,
    proxy: &Proxy,
    table: &str,
    call: impl Future<Output = Result<T, StoreError>>,
) {
    let mut session = place.session().await;
    let oid = format!("SELECT '{table}'::regclass::oid::bigint");
    let gate = session.int(&oid).await;
    let set_gate = format!(
        "CREATE FUNCTION public.gate_{gate}() RETURNS trigger LANGUAGE plpgsql
             AS 'BEGIN PERFORM pg_advisory_xact_lock({gate}); RETURN NULL; END';
         CREATE TRIGGER gate BEFORE INSERT ON {table} EXECUTE FUNCTION public.gate_{gate}();
         SELECT pg_advisory_lock({gate})"
    );
    session.run(&set_gate).await;
    let locks =
        format!("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND objid = {gate}");
    let sabotage = async {
        session.until(&locks, 2).await;
        proxy.set(Flow::Deaf);
        session.run("SELECT pg_advisory_unlock_all()").await;
        session.until(&locks, 0).await;
        proxy.set(Flow::Down);
    };
    let (answer, ()) = tokio::join!(call, sabotage);
    assert!(answer.is_err_and(|error| error.is_retryable()));
    proxy.set(Flow::Open);
}

#[tokio::test]
async fn a_commit_or_checkpoint_whose_answer_is_lost_is_applied_once() {
    let (mut place, proxy) = (Place::postgres(), Proxy::start().await);
    let blocks = story::mixed(&mut place.ledger);
    let location = proxy.location.clone().with_deadline(PATIENCE);
    let (store, _) = place.open_at(&location).await.unwrap();
    let writes = finals(&blocks);
    store.commit(&writes[..1]).await.unwrap();
    store.checkpoint().await.unwrap();

    lose_answer(&place, &proxy, "chain", store.commit(&writes[1..2])).await;
    assert_eq!(place.rows_in("chain").await, 2);
    assert_eq!(store.reader().height(), Height(1));
    store.commit(&writes[1..3]).await.unwrap();

    lose_answer(&place, &proxy, "history_runs", store.checkpoint()).await;
    assert_eq!(place.rows_in("checkpoint WHERE height = 3").await, 1);
    assert_eq!(store.checkpoint_height(), Height(1));
    assert_reads(&place.ledger, &store.reader(), &blocks[..3]).await;
    store.commit(&writes[3..]).await.unwrap();
    assert_eq!(store.checkpoint().await, Ok(Height(blocks.len() as u64)));
    assert_reads(&place.ledger, &store.reader(), &blocks).await;
    assert_recovered(&place.ledger, &place.open().await.1, &blocks);
}

#[tokio::test]
async fn a_log_row_whose_answer_is_lost_is_counted_on_the_retry() {
    let (place, proxy) = (Place::postgres(), Proxy::start().await);
    let chain = place.chain().id();
    let location = proxy.location.clone().with_deadline(PATIENCE);
    let store = CoordinatorStore::open(&location, chain, CoordinatorId(1));
    let store = store.await.unwrap();
    let [first, lost, later] = [1, 2, 3].map(|number| [exchange(Mode::Digest, number)]);
    assert_eq!(store.log(&first).await.unwrap(), [true]);
    let table = format!("{}.exchanges", coordinator_schema(chain));
    lose_answer(&place, &proxy, &table, store.log(&lost)).await;
    assert_eq!(place.rows_in(&table).await, 2);
    assert_eq!(
        place.coordinator(2).await.log(&lost).await.unwrap(),
        [false]
    );
    assert_eq!(store.log(&later).await.unwrap(), [true]);
    assert_eq!(store.log(&lost).await.unwrap(), [true]);
    assert_eq!(store.log(&lost).await.unwrap(), [false]);
}

#[tokio::test]
async fn a_cancelled_migration_leaves_no_open_transaction() {
    let place = Place::postgres();
    place.open().await.0.close().await;
    let (mut holder, mut watcher) = (place.session().await, place.session().await);
    holder.run("BEGIN; LOCK identity").await;
    let waiting = connections(&place, "wait_event_type = 'Lock'");
    tokio::select! {
        _ = place.try_open() => panic!("the migration ignored a lock"),
        () = watcher.until(&waiting, 1) => {}
    }
    holder.run("COMMIT").await;
    watcher.until(&connections(&place, "true"), 0).await;
    assert!(place.try_open().await.is_ok());
}

#[tokio::test]
async fn connections_are_few_replaced_when_dead_and_closed_when_idle() {
    let mut place = Place::postgres();
    let blocks = story::mixed(&mut place.ledger);
    let (store, _) = place.open().await;
    store.commit(&finals(&blocks)).await.unwrap();
    let reader = store.reader();
    let mut session = place.session().await;
    let all = connections(&place, "true");
    let reads = join_all((0..50).map(|_| reader.block(Height(1)))).await;
    assert!(reads.iter().all(Result::is_ok));
    assert!((1..=3).contains(&session.int(&all).await));

    let terminate = all.replace("count(*)", "count(pg_terminate_backend(pid))");
    session.until(&terminate, 0).await;
    assert_eq!(store.commit(&[record("vote")]).await, Ok(()));
    assert_reads(&place.ledger, &reader, &blocks).await;
    session.until(&all, 0).await;
}

#[tokio::test]
async fn a_full_server_is_named_as_the_cause() {
    let (_, url) = role("CONNECTION LIMIT 0").await;
    let location = (Location::postgres(url.as_str()).unwrap()).with_deadline(PATIENCE);
    let error = Place::postgres().open_at(&location).await.unwrap_err();
    assert!(matches!(error, StoreError::TooManyConnections { .. }));
    assert!(error.is_retryable());
    let message = error.to_string();
    assert!(message.contains("too many connections") && message.contains("max_connections"));
}

#[tokio::test]
async fn commits_are_synchronous_whatever_the_server_prefers() {
    for (preferred, used) in [("off", "on"), ("remote_apply", "remote_apply")] {
        let place = Place::postgres();
        let (name, url) = role("SUPERUSER").await;
        (place.run(&format!(
            "ALTER ROLE {name} SET synchronous_commit = {preferred}"
        )))
        .await;
        let location = (Location::postgres(url.as_str()).unwrap()).with_deadline(PATIENCE);
        let (store, _) = place.open_at(&location).await.unwrap();
        let demand = format!(
            "ALTER TABLE owner ADD CHECK (current_setting('synchronous_commit') = '{used}') NOT VALID"
        );
        place.run(&demand).await;
        assert_eq!(store.commit(&[record("vote")]).await, Ok(()));
    }
}
