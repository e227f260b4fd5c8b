//! What the live page is told.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::{Duration, Instant},
};

use proxima_ledger::Mode;
use serde_json::{Value, json};

use crate::{
    front::{Act, start_behind_fronts},
    harness::{Net, Raw, eventually},
};

const BOAST: u64 = 1 << 40;

/// Claims ever more traffic, and a huge backlog.
fn boast(status: &mut Value) {
    static COUNT: AtomicU64 = AtomicU64::new(BOAST);
    let count = COUNT.fetch_add(BOAST, Relaxed);
    let lane = json!({"source": 0, "destination": 1, "mode": "receipt"});
    status["traffic"] = json!({
        "settled": {"2pc": count, "receipt": count, "digest": count},
        "sent": [{"lane": lane, "items": count}],
    });
    status["outbound"] = json!([{"lane": lane, "sent": 9, "delivered": 0, "backlog_items": BOAST}]);
}

#[tokio::test]
async fn one_liar_sets_no_figure_and_a_dead_validator_shows() {
    let (mut net, _fronts) = start_behind_fronts(Net::plan(2, 4), |seat, asked| {
        match (seat.1, &*asked.path) {
            (0, "/v1/status") => Act::Edit(boast),
            _ => Act::Pass,
        }
    })
    .await;
    let (alice, bob) = (net.account(0, 0), net.account(1, 0).address());
    let mut nonce = 0;
    let (lane, rates) = eventually("a rate on the lane and in its destination", async || {
        net.settle(&net.pay(&alice, bob, 1, nonce, Mode::Receipt))
            .await;
        nonce += 1;
        let overview = Raw::get(&net.gateway, "/v1/overview").await.json;
        let lane = overview["lanes"][0].clone();
        let rates = overview["shards"][1]["settled_per_second"].clone();
        let is_positive = |rate: &Value| rate.as_f64() > Some(0.0);
        (is_positive(&lane["items_per_second"]) && is_positive(&rates["receipt"]))
            .then_some((lane, rates))
    })
    .await;
    // Surveys are at least two seconds apart, so no honest rate is above the count.
    for figure in [
        &lane["items_per_second"],
        &lane["backlog_items"],
        &rates["receipt"],
    ] {
        assert!(figure.as_f64().unwrap() <= nonce as f64, "{lane} {rates}");
    }
    assert_eq!(
        (&rates["2pc"], &rates["digest"]),
        (&json!(0.0), &json!(0.0))
    );

    let _hanging_up = net.kill((1, 2)).await;
    eventually("the validator to show as silent", async || {
        let overview = Raw::get(&net.gateway, "/v1/overview").await.json;
        let validators = overview["shards"][1]["validators"].as_array()?.iter();
        let states: Vec<_> = validators.map(|it| it["state"].clone()).collect();
        (states == ["ready", "ready", "silent", "ready"]).then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_path_has_the_debit_and_then_the_credit() {
    let net = Net::running(2, 1).await;
    let (alice, bob) = (net.account(1, 0), net.account(0, 0).address());
    let transfer = net.pay(&alice, bob, 1, 0, Mode::Digest);
    let id = net.settle(&transfer).await;
    let path = Raw::get(&net.gateway, &format!("/v1/transfers/{id}/path")).await;
    let steps = json!([
        {"id": id, "status": "in_flight", "shard": 1, "height": 1},
        {"id": id, "status": "settled", "shard": 0, "height": 1},
    ]);
    assert_eq!(path.json, json!({"steps": steps, "unanswered": []}));
    let unknown = Raw::get(&net.gateway, &format!("/v1/transfers/{bob}/path")).await;
    assert_eq!(unknown.json, json!({"steps": [], "unanswered": []}));
}

#[tokio::test]
async fn a_sampled_latency_covers_the_links_and_not_the_wait_for_an_overview() {
    let mut net = Net::plan(2, 1);
    net.config.link.delay_ms = Some(100);
    let net = net.start().await;
    let (alice, bob) = (net.account(0, 0), net.account(1, 0).address());
    let (mut nonce, mut slowest) = (0, Duration::ZERO);
    let latency = eventually("a latency", async || {
        let started = Instant::now();
        net.settle(&net.pay(&alice, bob, 1, nonce, Mode::Receipt))
            .await;
        nonce += 1;
        let height = async || {
            let status = net.gateway.node().coordinator_status().await.ok()?;
            (status.shards[1].height.0 == nonce).then_some(())
        };
        eventually("the coordinator has the credit's header", height).await;
        slowest = slowest.max(started.elapsed());
        let overview = Raw::get(&net.gateway, "/v1/overview").await.json;
        Some(overview["latency"].clone()).filter(|it| *it != json!({}))
    })
    .await;
    assert_eq!(latency.as_object().unwrap().len(), 1, "{latency}");
    // The batch goes up and down, and the credit's header up again.
    let median_ms = latency["receipt"]["median_ms"].as_f64().unwrap();
    let possible = 300.0..=slowest.as_secs_f64() * 1_000.0;
    assert!(possible.contains(&median_ms), "{latency} {slowest:?}");
}
