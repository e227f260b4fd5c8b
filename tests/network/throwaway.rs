//! The faults that `compare` injects into its throwaway network.

use std::{fs, path::Path, time::Duration};

use proxima_client::Client;
use proxima_cluster::{ClusterError, NodeId, Settings, Throwaway};
use proxima_ledger::{Mode, Transfer};
use proxima_queues::shaping::Cut;
use tokio::time::sleep;

use crate::harness::{PROGRAM, room_for, validator, wait_until};

const COORDINATOR: NodeId = NodeId::Coordinator { replica: 0 };
/// Something that a fault should prevent would have happened many times over by then.
const A_WHILE: Duration = Duration::from_secs(2);

/// Two shards of one validator each.
async fn start() -> Throwaway {
    let mut network = Throwaway::new(Path::new(PROGRAM)).await.unwrap();
    let settings = Settings {
        validators: Some(1),
        ..Settings::default()
    };
    network.start(&settings).await.unwrap();
    network
}

fn client(network: &Throwaway, node: NodeId) -> Client {
    Client::new(&network.api_of(node).unwrap()).unwrap()
}

/// Has shard 0's faucet pay shard 1's, and returns once shard 0 has debited it.
async fn pay(network: &Throwaway, nonce: u64) {
    let (faucets, source) = (
        network.dir().faucets().unwrap(),
        client(network, validator(0, 0)),
    );
    let transfer = Transfer {
        from: faucets[0].address(),
        to: faucets[1].address(),
        amount: 1,
        nonce,
        mode: Mode::Receipt,
        existing_only: false,
    };
    let signed = faucets[0].sign(transfer, network.dir().genesis().unwrap().chain_id());
    wait_until("the debit", async || {
        let _ = source.submit(&signed.into()).await;
        (source.account(transfer.from).await).is_ok_and(|it| it.nonce > nonce)
    })
    .await;
}

/// Shard 1 makes one block for each payment, and no other.
async fn credits(network: &Throwaway) -> u64 {
    let status = client(network, validator(1, 0))
        .node()
        .validator_status()
        .await;
    status.unwrap().height.0
}

async fn finish(mut network: Throwaway, payments: u64) {
    network.await_ready().await.unwrap();
    wait_until("the credits", async || credits(&network).await == payments).await;
    assert!(network.deaths().is_empty());
    let dir = network.dir().path().to_owned();
    network.discard().await.unwrap();
    assert!(!dir.exists());
}

async fn wait_for_cuts(network: &Throwaway, node: NodeId, count: usize) {
    let log = || fs::read_to_string(network.dir().log_file(node)).unwrap();
    wait_until("the cut", async || {
        log().matches("links are cut off").count() == count
    })
    .await;
}

#[tokio::test]
async fn a_cut_stops_frames_but_not_the_api_and_outlasts_a_restart() {
    let (_room, mut network) = (room_for(1).await, start().await);
    for (nonce, (node, cut)) in (0..).zip([
        (validator(1, 0), Cut::FromCoordinators),
        (COORDINATOR, Cut::FromAll),
    ]) {
        network.cut_off(node, cut).await.unwrap();
        network.cut_off(node, cut).await.unwrap();
        wait_for_cuts(&network, node, 1).await;
        pay(&network, nonce).await;
        network.crash(node).await.unwrap();
        network.restart(node).unwrap();
        wait_for_cuts(&network, node, 2).await;
        sleep(A_WHILE).await;
        client(&network, node).healthz().await.unwrap();
        let destination = client(&network, validator(1, 0)).node();
        wait_until("a status", async || {
            destination.validator_status().await.is_ok()
        })
        .await;
        assert_eq!(credits(&network).await, nonce);
        network.reconnect(node).await.unwrap();
        wait_until("the credit", async || credits(&network).await > nonce).await;
    }
    finish(network, 2).await;
}

#[tokio::test]
async fn a_paused_node_is_silent_until_it_is_resumed() {
    let (_room, mut network) = (room_for(1).await, start().await);
    network.pause(COORDINATOR).unwrap();
    network.pause(COORDINATOR).unwrap();
    pay(&network, 0).await;
    let paused = client(&network, COORDINATOR).with_timeout(A_WHILE);
    assert!(paused.healthz().await.is_err());
    assert_eq!(credits(&network).await, 0);
    network.resume(COORDINATOR).unwrap();
    // It is still paused when the network is discarded.
    wait_until("the credit", async || credits(&network).await == 1).await;
    network.pause(COORDINATOR).unwrap();
    finish(network, 1).await;
}

#[tokio::test]
async fn a_crashed_node_is_no_death_and_restarts_from_its_store() {
    let (_room, mut network) = (room_for(1).await, start().await);
    let node = validator(1, 0);
    pay(&network, 0).await;
    wait_until("the credit", async || credits(&network).await == 1).await;
    network.crash(node).await.unwrap();
    network.crash(node).await.unwrap();
    assert!(client(&network, node).healthz().await.is_err());
    pay(&network, 1).await;
    network.restart(node).unwrap();
    network.restart(node).unwrap();
    let unknown = network.crash(validator(1, 1)).await;
    assert!(matches!(unknown, Err(ClusterError::NoSuchNode(_))));
    finish(network, 2).await;
}
