//! The client against servers that answer well and badly.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use proxima_client::{
    Access, Client, ClientError, Failure,
    api::{
        Accepted, ApiError, CoordinatorList, ErrorCode, HistoryQuery, Submission, SubmitResult,
        Submitted, parse_submitted,
    },
};
use proxima_ledger::{Address, Height, Mode, ShardId, TransferId, ValidatorIndex};
use proxima_testkit::Ledger;

use crate::server::{Reply, serve};

async fn always(reply: fn() -> Reply) -> Client {
    Client::new(&serve(move |_, _| reply()).await).unwrap()
}

async fn error_from(reply: fn() -> Reply) -> ClientError {
    let client = always(reply).await;
    let error = client.network().await.unwrap_err();
    assert!(
        error
            .to_string()
            .starts_with(&format!("{}/v1/network: ", client.url()))
    );
    error
}

#[tokio::test]
async fn what_the_client_submits_is_what_a_node_reads() {
    let mut ledger = Ledger::new(1, 1);
    let (chain, sender) = (ledger.chain.id(), ledger.account(0, 0));
    let transfer = ledger.draft(&sender, sender.address(), 25, Mode::TwoPhase);
    let good = Submission::from(sender.sign(transfer, chain));
    let url = serve(move |_, body| match parse_submitted(body, chain).unwrap() {
        Submitted::One(one) => Reply::json(&Accepted {
            id: one.signed.transfer.id(chain),
        }),
        Submitted::Many(many) => {
            let admit =
                |each: Result<Submission, ApiError>| Ok(each?.signed.verify(chain)?.transfer_id());
            Reply::json(
                &many
                    .into_iter()
                    .map(admit)
                    .map(SubmitResult::from)
                    .collect::<Vec<_>>(),
            )
        }
    });
    let client = Client::new(&url.await).unwrap();
    let mut bad = good;
    bad.signed.transfer.amount += 1;
    let id = good.signed.transfer.id(chain);
    assert_eq!(client.submit(&good).await, Ok(id));
    let results = client.submit_all(&[bad, good]).await.unwrap();
    assert_eq!(
        results[0].as_ref().unwrap_err().code,
        ErrorCode::BadSignature
    );
    assert_eq!(results[1], Ok(id));

    let error = always(|| Reply::bytes(200, "[]"))
        .await
        .submit_all(&[good])
        .await
        .unwrap_err();
    assert_eq!(
        error.failure,
        Failure::Malformed("0 results for 1 transfers".into())
    );
}

#[tokio::test]
async fn routes_have_their_documented_paths() {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let log = seen.clone();
    let url = serve(move |url, _| {
        log.lock()
            .unwrap()
            .push(url[url::Position::BeforePath..].to_owned());
        Reply::json(&CoordinatorList {
            coordinators: vec!["00000000000000ab".into()],
        })
    });
    let client = Client::new(url.await.trim_start_matches("http://")).unwrap();
    let (address, wait) = (Address([0; 32]), Duration::from_millis(5));
    let _ = client
        .history(
            address,
            &HistoryQuery {
                before: Some("1&2".into()),
                limit: None,
            },
        )
        .await;
    let _ = client.outcomes(Height(3), wait).await;
    let _ = client.shard_outcomes(ShardId(1), Height(3), wait).await;
    let _ = client.node().metrics().await;
    let _ = client.node().block(Height(7)).await;
    let _ = client
        .validator(ShardId(1), ValidatorIndex(2))
        .metrics()
        .await;
    let _ = client.coordinators().await.unwrap()[0]
        .coordinator_status()
        .await;
    let expected = [
        &format!("/v1/accounts/{address}/history?before=1%262"),
        "/v1/outcomes?from=3&wait_ms=5",
        "/v1/shards/1/outcomes?from=3&wait_ms=5",
        "/metrics",
        "/v1/blocks/7",
        "/v1/shards/1/validators/2/metrics",
        "/v1/coordinators",
        "/v1/coordinators/00000000000000ab/status",
    ];
    assert_eq!(*seen.lock().unwrap(), expected);
}

#[tokio::test]
async fn a_refusal_keeps_its_code_and_retry_after_and_spells_out_control_characters() {
    let error = error_from(|| Reply::refusal(ErrorCode::PoolFull, "full\n\x1b[2J")).await;
    assert_eq!(
        error.api_error(),
        Some(&ApiError::new(ErrorCode::PoolFull, r"full\n\u{1b}[2J"))
    );
    let wait = Some(Duration::from_secs(1));
    assert!(matches!(error.failure, Failure::Refused { retry_after, .. } if retry_after == wait));
    assert!(error.is_retryable());
    assert!(
        !error_from(|| Reply::refusal(ErrorCode::Unfunded, ""))
            .await
            .is_retryable()
    );
}

#[tokio::test]
async fn only_the_apis_own_not_found_means_unknown() {
    let id = TransferId([1; 32]);
    let node = always(|| Reply::refusal(ErrorCode::NotFound, "unknown")).await;
    assert_eq!(node.transfer(id).await, Ok(None));
    let stranger = always(|| Reply::bytes(404, "<html>")).await;
    let failure = stranger.transfer(id).await.unwrap_err().failure;
    assert_eq!(
        failure,
        Failure::Status {
            status: 404,
            retry_after: None
        }
    );
}

#[tokio::test]
async fn a_server_that_misbehaves_gives_an_error_that_says_how() {
    assert!(matches!(
        error_from(|| Reply::HangUp).await.failure,
        Failure::Unreachable(_)
    ));
    assert!(matches!(
        error_from(|| Reply::bytes(200, "<html>")).await.failure,
        Failure::Malformed(_)
    ));
    assert_eq!(
        error_from(|| Reply::Endless).await.failure,
        Failure::TooLarge
    );
    let redirect = || Reply::Http {
        status: 302,
        headers: "Location: /again\r\n".into(),
        body: Vec::new(),
    };
    assert!(matches!(
        error_from(redirect).await.failure,
        Failure::Status { status: 302, .. }
    ));

    let deadline = Duration::from_millis(50);
    let silent = always(|| Reply::Silence).await.with_timeout(deadline);
    assert_eq!(
        silent.healthz().await.unwrap_err().failure,
        Failure::Timeout(deadline)
    );
}

/// Making a client sends nothing.
#[test]
fn an_unusable_url_is_refused_without_its_password() {
    for url in [
        "",
        "ftp://localhost",
        "http://localhost:port",
        "ftp://me:secret@localhost",
        "https://me:secret/2@localhost",
        "https://me:12/secret@localhost",
        "https://me:12?secret@localhost",
        "https://me:12#secret@localhost",
        "localhost/?token=secret",
    ] {
        let error = Client::new(url).unwrap_err();
        assert!(matches!(error.failure, Failure::Url(_)), "{error}");
        assert!(!error.to_string().contains("secret"));
    }
}

#[test]
fn a_password_or_token_is_never_shown() {
    let token = Access::default().with_token("Bearer hunter2\r\n").unwrap();
    let cases = [
        ("https://me:hunter2@host/gw/", Access::default(), false),
        ("http://hunter2@host/gw", Access::default(), true),
        ("http://me:hunter2@localhost/gw", Access::default(), false),
        ("host/gw", token.clone(), true),
    ];
    for (url, access, is_exposed) in cases {
        let client = Client::with_access(url, &access).unwrap();
        assert!(client.url().ends_with("host/gw"), "{}", client.url());
        assert!(!format!("{client:?} {access:?}").contains("hunter2"));
        assert_eq!(client.exposes_secret(), is_exposed, "{url}");
    }
    let both = Client::with_access("https://me:hunter2@host", &token).unwrap_err();
    assert!(both.to_string().ends_with("give only one of them"));
    for malformed in ["", "two words", "t\u{f6}ken", "a\u{1}"] {
        assert!(Access::default().with_token(malformed).is_err());
    }
}
