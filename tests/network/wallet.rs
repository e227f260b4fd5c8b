//! `proxima wallet`, from a new key to a proof that is checked offline.

use std::fs;

use proxima_cluster::{NodeId, WALLET_BALANCE};
use proxima_ledger::Address;
use serde_json::{Value, json};

use crate::harness::{Database, Network, Running, Sandbox, room_for, validator};

fn address_in(value: &Value) -> Address {
    value["address"].as_str().unwrap().parse().unwrap()
}

/// Makes keys until one is in the other of two shards than the network's wallet.
async fn key_across(network: &Network) -> (String, Address) {
    let home = proxima_ledger::shard_of(&address_in(&network.json("wallet address").await), 2);
    for attempt in 0.. {
        let file = format!("friend-{attempt}.key");
        let address = address_in(&network.json(&format!("wallet new {file}")).await);
        if proxima_ledger::shard_of(&address, 2) != home {
            return (file, address);
        }
    }
    unreachable!()
}

async fn balance(network: &Network, whose: &str) -> u64 {
    let finished = network
        .begin(&format!("wallet balance {whose}"))
        .finish()
        .await;
    finished.succeeded().stdout.trim().parse().unwrap()
}

async fn pay_and_prove(flags: &str) {
    let _room = room_for(1).await;
    let mut network = Network::start(&format!("--validators 2 {flags}")).await;
    let (key, friend) = key_across(&network).await;
    assert_eq!(balance(&network, "").await, WALLET_BALANCE);

    let refused = format!("wallet send {friend} 9 --existing-only --json");
    let refused = network.begin(&refused).finish().await;
    assert_eq!(
        (refused.status.code(), &refused.json()["status"]),
        (Some(1), &json!("refunded"))
    );
    let mut ids = vec![refused.json()["id"].as_str().unwrap().to_owned()];
    for (nonce, mode) in [("1", "2pc"), ("2", "receipt"), ("3", "digest")] {
        let sent = network
            .json(&format!("wallet send {friend} 25 --mode {mode}"))
            .await;
        assert_eq!(
            [&sent["status"], &sent["nonce"], &sent["mode"]],
            ["settled", nonce, mode]
        );
        assert_eq!(sent["stages"][0]["status"], "pending");
        ids.push(sent["id"].as_str().unwrap().to_owned());
    }
    assert_eq!(balance(&network, "").await, WALLET_BALANCE - 75);
    assert_eq!(balance(&network, &format!("--key {key}")).await, 75);
    let overdrawn = network.begin(&format!("wallet send --key {key} {friend} 76"));
    overdrawn.finish().await.assert_refused(1, "unfunded");

    let history = network
        .json(&format!("wallet history {friend} --limit 2"))
        .await;
    let entries = history["entries"].as_array().unwrap().iter();
    let listed: Vec<_> = entries.map(|entry| &entry["transfer"]["id"]).collect();
    assert_eq!(listed, [&ids[3][..], &ids[2]]);
    assert_eq!(history["more"], true);
    let own = network.json("wallet history").await;
    let entries = own["entries"].as_array().unwrap().iter();
    let stages: Vec<_> = entries.map(|it| [&it["status"], &it["latest"]]).collect();
    let paid = ["in_flight", "settled"];
    let (refund, its_debit) = (["refunded", "refunded"], ["in_flight", "refunded"]);
    assert_eq!(stages, [paid, paid, paid, refund, its_debit]);
    let table = network.begin("wallet history").finish().await.stdout;
    let rows_with = |word| table.matches(word).count();
    assert_eq!(["settled", "refunded", "debited"].map(rows_with), [3, 1, 1]);

    network
        .json(&format!("wallet proof {} --out paid.json", ids[3]))
        .await;
    network
        .json(&format!("wallet proof {} --out refunded.json", ids[0]))
        .await;
    let unknown = network.begin(&format!("wallet proof {friend}"));
    unknown.finish().await.assert_refused(1, "no block records");
    let over_a_key = network.begin(&format!("wallet proof {} --out {key}", ids[3]));
    over_a_key
        .finish()
        .await
        .assert_refused(2, "choose another --out");

    network.stop("TERM").await;
    let sandbox = &network.sandbox;
    let verify = async |words: &str| sandbox.run(&format!("wallet verify {words}")).await;
    let verified = verify("paid.json --genesis net/genesis.json --json")
        .await
        .succeeded()
        .json();
    assert_eq!(verified["proven"]["transfer"]["to"], friend.to_string());
    assert_eq!(
        verify("refunded.json --dir net").await.status.code(),
        Some(1)
    );
    sandbox.write(
        "forged.json",
        sandbox.read("refunded.json").replace("refunded", "settled"),
    );
    verify("forged.json --dir net")
        .await
        .assert_refused(1, "not valid");
    sandbox.json("init --dir other").await;
    verify("paid.json --dir other")
        .await
        .assert_refused(1, "not valid");
    verify(&format!("{key} --dir net"))
        .await
        .assert_refused(2, "not a proof");
}

#[tokio::test]
async fn a_payment_settles_and_can_be_proven_offline() {
    pay_and_prove("").await;
}

#[tokio::test]
async fn a_payment_settles_and_can_be_proven_offline_on_postgres() {
    pay_and_prove(&Database::create().await.flag()).await;
}

#[tokio::test]
async fn each_send_pays_once_even_while_an_equal_one_is_pending() {
    let _room = room_for(1).await;
    let mut network = Network::start("--validators 2").await;
    let (_, friend) = key_across(&network).await;
    let home = proxima_ledger::shard_of(&address_in(&network.json("wallet address").await), 2);
    // Without its second validator the shard admits transfers, and finalizes none.
    let absent = validator(home.0, 1);
    network.kill(absent).await;
    let send = format!("wallet send {friend} 10");
    let impatient = network
        .begin(&format!("{send} --patience 1s"))
        .finish()
        .await;
    assert_eq!(impatient.status.code(), Some(1), "{impatient:?}");
    assert!(impatient.stderr.contains("--nonce 0"), "{impatient:?}");
    let mut repeat = network.begin(&format!("{send} --nonce 0 --patience 3m --json"));
    repeat.wait_for_note("pending").await;
    let mut second = network.begin(&format!("{send} --patience 3m --json"));
    second.wait_for_note("pending").await;
    let mut third = network.begin(&format!("wallet send {friend} 3 --patience 3m --json"));
    third.wait_for_note("pending").await;

    // The wallet outlasts its gateway too.
    let coordinator = NodeId::Coordinator { replica: 0 };
    network.kill(coordinator).await;
    network.restart(absent).await;
    network.restart(coordinator).await;
    assert_eq!(repeat.finish().await.succeeded().json()["nonce"], "0");
    assert_eq!(second.finish().await.succeeded().json()["nonce"], "1");
    assert_eq!(third.finish().await.succeeded().json()["nonce"], "2");
    network.wait_until_level().await;
    assert_eq!(balance(&network, &friend.to_string()).await, 23);
}

#[tokio::test]
async fn eight_equal_sends_at_once_are_eight_payments_even_with_copies_of_the_key() {
    let _room = room_for(1).await;
    let network = Network::start("--validators 1").await;
    let ((_, friend), sandbox) = (key_across(&network).await, &network.sandbox);
    let start = |copy| {
        let home = sandbox.path(format!("home-{copy}"));
        fs::create_dir_all(&home).unwrap();
        fs::copy(network.dir().wallet_file(), home.join("key")).unwrap();
        let words = format!("wallet send {friend} 10 --dir net --key home-{copy}/key --json");
        let mut command = sandbox.command(&words);
        Running::start(command.env("HOME", &home).env("TMPDIR", &home))
    };
    let (sends, mut nonces): (Vec<_>, Vec<_>) = ((0..8).map(start).collect(), Vec::new());
    for send in sends {
        let sent = send.finish().await.succeeded().json();
        nonces.push(sent["nonce"].as_str().unwrap().parse::<u64>().unwrap());
    }
    nonces.sort_unstable();
    assert_eq!(nonces, [0, 1, 2, 3, 4, 5, 6, 7]);
    assert_eq!(balance(&network, &friend.to_string()).await, 80);
}

#[tokio::test]
async fn a_gateway_is_believed_on_genesis_only_with_a_warning() {
    let _room = room_for(1).await;
    let network = Network::start("--shards 1 --validators 1").await;
    let (sandbox, url) = (&network.sandbox, &network.roster.gateway);
    let own = address_in(&network.json("wallet address").await);
    sandbox.json("init --dir other").await;
    let send = async |flags: &str| {
        let words = format!("wallet send {own} 1 --key net/keys/wallet.key --url {url} {flags}");
        sandbox.run(&words).await
    };
    let warning = "genesis is the gateway's own word";
    assert!(send("").await.succeeded().stderr.contains(warning));
    let checked = send("--genesis net/genesis.json").await.succeeded();
    assert!(!checked.stderr.contains(warning));
    let foreign = send("--genesis other/genesis.json").await;
    foreign.assert_refused(1, "another network");
}

#[tokio::test]
async fn a_new_key_never_replaces_a_file() {
    let sandbox = Sandbox::new();
    let address = sandbox.run("wallet new mine.key").await.succeeded().stdout;
    sandbox
        .run("wallet new --key mine.key")
        .await
        .assert_refused(2, "never overwritten");
    assert_eq!(
        sandbox.run("wallet address --key mine.key").await.stdout,
        address
    );
}

#[tokio::test]
async fn an_address_that_nobody_can_spend_from_is_neither_paid_nor_funded() {
    let _room = room_for(1).await;
    let network = Network::start("--shards 1 --validators 1").await;
    let order_eight = "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05";
    for (address, cause) in [
        ("00".repeat(32), "small-order key"),
        (order_eight.to_owned(), "small-order key"),
        ("ab".repeat(32), "not a public key"),
    ] {
        for words in [
            format!("wallet send {address} 5 --dir net"),
            format!("wallet send {address} 5 --dir net --nonce 0"),
            format!("init --dir new --fund {address}=5"),
            format!("up --dir new --fund {address}=5"),
            format!("compare --fund {address}=5"),
            format!("compare --simulate --fund {address}=5"),
        ] {
            network.sandbox.run(&words).await.assert_refused(2, cause);
        }
    }
    assert!(!network.sandbox.path("new").exists());
    let account = network.json("wallet balance").await;
    assert_eq!(
        (&account["balance"], &account["nonce"]),
        (&json!(WALLET_BALANCE.to_string()), &json!("0"))
    );
}
