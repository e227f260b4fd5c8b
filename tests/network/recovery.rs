//! Validators that have lost their stores, or start for the first time after the others.

use std::fs;

use proxima_client::{Client, api::ErrorCode};
use proxima_cluster::NodeId;
use proxima_ledger::{Address, Mode};
use proxima_service::config::Rejoin;

use crate::{
    faults::traffic::{FUNDS, Stream},
    harness::{Network, Running, Sandbox, room_for, validator, wait_for, wait_until},
};

/// A network whose shard 0 has paid shard 1 one coin, with every validator up to date.
async fn after_a_payment() -> (Network, Stream) {
    let network = Network::start("").await;
    let stream = Stream::open(&network, "recovery", 0, Mode::Receipt).await;
    stream.pay(&network.gateway()).await;
    network.wait_until_level().await;
    (network, stream)
}

/// The values for `--rejoin` that `status` suggests.
async fn suggested_rejoins(network: &Network) -> Vec<Rejoin> {
    let fault = network.fault("no_quorum").await;
    let words =
        (fault["message"].as_str().unwrap()).split(|it: char| it != ':' && !it.is_ascii_digit());
    words.filter_map(|word| word.parse().ok()).collect()
}

/// `None` for a 503. Any other refusal fails the test.
async fn balance_at(node: &Client, address: Address) -> Option<u64> {
    let answer = node.account(address).await;
    let refused = |error: &proxima_client::ClientError| {
        assert_eq!(
            error.code().map(ErrorCode::http_status),
            Some(503),
            "{error}"
        );
    };
    Some(answer.inspect_err(refused).ok()?.balance)
}

#[tokio::test]
async fn three_wiped_validators_show_no_balance_until_they_have_caught_up() {
    let _room = room_for(1).await;
    let (mut network, stream) = after_a_payment().await;
    let (wiped, survivor) = ([0, 1, 2].map(|it| validator(0, it)), validator(0, 3));
    network.kill(survivor).await;
    for node in wiped {
        network.kill(node).await;
        network.wipe(node);
    }
    for node in wiped {
        network.restart(node).await;
    }
    // Among themselves they are a quorum, which knows of no block.
    let mut askable = wiped.map(|node| network.client(node)).to_vec();
    askable.push(network.gateway());
    wait_until("the silent peer to be named", async || {
        for node in &askable {
            assert_eq!(balance_at(node, stream.sender()).await, None);
        }
        network.fault_gauge(wiped[0], "awaiting_peers").await == 1.0
    })
    .await;
    network
        .up()
        .wait_for_note("awaiting_peers in shard 0")
        .await;

    network.restart(survivor).await;
    for node in &askable {
        let first_shown = wait_for("a balance", async || {
            balance_at(node, stream.sender()).await
        });
        assert_eq!(first_shown.await, FUNDS - 1);
    }
    network
        .up()
        .wait_for_note("awaiting_peers in shard 0 is over")
        .await;

    let rejoins = suggested_rejoins(&network).await;
    assert_eq!(rejoins.len(), 2, "{rejoins:?}");
    network.stop("TERM").await;
    let mut up = network.sandbox.command("up --dir net");
    up.env("PROXIMA_REJOIN", format!("{},{}", rejoins[0], rejoins[1]));
    network.resume_by(up).await;
    stream.pay(&network.gateway()).await;
    network.wait_until_level().await;
    network.audit().await;
}

#[tokio::test]
async fn two_wiped_validators_say_why_the_shard_halts_and_one_can_be_told_to_rejoin() {
    let _room = room_for(1).await;
    let (mut network, stream) = after_a_payment().await;
    network.stop("TERM").await;
    let wiped = [1, 2].map(|index| validator(0, index));
    wiped.into_iter().for_each(|node| network.wipe(node));

    network.resume("").await;
    network.up().wait_for_note("no_quorum in shard 0").await;
    let status = network.begin("status").finish().await.succeeded().stdout;
    assert!(
        status.contains("halted") && status.contains("--rejoin"),
        "{status}"
    );
    assert!(!status.contains("syncing"), "{status}");
    for node in wiped {
        let refusal = network.client(node).readyz().await.unwrap_err();
        assert!(refusal.to_string().contains("--rejoin"), "{refusal}");
        assert!(network.log(node).contains("no_quorum"));
        assert_eq!(network.fault_gauge(node, "no_quorum").await, 1.0);
        let balance = balance_at(&network.client(node), stream.sender()).await;
        assert_eq!(balance, Some(FUNDS - 1));
    }
    let [rejoin] = suggested_rejoins(&network).await[..] else {
        panic!("a quorum needs exactly one more: {status}");
    };
    let welcome = network.stop("TERM").await.stdout;
    assert!(welcome.contains("with a fault"), "{welcome}");

    // Neither another height nor another shard's validator releases anyone.
    let Rejoin { index, through, .. } = rejoin;
    let wrong = format!(
        "--rejoin 0:{index}:{} --rejoin 1:{index}:{through}",
        through.next()
    );
    network.resume(&wrong).await;
    assert_eq!(suggested_rejoins(&network).await, [rejoin]);
    network.stop("TERM").await;

    network.resume(&format!("--rejoin {rejoin}")).await;
    stream.pay(&network.gateway()).await;
    network.wait_until_level().await;
    assert_eq!(
        network.json("status").await["faults"],
        serde_json::json!([])
    );
    network.audit().await;
}

#[tokio::test]
async fn a_rejoin_that_names_no_validator_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.json("init --dir net").await;
    let node = "validator --config net/nodes/validator-0-0/config.toml";
    for words in ["up --dir net", node] {
        let finished = sandbox.run(&format!("{words} --rejoin 0:1")).await;
        finished.assert_refused(2, "expected SHARD:INDEX:HEIGHT");
        let mut command = sandbox.command(words);
        let finished = Running::start(command.env("PROXIMA_REJOIN", "0:1:2,all")).finish();
        finished.await.assert_refused(2, "PROXIMA_REJOIN: expected");
    }
    let finished = sandbox.run("up --dir net --rejoin 0:4:7").await;
    finished.assert_refused(2, "a validator that this network does not have");
}

/// Starts one node by itself, without `up`.
fn start(network: &Network, node: NodeId, flags: &str) -> Running {
    let dir = network.dir();
    let mut command = (network.sandbox).command(&format!("{} {flags} --config", node.role()));
    let log = fs::File::create(dir.log_file(node)).unwrap();
    Running::start(command.arg(dir.config_file(node)).stderr(log))
}

async fn await_end(network: &Network, node: NodeId) {
    let manifest = network.dir().manifest().unwrap();
    let mut apis = manifest.validators.iter();
    let api = apis.find(|it| validator(it.shard.0, it.index.0) == node);
    let client = Client::new(&api.unwrap().api).unwrap();
    wait_until("it to end", async || client.healthz().await.is_err()).await;
}

async fn pay_once(network: &Network) {
    let gateway = Client::new(&network.dir().manifest().unwrap().gateway).unwrap();
    let address = Address([0xcd; 32]);
    wait_until("the gateway", async || {
        gateway.account(address).await.is_ok()
    })
    .await;
    let words = format!("wallet send {address} 1 --patience 60s");
    assert_eq!(network.json(&words).await["status"], "settled");
}

#[tokio::test]
async fn a_late_first_starter_votes_at_once_and_only_the_first_time() {
    let _room = room_for(1).await;
    let (network, late) = (Network::init("--shards 1").await, validator(0, 3));
    let _coordinator = start(&network, NodeId::Coordinator { replica: 0 }, "");
    let [_first, _second, third] = [0, 1, 2].map(|index| start(&network, validator(0, index), ""));
    pay_once(&network).await;

    drop(third);
    let fourth = start(&network, late, "");
    pay_once(&network).await;

    // Its key has signed now, so an empty store is a loss, whatever an old flag says.
    drop(fourth);
    await_end(&network, late).await;
    network.wipe(late);
    let _again = start(&network, late, "--rejoin 0:3:0");
    wait_until("it to wait", async || {
        network.log(late).contains("awaiting_peers")
    })
    .await;
}

/// As in containers, whose keys have no marker of a first start.
#[tokio::test]
async fn a_new_shard_that_lacks_a_validator_starts_on_its_operators_word() {
    let _room = room_for(1).await;
    let network = Network::init("--shards 1").await;
    let (dir, present) = (network.dir(), [0, 1, 2].map(|index| validator(0, index)));
    for node in present {
        fs::remove_file(dir.node_dir(node).join("node.key.unused")).unwrap();
    }
    let _coordinator = start(&network, NodeId::Coordinator { replica: 0 }, "");
    let waiting = present.map(|node| start(&network, node, ""));
    wait_until("the way out to be named", async || {
        network.log(present[1]).contains("--rejoin 0:1:0")
    })
    .await;
    drop(waiting);
    for node in present {
        await_end(&network, node).await;
    }
    let _running = present.map(|node| start(&network, node, "--rejoin 0:0:0,0:1:0,0:2:0"));
    pay_once(&network).await;
}
