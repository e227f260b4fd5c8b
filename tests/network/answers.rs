//! What the gateway, the wallet, a load and an audit say once blocks are pruned.

use std::{fs, net::TcpListener};

use proxima_client::{
    Client,
    api::{HistoryQuery, Stage},
};
use proxima_cluster::NodeId;
use proxima_ledger::{AccountKey, Address, Height, Mode, ShardId, Transfer, TransferId};
use serde_json::{Value, json};

use crate::harness::{
    Network, Sandbox, assert_all_settled, room_for, validator, wait_for, wait_until,
};

const COORDINATOR: NodeId = NodeId::Coordinator { replica: 0 };

/// Restarts a node with a changed configuration, and gives the one that it had.
async fn reconfigure(
    network: &mut Network,
    node: NodeId,
    change: impl Fn(&str) -> String,
) -> String {
    let file = network.dir().config_file(node);
    let before = fs::read_to_string(&file).unwrap();
    network.kill(node).await;
    fs::write(file, change(&before)).unwrap();
    network.restart(node).await;
    before
}

/// Gives one validator of a network that has not started a window of its own.
fn keep_blocks(network: &Network, node: NodeId, count: u64) {
    let file = network.dir().config_file(node);
    let text = fs::read_to_string(&file).unwrap();
    fs::write(file, format!("retain_blocks = {count}\n{text}")).unwrap();
}

/// Has a shard's faucet pay 1, and waits until a block has debited it.
async fn debit(network: &Network, shard: u16, to: Address, mode: Mode) -> (TransferId, Height) {
    let faucet = &network.dir().faucets().unwrap()[usize::from(shard)];
    let (node, from) = (network.client(validator(shard, 0)), faucet.address());
    let account = wait_for("the faucet", async || node.account(from).await.ok()).await;
    let transfer = Transfer {
        from,
        to,
        amount: 1,
        nonce: account.nonce,
        mode,
        existing_only: true,
    };
    let chain = network.dir().genesis().unwrap().chain_id();
    let height = wait_for("the debit", async || {
        // A validator that has just started may refuse it at first.
        let _ = node.submit(&faucet.sign(transfer, chain).into()).await;
        let now = node.account(from).await.ok()?;
        (now.nonce > account.nonce).then_some(now.height)
    });
    (transfer.id(chain), height.await)
}

fn faucet(network: &Network, shard: u16) -> Address {
    network.dir().faucets().unwrap()[usize::from(shard)].address()
}

/// Makes blocks until the first validator of a shard has pruned all that it has now.
async fn prune_all_so_far(network: &Network, shard: u16) {
    let (node, own) = (network.client(validator(shard, 0)), faucet(network, shard));
    let (_, height) = debit(network, shard, own, Mode::Receipt).await;
    while node.node().snapshots().await.unwrap().oldest_block <= height {
        debit(network, shard, own, Mode::Receipt).await;
    }
}

/// The first answer that is not "later". `None` says that the transfer is pruned.
async fn stage(node: &Client, id: TransferId) -> Option<Stage> {
    wait_for("an answer", async || match node.transfer(id).await {
        Err(error) if error.is_retryable() => None,
        Err(error) if error.is_pruned() => Some(None),
        answer => Some(Some(answer.unwrap().expect("it was sent").status)),
    })
    .await
}

async fn path(gateway: &Client, id: TransferId) -> Option<Value> {
    match gateway.get_bytes(&format!("/v1/transfers/{id}/path")).await {
        Err(error) if error.is_pruned() => None,
        answer => Some(serde_json::from_slice(&answer.unwrap()).unwrap()),
    }
}

#[tokio::test]
async fn a_transfer_is_in_flight_for_as_long_as_a_shard_holds_its_money() {
    let _room = room_for(1).await;
    let mut network = Network::start("--validators 1 --retain-blocks 4 --snapshot-blocks 2").await;
    let (gateway, payee) = (network.gateway(), faucet(&network, 1));
    let [source, destination] = [0, 1].map(|shard| network.client(validator(shard, 0)));
    let mut strangers = (0..).map(|index| AccountKey::derive(b"stranger", index).address());
    let stranger = strangers.find(|it| proxima_ledger::shard_of(it, 2) == ShardId(1));
    // A source takes nothing for a shard until it has heard from it.
    debit(&network, 0, payee, Mode::Digest).await;

    // The relay cannot reach the destination, so the batches and the escrow outlive their block.
    let nowhere = TcpListener::bind("127.0.0.1:0").unwrap();
    let config = fs::read_to_string(network.dir().config_file(validator(1, 0))).unwrap();
    let peer = config
        .lines()
        .find_map(|it| it.strip_prefix("peer_listen = "));
    let silent = format!("\"{}\"", nowhere.local_addr().unwrap());
    let cut_off = |text: &str| text.replace(peer.unwrap(), &silent);
    let connected = reconfigure(&mut network, COORDINATOR, cut_off).await;
    let (escrowed, _) = debit(&network, 0, payee, Mode::TwoPhase).await;
    let (credited, _) = debit(&network, 0, payee, Mode::Receipt).await;
    let (refused, _) = debit(&network, 0, stranger.unwrap(), Mode::Digest).await;
    prune_all_so_far(&network, 0).await;
    for id in [escrowed, credited, refused] {
        assert_eq!(stage(&source, id).await, Some(Stage::InFlight));
        assert_eq!(stage(&gateway, id).await, Some(Stage::InFlight));
        let steps = json!([{"id": id, "status": "in_flight", "shard": 0, "height": null}]);
        assert_eq!(path(&gateway, id).await.unwrap()["steps"], steps);
    }
    let (refused_late, _) = debit(&network, 0, stranger.unwrap(), Mode::Receipt).await;
    let proof = network.begin(&format!("wallet proof {credited}")).finish();
    proof.await.assert_refused(1, "still in flight");

    // The destination deals with them, and the source makes no block that could take its replies.
    let stall = |text: &str| format!("{text}\n[timing]\nblock_interval_ms = 3600000\n");
    let running = reconfigure(&mut network, validator(0, 0), stall).await;
    // The interval begins with the first block after a start.
    debit(&network, 0, faucet(&network, 0), Mode::Receipt).await;
    reconfigure(&mut network, COORDINATOR, |_| connected.clone()).await;
    wait_until("the proofs of delivery", async || {
        let status = source.node().validator_status().await;
        status.is_ok_and(|it| it.outbound.iter().all(|lane| lane.delivered == lane.sent))
    })
    .await;
    prune_all_so_far(&network, 1).await;
    assert_eq!(stage(&destination, refused).await, Some(Stage::InFlight));
    for id in [escrowed, refused, refused_late] {
        assert_eq!(stage(&gateway, id).await, Some(Stage::InFlight));
    }
    assert_eq!(stage(&gateway, credited).await, None);
    assert_eq!(path(&gateway, credited).await, None);

    reconfigure(&mut network, validator(0, 0), |_| running.clone()).await;
    for (id, end) in [(escrowed, Stage::Settled), (refused, Stage::Refunded)] {
        let ended = wait_for("its end", async || {
            Some(stage(&gateway, id).await).filter(|it| *it != Some(Stage::InFlight))
        });
        assert_eq!(ended.await, Some(end));
    }
}

#[tokio::test]
async fn a_payment_whose_credit_is_pruned_is_said_to_have_ended() {
    let _room = room_for(1).await;
    let mut network = Network::init("--validators 1 --snapshot-blocks 2").await;
    keep_blocks(&network, validator(1, 0), 4);
    network.resume("").await;
    let payee = faucet(&network, 1);
    let send = format!("wallet send {payee} 5 --key net/keys/faucet-0.key");
    let id = network.json(&send).await["id"]
        .as_str()
        .unwrap()
        .parse()
        .unwrap();
    prune_all_so_far(&network, 1).await;

    let repeat = network.begin(&format!("{send} --nonce 0")).finish().await;
    assert_eq!(repeat.status.code(), Some(1));
    let ending = "has ended, in a block that is pruned";
    assert!(repeat.stderr.contains(ending), "{repeat:?}");
    let path = path(&network.gateway(), id).await.unwrap();
    assert_eq!(
        (&path["steps"][0]["shard"], &path["pruned"]),
        (&json!(0), &json!([1]))
    );

    let audit = network.begin("audit").finish().await.succeeded().stdout;
    let gap = "Gap: blocks 1 to ";
    assert!(
        audit.starts_with("Audit passed, with gaps") && audit.contains(gap),
        "{audit}"
    );
}

#[tokio::test]
async fn history_reaches_back_as_far_as_two_of_four_validators_keep_it() {
    let _room = room_for(1).await;
    let mut network = Network::init("--shards 1 --snapshot-blocks 2").await;
    for (index, count) in [(0, 4), (1, 8), (2, 12)] {
        keep_blocks(&network, validator(0, index), count);
    }
    network.resume("").await;
    let (gateway, second_longest) = (network.gateway(), network.client(validator(0, 2)));
    let own = network.json("wallet address").await["address"].clone();
    let own: Address = own.as_str().unwrap().parse().unwrap();
    for nonce in 0..20 {
        let sent = network.json(&format!("wallet send {own} 1")).await;
        assert_eq!(sent["nonce"], nonce.to_string());
    }
    // Each has pruned all that it will: four blocks at a time, of the twenty.
    for (index, last_pruned) in [(0, 15), (1, 11), (2, 7)] {
        (network.wait_until_pruned(validator(0, index), Height(last_pruned))).await;
    }
    let query = HistoryQuery::default();
    let kept = second_longest.history(own, &query).await.unwrap();
    assert_eq!(
        (kept.entries.len(), kept.pruned_before),
        (13, Some(Height(8)))
    );
    // A validator that is slow to answer is not waited for.
    wait_until("the history that two keep", async || {
        gateway.history(own, &query).await.unwrap() == kept
    })
    .await;
}

#[tokio::test]
async fn a_load_that_outruns_the_window_is_audited_whole() {
    let _room = room_for(1).await;
    let sandbox = Sandbox::new();
    let words = "compare --validators 1 --retain-blocks 4 --snapshot-blocks 2 --transfers 200 \
                 --rate 200 --accounts 20 --patience 120s --out out";
    let report = sandbox.json(words).await;
    assert_all_settled(&report, 200);
    let audit = &report["audit"];
    assert_eq!(
        (&audit["as_it_went"], &audit["gaps"]),
        (&json!(true), &json!([]))
    );
    // The three runs, the warm-up, and the funding of their accounts.
    assert!(audit["totals"]["transfers"].as_u64() > Some(900), "{audit}");
    assert!(audit["totals"]["heights"][0].as_u64() > Some(8), "{audit}");
    let page = sandbox.read("out/report.html");
    assert!(page.contains("the audit went along with the load"));
}

#[tokio::test]
async fn a_loads_audit_goes_along_under_a_budget_too_and_not_on_archives() {
    let _room = room_for(1).await;
    for (flags, can_prune) in [("--retain-bytes 1GiB", true), ("", false)] {
        let network = Network::start(&format!("--shards 1 --validators 1 {flags}")).await;
        assert_eq!(network.load(5).await["audit"]["as_it_went"], can_prune);
    }
}
