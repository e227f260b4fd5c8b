use std::collections::BTreeSet;

use proxima_client::Client;
use proxima_ledger::{ShardId, ValidatorIndex, snapshot::Retention};
use serde_json::{Value, json};

use crate::harness::{Net, Raw, scrape};

async fn series(node: &Client) -> BTreeSet<String> {
    let page = String::from_utf8(node.get_bytes("/metrics").await.unwrap()).unwrap();
    page.lines()
        .map(|line| line.rsplit_once(' ').unwrap().0.to_owned())
        .collect()
}

#[tokio::test]
async fn bad_requests_get_json_errors_and_add_no_series() {
    let net = Net::running(1, 1).await;
    let history = format!("/v1/accounts/{}/history", net.account(0, 0).address());
    for node in net.clients() {
        let before = series(&node).await;
        for nth in 0..20 {
            Raw::get(&node, &format!("/v1/nothing/{nth}"))
                .await
                .assert_refused(404, "not_found", "/openapi.json");
            Raw::get(&node, &format!("/v1/transfers/{nth}"))
                .await
                .assert_refused(400, "malformed_field", "`id`");
        }
        let wrong_method = Raw::send("PURGE", &node, "/v1/transfers", []).await;
        wrong_method.assert_refused(405, "method_not_allowed", "POST");
        assert_eq!(wrong_method.headers["allow"], "POST");
        assert_eq!(wrong_method.headers["x-request-id"].len(), 36);
        Raw::get(&node, &format!("{history}?before=1-0&limit=many"))
            .await
            .assert_refused(400, "malformed_field", "`limit`");
        Raw::get(&node, &format!("{history}?before=then"))
            .await
            .assert_refused(400, "malformed_field", "`before`");
        assert_eq!(Raw::send("HEAD", &node, "/healthz", []).await.status, 200);
        assert_eq!(series(&node).await, before);
        assert_eq!(
            scrape(&node)
                .await
                .sum("proxima_http_requests_total", &[("route", "unmatched")]),
            20.0
        );
    }
    for (path, words) in [
        ("/v1/shards/1/outcomes", "no shard 1"),
        ("/v1/shards/0/validators/1/status", "no validator 1"),
        (
            "/v1/coordinators/0000000000000000/metrics",
            "no live coordinator",
        ),
    ] {
        Raw::get(&net.gateway, path)
            .await
            .assert_refused(404, "not_found", words);
    }
}

#[tokio::test]
async fn a_validator_gives_its_settings_at_its_own_url_and_through_the_gateway() {
    let mut net = Net::plan(1, 1);
    net.config.link.delay_ms = Some(3);
    net.config.limits.hints = Some(0);
    let mut launch = net.launch((0, 0));
    launch.config.delivery = "coded".parse().unwrap();
    launch.config.node.retention =
        Retention::new("64".parse().ok(), "16".parse().ok()).with_bytes("8MiB".parse().ok());
    let _validator = launch.start(None).unwrap();
    net.start_coordinator();
    let expected = json!({
        "storage": "embedded SQLite", "delivery": "coded",
        "regions": [], "region_layout": null, "coordinator_region": null,
        "retain_blocks": 64, "retain_bytes": 8 << 20, "snapshot_blocks": 16,
        "tuning": {
            "limits.hints": 0, "link.delay_ms": 3, "timing.block_interval_ms": 10,
            "timing.database_deadline_ms": 30_000, "timing.failover_ms": 20_000,
        },
    });
    let proxied = net.gateway.validator(ShardId(0), ValidatorIndex(0));
    for node in [net.validator((0, 0)).node(), proxied] {
        assert_eq!(json!(node.settings().await.unwrap()), expected);
    }
}

fn references(value: &Value) -> Vec<&str> {
    match value {
        Value::Array(elements) => elements.iter().flat_map(references).collect(),
        Value::Object(fields) => {
            let own = fields.get("$ref").and_then(Value::as_str);
            own.into_iter()
                .chain(fields.values().flat_map(references))
                .collect()
        }
        _ => Vec::new(),
    }
}

#[tokio::test]
async fn the_description_is_whole_and_every_route_in_it_is_served() {
    let net = Net::running(1, 1).await;
    for (node, routes) in net.clients().into_iter().zip([31, 21]) {
        let description = Raw::get(&node, "/openapi.json").await.json;
        for reference in references(&description) {
            assert!(
                description.pointer(&reference[1..]).is_some(),
                "{reference} leads nowhere"
            );
        }
        let paths = description["paths"].as_object().unwrap();
        assert_eq!(paths.len(), routes);
        for (pattern, operations) in paths {
            let parts = pattern
                .split('/')
                .map(|part| if part.starts_with('{') { "0" } else { part });
            let method = if operations.get("post").is_some() {
                "POST"
            } else {
                "GET"
            };
            let answer = Raw::send(method, &node, &parts.collect::<Vec<_>>().join("/"), []).await;
            assert!(
                matches!(answer.status, 200 | 400 | 404),
                "{pattern}: {answer:?}"
            );
            assert!(
                scrape(&node)
                    .await
                    .sum("proxima_http_requests_total", &[("route", pattern)])
                    > 0.0,
                "{pattern}"
            );
        }
    }
}
