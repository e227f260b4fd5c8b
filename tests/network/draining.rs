//! A coordinator that is told to stop sends its clients and peers elsewhere first.

use proxima_cluster::NodeId;

use crate::harness::{Database, Network, Running, room_for, signal, wait_until};

#[tokio::test]
async fn a_draining_coordinator_is_unready_and_unlisted_and_still_settles() {
    let (_room, database) = (room_for(1).await, Database::create().await);
    let flags = format!("--validators 1 --coordinators 2 {}", database.flag());
    let network = Network::start(&flags).await;
    let [leaving, staying] = [0, 1].map(|replica| NodeId::Coordinator { replica });
    network.kill(leaving).await;
    let config = "net/nodes/coordinator-0/config.toml";
    let mut command = (network.sandbox).command(&format!("coordinator --config {config}"));
    // It outlasts the test, so no step can be late for it.
    let process = Running::start(command.env("PROXIMA_DRAIN_MS", "3600000"));
    let listed = async || Some(network.client(staying).coordinators().await.ok()?.len());
    wait_until("both to be listed", async || listed().await == Some(2)).await;

    signal(process.pid, "TERM");
    wait_until("it to leave the list", async || listed().await == Some(1)).await;
    let refusal = network.client(leaving).readyz().await.unwrap_err();
    assert!(refusal.to_string().contains("about to stop"), "{refusal}");
    let tls = proxima_files::tls::Roots::default().client_config();
    let http = reqwest::Client::builder().tls_backend_preconfigured(tls);
    let url = format!("{}/v1/network", network.entry(leaving).api);
    let answer = http.no_proxy().build().unwrap().get(url).send().await;
    assert_eq!(answer.unwrap().headers()["connection"], "close");
    network
        .json(&format!("wallet send {} 5", "1".repeat(64)))
        .await;
}
