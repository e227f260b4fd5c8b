//! A coordinator that is told to stop sends its clients and peers elsewhere first.

use proxima_cluster::NodeId;

use crate::harness::{Database, Network, wait_until};

#[tokio::test]
async fn a_draining_coordinator_is_unready_and_unlisted_and_still_settles() {
    let database = Database::create().await;
    let flags = format!("--validators 1 --coordinators 2 {}", database.flag());
    let mut network = Network::init(&flags).await;
    let mut up = network.sandbox.command("up --dir net");
    // It outlasts the test, so no step can be late for it.
    up.env("PROXIMA_DRAIN_MS", "3600000");
    network.resume_by(up).await;
    let [leaving, staying] = [0, 1].map(|replica| NodeId::Coordinator { replica });
    let listed = async || Some(network.client(staying).coordinators().await.ok()?.len());
    wait_until("both to be listed", async || listed().await == Some(2)).await;

    network.signal(leaving, "TERM");
    wait_until("it to leave the list", async || listed().await == Some(1)).await;
    let refusal = network.client(leaving).readyz().await.unwrap_err();
    assert!(refusal.to_string().contains("about to stop"), "{refusal}");
    let tls = proxima_tls::Roots::default().client_config();
    let http = reqwest::Client::builder().tls_backend_preconfigured(tls);
    let url = format!("{}/v1/network", network.entry(leaving).api);
    let answer = http.no_proxy().build().unwrap().get(url).send().await;
    assert_eq!(answer.unwrap().headers()["connection"], "close");
    network
        .json(&format!("wallet send {} 5", "0".repeat(64)))
        .await;
    for coordinator in [leaving, staying] {
        network.kill(coordinator).await;
    }
}
