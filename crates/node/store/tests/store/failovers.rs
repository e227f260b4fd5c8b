//! A real primary that fails over to its synchronous standby.

use std::{fmt::Debug, time::Duration};

use proxima_ledger::{Height, Mode, exchange::CoordinatorId, journal::Write};
use proxima_store::{CoordinatorStore, Location, StoreError};
use url::Url;

use crate::{
    coordinator::exchange,
    place::{PATIENCE, Place, retry},
    proxy::Proxy,
    servers::{Pooler, Server},
    story::{self, assert_reads, assert_recovered, finals},
};

const WAITING: &str = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'";

fn at(url: &Url) -> Location {
    (Location::postgres(url.as_str()).unwrap()).with_deadline(PATIENCE)
}

async fn fail_over_to_a_lagging_standby(is_pooled: bool) {
    let (mut place, (primary, standby)) = (Place::postgres(), Server::pair().await);
    let address = Proxy::before(&primary.url).await;
    let pooler = Pooler::before(&address.url, primary.owner()).await;
    let location = at(if is_pooled { &pooler.url } else { &address.url });
    let (store, _) = (retry(async || place.open_at(&location).await).await).unwrap();
    let mut observer = standby.session().await;
    let checkpoints = format!("SELECT height FROM {}.checkpoint", place.schema());
    // The standby stops where the payee's two rows are due for a merge, and misses a third payment.
    for height in 1..=3 {
        let block = story::payments(&mut place.ledger, 1);
        store.commit(&finals(&[block])).await.unwrap();
        store.checkpoint().await.unwrap();
        if height == 2 {
            let mut on_primary = primary.session().await;
            let replayed = "SELECT count(*) FROM pg_stat_replication WHERE replay_lsn = flush_lsn";
            on_primary.until(replayed, 1).await;
            observer.until(&checkpoints, 2).await;
            observer.run("SELECT pg_wal_replay_pause()").await;
            let paused = "SELECT count(*) WHERE pg_get_wal_replay_pause_state() = 'paused'";
            observer.until(paused, 1).await;
        }
    }
    let last = place.ledger.finalize(0, Vec::new());
    store.commit(&finals(&[last])).await.unwrap();
    assert_eq!(observer.int(&checkpoints).await, 2);

    primary.control(&["stop", "-m", "immediate"]).await;
    address.move_to(&standby.url);
    let reader = store.reader();
    assert_names_the_standby(async || store.checkpoint().await).await;
    assert_names_the_standby(async || reader.block(Height(4)).await).await;
    assert_names_the_standby(async || store.snapshots().await).await;
    assert_names_the_standby(async || place.open_at(&location).await).await;

    standby.control(&["promote"]).await;
    assert_eq!(
        retry(async || store.checkpoint().await).await,
        Ok(Height(4))
    );
    let (store, recovered) = place.open_at(&location).await.unwrap();
    assert_recovered(&place.ledger, &recovered, place.ledger.blocks(0));
    assert_reads(&place.ledger, &store.reader(), place.ledger.blocks(0)).await;
    let repairs = format!("SELECT revision FROM {}.checkpoint", place.schema());
    assert_eq!(observer.int(&repairs).await, 0);
}

/// Connections to the old primary may fail first.
async fn assert_names_the_standby<T: Debug>(mut call: impl AsyncFnMut() -> Result<T, StoreError>) {
    let named = retry(async || match call().await.unwrap_err() {
        error if error.is_retryable() && error.to_string().contains("it is a standby") => Ok(()),
        error => Err(error),
    });
    named.await.unwrap();
}

#[tokio::test]
async fn a_checkpoint_merges_nothing_from_a_lagging_standby() {
    fail_over_to_a_lagging_standby(false).await;
}

#[tokio::test]
async fn a_checkpoint_merges_nothing_from_a_lagging_standby_behind_a_pooler() {
    fail_over_to_a_lagging_standby(true).await;
}

/// Restarts the primary once the call waits for the standby. What it wrote is visible from then on.
async fn interrupt<T: Debug>(primary: &Server, call: impl AsyncFnMut() -> Result<T, StoreError>) {
    let (mut session, waiting) = (
        primary.session().await,
        format!("SELECT count(*) {WAITING}"),
    );
    tokio::select! {
        answer = retry(call) => panic!("{answer:?}, although the standby is away"),
        () = session.until(&waiting, 1) => {}
    }
    primary.control(&["restart", "-m", "fast"]).await;
}

/// Cancels each wait for the standby, and expects the call not to take that for a success.
async fn cancel<T: Debug>(primary: &Server, call: impl Future<Output = Result<T, StoreError>>) {
    let mut session = primary.session().await;
    let cancelling = async {
        loop {
            (session.run(&format!("SELECT pg_cancel_backend(pid) {WAITING}"))).await;
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::select! {
        answer = call => assert!(answer.unwrap_err().is_retryable()),
        never = cancelling => never,
    }
}

#[tokio::test]
async fn nothing_is_confirmed_that_the_standby_lacks() {
    let (mut place, (primary, standby)) = (Place::postgres(), Server::pair().await);
    let blocks = story::mixed(&mut place.ledger);
    let (writes, location): (Vec<Write>, _) = (finals(&blocks), at(&primary.url));
    let (store, _) = place.open_at(&location).await.unwrap();
    store.commit(&writes[..1]).await.unwrap();
    let other = Place::postgres();
    other.open_at(&location).await.unwrap();

    standby.control(&["stop"]).await;
    // The second time round, each finds its first try stored on the primary.
    for _ in 0..2 {
        interrupt(&primary, async || store.commit(&writes[1..]).await).await;
        interrupt(&primary, async || store.checkpoint().await).await;
    }
    interrupt(&primary, async || other.open_at(&location).await).await;
    assert_eq!(store.reader().height(), Height(1));
    assert_eq!(store.checkpoint_height(), Height(0));

    standby.control(&["restart"]).await;
    (retry(async || store.commit(&writes[1..]).await).await).unwrap();
    retry(async || store.checkpoint().await).await.unwrap();
    primary.control(&["stop", "-m", "immediate"]).await;
    standby.control(&["promote"]).await;
    let (store, recovered) = place.open_at(&at(&standby.url)).await.unwrap();
    assert_recovered(&place.ledger, &recovered, &blocks);
    assert_eq!(store.checkpoint_height(), Height(blocks.len() as u64));
}

#[tokio::test]
async fn a_cancelled_wait_for_the_standby_confirms_nothing() {
    let (primary, standby) = Server::pair().await;
    let pooler = Pooler::before(&primary.url, primary.owner()).await;
    for location in [at(&primary.url), at(&pooler.url)] {
        let mut place = Place::postgres();
        let writes = finals(&story::mixed(&mut place.ledger));
        let (store, _) = (retry(async || place.open_at(&location).await).await).unwrap();
        store.commit(&writes[..1]).await.unwrap();
        let log = CoordinatorStore::open(&location, place.chain().id(), CoordinatorId(1));
        let (log, exchanges) = (log.await.unwrap(), [exchange(Mode::Digest, 1)]);

        standby.control(&["stop"]).await;
        cancel(&primary, store.commit(&writes[1..2])).await;
        cancel(&primary, store.checkpoint()).await;
        cancel(&primary, log.log(&exchanges)).await;
        cancel(&primary, Place::postgres().open_at(&location)).await;
        assert_eq!(store.reader().height(), Height(1));

        standby.control(&["restart"]).await;
        (retry(async || store.commit(&writes[1..2]).await).await).unwrap();
        assert_eq!(
            retry(async || store.checkpoint().await).await,
            Ok(Height(2))
        );
        assert_eq!(log.log(&exchanges).await.unwrap(), [true]);
    }
}
