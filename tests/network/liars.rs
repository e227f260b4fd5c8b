//! One validator that lies on its HTTP API.

use proxima_byzantine::Misbehaviour;
use proxima_client::api::ErrorCode;
use proxima_cluster::NodeId;
use proxima_ledger::{AccountKey, Height, Mode, Transfer};

use crate::harness::{Network, room_for, validator};

/// `--byzantine` picks a shard's last validator, and the gateway asks its first.
async fn with_liar_asked_first(lie: Misbehaviour) -> Network {
    let (mut network, liar) = (Network::start("--shards 1").await, validator(0, 0));
    network.kill(liar).await;
    let entry = network.roster.nodes.iter_mut().find(|it| it.node == liar);
    (entry.unwrap().command).extend(["--strategy".into(), lie.to_string()]);
    network.restart(liar).await;
    network.wait_until_level().await;
    network
}

/// A payment through the gateway, and then a load through one that has not met the liar.
async fn pay_and_load(lie: Misbehaviour) -> Network {
    let mut network = with_liar_asked_first(lie).await;
    let friend = AccountKey::derive(b"friend", 0).address();
    let sent = network.json(&format!("wallet send {friend} 10")).await;
    assert_eq!([&sent["status"], &sent["nonce"]], ["settled", "0"]);
    let account = network.json(&format!("wallet balance {friend}")).await;
    assert_eq!([&account["balance"], &account["nonce"]], ["10", "0"]);

    let coordinator = NodeId::Coordinator { replica: 0 };
    network.kill(coordinator).await;
    network.restart(coordinator).await;
    network.load(100).await;
    network
}

/// What the liar itself answers to a transfer that every honest validator refuses as unfunded.
async fn refusal_of(lie: Misbehaviour) -> Option<ErrorCode> {
    let _room = room_for(1).await;
    let (network, key) = (pay_and_load(lie).await, AccountKey::derive(b"stranger", 0));
    let transfer = Transfer {
        from: key.address(),
        to: key.address(),
        amount: 1,
        nonce: 0,
        mode: Mode::Digest,
        existing_only: false,
    };
    let signed = key.sign(transfer, network.dir().chain().unwrap().id());
    let answer = network.client(validator(0, 0)).submit(&signed.into()).await;
    answer.err().map(|error| error.code().unwrap())
}

#[tokio::test]
async fn nothing_is_lost_to_false_conflicts() {
    let refusal = refusal_of(Misbehaviour::FalseConflict).await;
    assert_eq!(refusal, Some(ErrorCode::NonceTaken));
}

#[tokio::test]
async fn nothing_is_lost_to_dropped_submissions() {
    assert_eq!(refusal_of(Misbehaviour::DropSubmissions).await, None);
}

#[tokio::test]
async fn nothing_is_lost_to_a_validator_that_is_always_busy() {
    let refusal = refusal_of(Misbehaviour::AlwaysBusy).await;
    assert_eq!(refusal, Some(ErrorCode::PoolFull));
}

#[tokio::test]
async fn nothing_is_lost_to_false_statuses_and_an_audit_that_is_lied_to_names_the_liar() {
    let _room = room_for(1).await;
    let network = pay_and_load(Misbehaviour::FalseStatus).await;
    let (liar, friend) = (
        network.client(validator(0, 0)),
        AccountKey::derive(b"friend", 0),
    );
    let direct = format!("wallet send {} 5 --url {}", friend.address(), liar.url());
    let sent = network.json(&direct).await;
    assert_eq!(sent["status"], "settled");
    let id = sent["id"].as_str().unwrap().parse().unwrap();
    let claim = liar.transfer(id).await.unwrap().unwrap();
    assert_eq!(claim.status.as_str(), "rejected");
    let page = liar.outcomes(Height(1), Default::default()).await.unwrap();
    assert!(page.blocks.iter().all(|block| block.settled.is_empty()));

    let audit = network.begin(&format!("audit --json --url {}", network.roster.gateway));
    let finding = &audit.finish().await.json()["findings"][0];
    assert_eq!(finding["kind"], "balance");
    let message = finding["message"].as_str().unwrap();
    assert!(message.contains("validator 0"), "{message}");
}
