use std::time::Duration;

use proxima_client::{Client, api::Stage};
use proxima_ledger::{Height, Mode, ShardId, TransferId};
use proxima_service::{
    NodeError,
    config::{Database, DatabaseUrl},
};
use proxima_store::StoreError;
use serde_json::json;
use sqlx::{ConnectOptions, Connection, sqlite::SqliteConnectOptions};

use crate::harness::{Net, Raw, counts, eventually, hang_up, listener, ready, scrape, url_of};

#[tokio::test]
async fn an_unreachable_shard_gives_503_and_settles_when_it_is_back() {
    let mut net = Net::running(2, 1).await;
    let unknown = format!("/v1/transfers/{}", TransferId([7; 32]));
    Raw::get(&net.gateway, &unknown)
        .await
        .assert_refused(404, "not_found", "no shard knows");

    let dead = net.kill((1, 0)).await;
    Raw::get(&net.gateway, &unknown)
        .await
        .assert_refused(503, "unavailable", "shard 1");
    let (near, far) = (net.account(0, 0), net.account(1, 0));
    let (out, back) = (
        net.pay(&near, far.address(), 5, 0, Mode::Digest),
        net.pay(&far, near.address(), 5, 0, Mode::Digest),
    );
    Raw::submit(&net.gateway, json!(back).to_string())
        .await
        .assert_refused(503, "unavailable", "shard 1");
    let results = net.gateway.submit_all(&[back, out]).await.unwrap();
    assert!(results[0].as_ref().unwrap_err().retryable);
    let id = results[1].clone().unwrap();
    net.reaches(id, Stage::InFlight).await;
    counts(
        &[net.validator((0, 0))],
        "proxima_value_in_flight",
        &[],
        5.0,
    )
    .await;

    dead.abort();
    let _ = dead.await;
    net.start_validator((1, 0));
    net.reaches(id, Stage::Settled).await;
}

#[tokio::test]
async fn the_gateway_leaves_a_silent_validator_which_later_catches_up() {
    let mut net = Net::plan(1, 4);
    net.config.timing.failover_ms = None;
    let mut net = net.start().await;
    let (sender, recipient) = (net.account(0, 0), net.account(0, 9));
    net.settle(&net.pay(&sender, recipient.address(), 1, 0, Mode::Digest))
        .await;

    net.silence((0, 0)).await;
    for nonce in 1..4 {
        net.settle(&net.pay(&sender, recipient.address(), 1, nonce, Mode::Digest))
            .await;
    }
    assert!(
        scrape(&net.gateway)
            .await
            .sum("proxima_gateway_failovers_total", &[])
            >= 1.0
    );

    net.start_validator((0, 0));
    let returned = net.validator((0, 0));
    let has_caught_up =
        async || (returned.account(recipient.address()).await.ok()?.balance == 4).then_some(());
    eventually("it catches up", has_caught_up).await;
}

#[tokio::test]
async fn a_validator_without_a_quorum_is_alive_but_not_ready() {
    let mut net = Net::plan(1, 4);
    net.start_validator((0, 0));
    let alone = net.validator((0, 0));
    assert!(
        eventually("a status", async || alone
            .node()
            .validator_status()
            .await
            .ok())
        .await
        .syncing
    );
    assert_eq!(Raw::get(&alone, "/healthz").await.status, 200);
    for path in [
        "/readyz".into(),
        "/v1/outcomes".into(),
        format!("/v1/transfers/{}", TransferId([7; 32])),
    ] {
        Raw::get(&alone, &path)
            .await
            .assert_refused(503, "syncing", "peers");
    }
    net.start().await;
}

#[tokio::test]
async fn without_its_database_a_coordinator_settles_and_a_validator_waits() {
    let mut net = Net::plan(2, 1);
    net.seats()
        .into_iter()
        .for_each(|seat| net.start_validator(seat));
    let server = listener();
    let _down = hang_up(&server);
    let url = format!(
        "postgres://user:hunter2@{}/proxima",
        server.local_addr().unwrap()
    );
    net.config.database = Database::Url(DatabaseUrl::new(url));
    let mut net = net.start().await;

    net.settle(&net.pay(
        &net.account(0, 0),
        net.account(1, 0).address(),
        1,
        0,
        Mode::Receipt,
    ))
    .await;
    counts(&net.clients()[..1], "proxima_unlogged_batches", &[], 1.0).await;
    assert_eq!(
        scrape(&net.gateway)
            .await
            .sum("proxima_paper_messages_total", &[]),
        0.0
    );
    assert_eq!(
        net.gateway
            .node()
            .coordinator_status()
            .await
            .unwrap()
            .open_batches,
        1
    );
    assert_eq!(net.gateway.coordinators().await.unwrap().len(), 1);

    net.silence((0, 0)).await;
    net.start_validator((0, 0));
    let waiting = net.validator((0, 0));
    assert_eq!(Raw::get(&waiting, "/healthz").await.status, 200);
    Raw::get(&waiting, "/readyz")
        .await
        .assert_refused(503, "unavailable", "database");
    assert_eq!(
        scrape(&waiting)
            .await
            .sum("proxima_node_info", &[("role", "validator")]),
        1.0
    );
    net.silence((0, 0)).await;
}

#[tokio::test]
async fn a_wrong_key_or_url_is_refused_at_once() {
    let net = Net::plan(1, 2);
    let mut impostor = net.launch((0, 0));
    impostor.secret = net.launch((0, 1)).secret;
    let mut misdirected = net.launch((0, 0));
    misdirected.config.node.database = Database::Url(DatabaseUrl::new("postgres//user:hunter2@db"));
    for (launch, start) in [
        (impostor, "node.key: it is not the key"),
        (misdirected, "the database URL is not valid"),
    ] {
        let error = launch.start(None).unwrap_err();
        assert!(
            error.is_usage() && error.to_string().starts_with(start),
            "{error}"
        );
        assert!(!error.to_string().contains("hunter2"));
    }
}

#[tokio::test]
async fn of_two_validators_on_one_store_the_first_stops() {
    let mut net = Net::running(1, 1).await;
    let mut twin = net.launch((0, 0));
    (twin.api_listener, twin.peer_listener) = (listener(), listener());
    let twin = twin.start(None).unwrap();
    ready(&Client::new(&twin.api_url()).unwrap()).await;

    let sender = net.account(0, 0);
    // It may stop before or after it has answered.
    let (mut first, transfer) = (
        net.take_validator((0, 0)),
        net.pay(&sender, sender.address(), 1, 0, Mode::Digest),
    );
    let _ = net.validator((0, 0)).submit(&transfer).await;
    let error = first.failure().await;
    assert!(
        matches!(error, NodeError::Store(StoreError::Superseded)),
        "{error}"
    );
}

#[tokio::test]
async fn replicas_list_each_other_and_count_a_batch_once() {
    let net = Net::running(2, 1).await;
    let port = listener();
    let second = Client::new(&url_of(&port)).unwrap();
    let id_of = async |replica: &Client| replica.node().coordinator_status().await.unwrap().id;
    let lists_both = async || {
        let mut both = [id_of(&net.gateway).await, id_of(&second).await];
        both.sort();
        let listed = Raw::get(&net.gateway, "/v1/coordinators").await.json;
        (listed["coordinators"] == json!(both)).then_some(())
    };
    let replica = net.replica(port.try_clone().unwrap());
    eventually("both are listed", lists_both).await;

    let (left, right) = (net.account(0, 0), net.account(1, 0));
    net.settle(&net.pay(&left, right.address(), 1, 0, Mode::Receipt))
        .await;
    net.settle(&net.pay(&right, left.address(), 1, 0, Mode::Receipt))
        .await;
    counts(
        &[net.gateway.clone(), second.clone()],
        "proxima_paper_messages_total",
        &[],
        2.0,
    )
    .await;
    let mut through_gateway = 0.0;
    for node in net.gateway.coordinators().await.unwrap() {
        through_gateway += node
            .metrics()
            .await
            .unwrap()
            .sum("proxima_lane_batches_total", &[]);
    }
    assert_eq!(through_gateway, 2.0);

    // Its successor has the same URL, and must be listed once.
    replica.stop().await.unwrap();
    let _successor = net.replica(port.try_clone().unwrap());
    eventually("the successor is listed in its place", lists_both).await;
}

#[tokio::test]
async fn a_validator_with_a_locked_store_stops_taking_input_and_later_catches_up() {
    let mut net = Net::plan(1, 4);
    net.config.timing.block_interval_ms = Some(0);
    net.config.timing.grace_ms = Some(0);
    let net = net.start().await;
    let Database::Embedded(file) = net.launch((0, 3)).config.node.database else {
        panic!("the harness uses SQLite");
    };
    let mut lock = SqliteConnectOptions::new()
        .filename(file)
        .connect()
        .await
        .unwrap();
    sqlx::query("BEGIN IMMEDIATE")
        .execute(&mut lock)
        .await
        .unwrap();

    // Each block adds to the journal of the locked validator, until that is full.
    let (stuck, sender, recipient) = (net.validator((0, 3)), net.account(0, 0), net.account(0, 9));
    let mut sent = 0;
    let load = async {
        while sent < 3_000 {
            net.send(&net.pay(&sender, recipient.address(), 1, sent, Mode::Receipt))
                .await;
            sent += 1;
            let poll =
                net.gateway
                    .shard_outcomes(ShardId(0), Height(sent), Duration::from_secs(10));
            let _ = poll.await;
        }
    };
    let is_blocked = async || {
        let status = Raw::get(&stuck, "/v1/status").await.json;
        status["error"]["message"] == "this validator is too busy to answer"
    };
    tokio::select! {
        () = load => panic!("the journal never filled"),
        () = async { while !is_blocked().await {} } => {}
    }
    assert_eq!(Raw::get(&stuck, "/healthz").await.status, 200);

    lock.close().await.unwrap();
    net.settle(&net.pay(&sender, recipient.address(), 1, sent, Mode::Receipt))
        .await;
    let has_caught_up =
        async || (stuck.account(recipient.address()).await.ok()?.balance == sent + 1).then_some(());
    eventually("it catches up", has_caught_up).await;
}
