//! One store has one owner, one identity and one format.

use futures_util::future::join_all;
use proxima_ledger::{ShardId, ValidatorIndex};
use proxima_store::{StoreError, ValidatorStore, drop_network, validator_schema};

use crate::{
    place::{Place, unique_ledger},
    story::{self, assert_recovered, finals, record},
};

on_both!(
    a_second_opener_supersedes_the_first,
    of_many_openers_at_once_exactly_one_can_vote,
    a_rollback_under_a_running_process_is_fatal,
    a_wipe_under_a_running_process_is_fatal,
    another_owner_s_store_is_refused_by_name,
    a_newer_format_is_refused,
);

async fn a_second_opener_supersedes_the_first(mut place: Place) {
    let blocks = story::mixed(&mut place.ledger);
    let (first, _) = place.open().await;
    first.commit(&finals(&blocks[..1])).await.unwrap();
    let (second, _) = place.open().await;
    let mut stale = finals(&blocks[1..]);
    stale.push(record("stale"));
    for _ in 0..2 {
        assert_eq!(first.commit(&stale).await, Err(StoreError::Superseded));
        assert_eq!(first.checkpoint().await, Err(StoreError::Superseded));
    }
    assert!(!StoreError::Superseded.is_retryable());
    assert_eq!(place.rows_in("account_changes").await, 0);
    second.commit(&finals(&blocks[1..2])).await.unwrap();
    let (_, recovered) = place.open().await;
    assert_eq!(recovered.safety, None);
    assert_recovered(&place.ledger, &recovered, &blocks[..2]);
}

async fn of_many_openers_at_once_exactly_one_can_vote(place: Place) {
    let mut voters = 0;
    for opened in join_all((0..8).map(|_| place.try_open())).await {
        let voted = async { opened?.0.commit(&[record("mine")]).await };
        match voted.await {
            Ok(()) => voters += 1,
            Err(error) => assert_eq!(error, StoreError::Superseded),
        }
    }
    assert_eq!(voters, 1);
}

async fn a_rollback_under_a_running_process_is_fatal(mut place: Place) {
    let blocks = story::mixed(&mut place.ledger);
    let (store, _) = place.open().await;
    store.commit(&finals(&blocks[..1])).await.unwrap();
    let undo = "UPDATE owner SET sequence = sequence - 1, height = 0;
                DELETE FROM chain; DELETE FROM bodies";
    place.run(undo).await;
    let vote = [record("vote")];
    assert_eq!(store.commit(&vote).await, Err(StoreError::RolledBack));
    assert_eq!(store.checkpoint().await, Err(StoreError::RolledBack));
    assert!(!StoreError::RolledBack.is_retryable());

    let (store, _) = place.open().await;
    place.run("UPDATE owner SET epoch = epoch - 1").await;
    assert_eq!(store.commit(&vote).await, Err(StoreError::RolledBack));
}

async fn a_wipe_under_a_running_process_is_fatal(place: Place) {
    let (store, _) = place.open().await;
    place.wipe().await;
    let vote = [record("vote")];
    assert_eq!(store.commit(&vote).await, Err(StoreError::RolledBack));
    // The new store is as young as the old one was, so its sequence number is the same.
    let _successor = place.open().await;
    assert_eq!(store.commit(&vote).await, Err(StoreError::Superseded));
}

async fn another_owner_s_store_is_refused_by_name(place: Place) {
    let (ours, theirs) = (place.chain(), unique_ledger().chain);
    let (store, _) = place.open().await;
    for (chain, shard, index) in [(&ours, 0, 1), (&ours, 1, 0), (&theirs, 0, 0)] {
        let (shard, index) = (ShardId(shard), ValidatorIndex(index));
        let (home, away) = (place.schema(), validator_schema(chain.id(), shard, index));
        let rename = async |from: &str, to: &str| {
            if place.location.is_postgres() {
                (place.run(&format!("ALTER SCHEMA {from} RENAME TO {to}"))).await;
            }
        };
        rename(&home, &away).await;
        let opened = ValidatorStore::open(&place.location, chain.clone(), shard, index).await;
        rename(&away, &home).await;
        let names = format!(
            "of validator 0 of shard 0 on chain {}, not of validator {index} of shard {shard} on chain {}",
            ours.id(),
            chain.id()
        );
        let message = opened.unwrap_err().to_string();
        assert!(message.ends_with(&names), "{message}");
    }
    assert_eq!(store.commit(&[record("still ours")]).await, Ok(()));

    let absent = ValidatorStore::open(&place.location, ours, ShardId(0), ValidatorIndex(4)).await;
    let message = absent.unwrap_err().to_string();
    assert_eq!(message, "genesis has no validator 4 in shard 0");
}

async fn a_newer_format_is_refused(place: Place) {
    place.open().await;
    place.run("UPDATE identity SET format = 99").await;
    let error = place.try_open().await.unwrap_err();
    assert!(matches!(error, StoreError::NewerFormat { found: 99, .. }));
}

#[tokio::test]
async fn whole_networks_migrate_at_once_and_are_dropped_alone() {
    let places = [Place::postgres(), Place::postgres()];
    let validators = places.iter().flat_map(|place| {
        (0..8).map(|nth| {
            let (shard, index) = (ShardId(nth / 4), ValidatorIndex(u32::from(nth) % 4));
            ValidatorStore::open(&place.location, place.chain(), shard, index)
        })
    });
    let coordinators = join_all((0..3).map(|id| places[0].coordinator(id)));
    let (opened, _) = tokio::join!(join_all(validators), coordinators);
    let stores: Vec<_> = opened.into_iter().map(|each| each.unwrap().0).collect();
    for expected in [9, 0] {
        let dropped = drop_network(&places[0].location, places[0].chain().id()).await;
        assert_eq!(dropped, Ok(expected));
    }
    for (nth, store) in stores.iter().enumerate() {
        assert_eq!(store.commit(&[record("vote")]).await.is_ok(), nth >= 8);
    }
}
