//! The client and the audit behind a proxy's rate limit.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use proxima_client::{
    Client, Cluster, Failure, Node,
    api::ErrorCode,
    audit::{AuditReport, FindingKind as Kind, Options, Start, audit},
};

use crate::{
    network::{Network, assert_finds, settled_ledger},
    server::{Reply, serve},
};

fn limit(status: u16, retry_after: Option<&str>, body: &str) -> Reply {
    Reply::Http {
        status,
        headers: retry_after.map_or(String::new(), |it| format!("Retry-After: {it}\r\n")),
        body: body.into(),
    }
}

/// `proxy` is given each request's number and path, and answers those that it turns away.
async fn audit_through(
    patience: Duration,
    proxy: impl Fn(u32, &str) -> Option<Reply> + Send + Sync + 'static,
) -> AuditReport {
    let network = Network::of(&settled_ledger());
    let (chain, served, requests) = (network.chain.clone(), network.served(), AtomicU32::new(0));
    let url = serve(move |url, _| {
        proxy(requests.fetch_add(1, Relaxed), url.path()).unwrap_or_else(|| served.answer(url))
    });
    let gateway = Client::new(&url.await).unwrap();
    let cluster = Cluster::discover(gateway.with_limit_patience(patience)).await;
    audit(
        chain,
        &cluster.unwrap(),
        Options::default(),
        Start::Earliest,
    )
    .await
}

#[tokio::test]
async fn an_audit_waits_out_any_form_of_refusal_and_finds_what_it_would_without() {
    let report = audit_through(Duration::from_secs(120), |nth, _| match nth % 16 {
        1 => Some(limit(429, None, "")),
        5 => Some(limit(503, None, "<html>Service Temporarily Unavailable")),
        9 => Some(limit(429, Some("0"), r#"{"error": {"code": "slow_down"}}"#)),
        13 => Some(limit(503, Some("Wed, 21 Oct 2015 07:28:00 GMT"), "")),
        _ => None,
    });
    assert_eq!(report.await, Network::of(&settled_ledger()).audit().await);
}

#[tokio::test]
async fn a_limit_that_never_lifts_fails_the_audit_and_blames_no_validator() {
    for route in ["/status", "/blocks", "/accounts/"] {
        let report = audit_through(Duration::from_millis(100), move |_, path| {
            path.contains(route).then(|| limit(429, None, ""))
        });
        let report = report.await;
        assert_finds(&report, &[Kind::Unreachable], "a rate limit cut the audit");
        assert!(!report.to_string().contains("left out"), "{report}");
    }
}

#[tokio::test]
async fn a_request_is_repeated_no_sooner_than_the_proxy_asks_and_only_for_a_proxy() {
    let server = async |first: fn() -> Reply| {
        let requests = Arc::new(AtomicU32::new(0));
        let counter = requests.clone();
        let url = serve(move |_, _| match counter.fetch_add(1, Relaxed) {
            0 => first(),
            _ => Reply::bytes(200, ""),
        });
        (url.await, requests)
    };
    let (url, requests) = server(|| limit(429, Some("1"), "")).await;
    let (client, started) = (Client::new(&url).unwrap(), Instant::now());
    client.healthz().await.unwrap();
    assert!(started.elapsed() >= Duration::from_secs(1));
    assert_eq!((requests.load(Relaxed), client.limited().refusals), (2, 1));

    let (url, _) = server(|| limit(429, Some("18446744073709551615"), "")).await;
    let error = Client::new(&url).unwrap().healthz().await.unwrap_err();
    assert!(matches!(
        error.failure,
        Failure::Limited { status: 429, .. }
    ));

    let (url, _) = server(|| Reply::refusal(ErrorCode::PoolFull, "full")).await;
    let error = Client::new(&url).unwrap().healthz().await.unwrap_err();
    assert_eq!(error.code(), Some(ErrorCode::PoolFull));

    let (url, _) = server(|| limit(429, None, "")).await;
    let error = Node::at(&url).unwrap().metrics().await.unwrap_err();
    assert!(matches!(error.failure, Failure::Status { status: 429, .. }));
}
