//! The log and the registry that coordinator replicas share.

use std::{collections::BTreeSet, time::Duration};

use futures_util::future::join_all;
use proxima_ledger::{BatchNumber, Lane, Mode, ShardId, books::Exchange, exchange::CoordinatorId};
use proxima_store::{Replica, coordinator_schema};

use crate::place::Place;

on_both!(
    a_batch_is_counted_once,
    racing_replicas_count_each_batch_once,
    the_log_gives_each_lanes_last_batch,
    the_registry_lists_the_living,
    wiped_tables_come_back,
);

const HOUR: Duration = Duration::from_secs(3600);

pub fn exchange(mode: Mode, number: u64) -> Exchange {
    Exchange {
        lane: Lane {
            source: ShardId(0),
            destination: ShardId(1),
            mode,
        },
        number: BatchNumber(number),
        items: 10,
        conflicts: 1,
        entries: Vec::new(),
    }
}

async fn a_batch_is_counted_once(place: Place) {
    let (one, other) = (place.coordinator(1).await, place.coordinator(2).await);
    let [first, second] = [1, 2].map(|number| exchange(Mode::Digest, number));
    let repeated = [second.clone(), first.clone(), second];
    assert_eq!(one.log(&[]).await.unwrap(), [true; 0]);
    assert_eq!(one.log(&repeated).await.unwrap(), [true, true, false]);
    assert_eq!(one.log(&repeated).await.unwrap(), [false; 3]);
    let two_lanes = [first, exchange(Mode::Receipt, 1)];
    assert_eq!(other.log(&two_lanes).await.unwrap(), [false, true]);
}

async fn racing_replicas_count_each_batch_once(place: Place) {
    let racers = (0..4).map(async |id| {
        let mut exchanges = Vec::from_iter((1..=300).map(|number| exchange(Mode::Digest, number)));
        if id % 2 == 0 {
            exchanges.reverse();
        }
        let inserted = place.coordinator(id).await.log(&exchanges).await.unwrap();
        let counted = exchanges.iter().zip(inserted).filter(|(_, ours)| *ours);
        Vec::from_iter(counted.map(|(exchange, _)| exchange.number.0))
    });
    let mut counted = join_all(racers).await.concat();
    counted.sort_unstable();
    assert_eq!(counted, Vec::from_iter(1..=300));
}

async fn the_log_gives_each_lanes_last_batch(place: Place) {
    let store = place.coordinator(1).await;
    assert_eq!(store.newest_logged().await.unwrap(), []);
    let mut rows = [
        (Mode::Digest, 9),
        (Mode::Digest, 10),
        (Mode::TwoPhase, 3),
        (Mode::Digest, 1),
    ]
    .map(|(mode, number)| exchange(mode, number));
    rows[3].lane = rows[3].lane.reverse();
    store.log(&rows).await.unwrap();
    let newest = store.newest_logged().await.unwrap();
    let newest = BTreeSet::from_iter(newest.iter().map(|it| (it.lane, it.number)));
    assert_eq!(
        newest,
        rows[1..].iter().map(|it| (it.lane, it.number)).collect()
    );
}

async fn the_registry_lists_the_living(place: Place) {
    let replica = |id, api_url: &str| Replica {
        id: CoordinatorId(id),
        api_url: api_url.into(),
    };
    let (old, young) = (
        place.coordinator(7).await,
        place.coordinator(u64::MAX).await,
    );
    old.heartbeat("http://old").await.unwrap();
    young.heartbeat("http://before").await.unwrap();
    let table = if place.location.is_postgres() {
        format!("{}.replicas", coordinator_schema(place.chain().id()))
    } else {
        "replicas".into()
    };
    let age = format!(
        "UPDATE {table} SET seen_ms = seen_ms - {}",
        2 * HOUR.as_millis()
    );
    place.run(&age).await;
    young.heartbeat("http://it's'; --").await.unwrap();

    let both = [
        replica(7, "http://old"),
        replica(u64::MAX, "http://it's'; --"),
    ];
    assert_eq!(old.live_replicas(3 * HOUR).await.unwrap(), both);
    assert_eq!(old.live_replicas(HOUR).await.unwrap(), both[1..]);
    young.prune_replicas(HOUR).await.unwrap();
    assert_eq!(old.live_replicas(Duration::MAX).await.unwrap(), both[1..]);
}

async fn wiped_tables_come_back(place: Place) {
    let store = place.coordinator(1).await;
    let exchanges = [exchange(Mode::TwoPhase, 1)];
    for _ in 0..2 {
        assert_eq!(store.log(&exchanges).await.unwrap(), [true]);
        assert_eq!(store.log(&exchanges).await.unwrap(), [false]);
        place.wipe().await;
        store.heartbeat("http://here").await.unwrap();
        assert_eq!(store.live_replicas(HOUR).await.unwrap().len(), 1);
        place.wipe().await;
    }
}
