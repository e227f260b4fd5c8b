//! URLs and paths, good and bad. No message shows a password.

use proxima_store::{Location, StoreError, check};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
};

use crate::{
    outages::role,
    place::{PATIENCE, Place},
    proxy::{Flow, Proxy},
};

fn assert_discreet(shown: &(impl std::fmt::Debug + std::fmt::Display)) {
    let text = format!("{shown} {shown:?}");
    assert!(!text.contains("hunter") && !text.contains('\n'), "{text}");
}

#[test]
fn a_malformed_url_is_refused_without_being_quoted() {
    let urls = [
        "",
        "hunter2",
        "user:hunter2@host/db",
        "host=db password=hunter2",
        "mysql://user:hunter2@host/db",
        "postgres:user:hunter2@host/db",
        "postgres:/user:hunter2@host/db",
        "postgres://user:hunter2",
        "postgres://user:hunter2@host:port/db",
        "postgres://user:hunter2@[::1/db",
        "postgres://user:hunter/2@host/db",
        "postgres://user:12/hunter2@host/db",
        "postgres://user:12?hunter2@host/db",
        "postgres://user:12#hunter2@host/db",
        "postgres://user:a@hunter/2@host/db",
        "postgres://user:hunter%ff@host/db",
        "postgres://host/db&password=hunter2",
        "postgres://host/db?password=a&hunter2",
        "postgres://host/db?passwd=hunter2",
        "postgres://host/db?sslmode=require?password=hunter2",
        "postgres://host?dbname=db?password=hunter2",
        "postgres://host/db?user=me;password=hunter2",
    ];
    for url in urls {
        let error = Location::postgres(url).expect_err(url);
        assert!(matches!(error, StoreError::Url(_)) && !error.is_retryable());
        assert_discreet(&error);
    }
}

#[test]
fn a_location_shows_only_host_port_and_database() {
    let urls = [
        "postgres://user:hunter2@host:6000/db",
        "postgresql://user:hunter%2F2@host:6000/db?sslmode=require",
        "postgres://user:hunter@2@host:6000/db",
        "postgres://host:6000/db?user=user&password=hunter2==",
        "\u{feff}postgres://user:hunter2@host:6000/db\r\n",
    ];
    for url in urls {
        let location = Location::new(Some(url), "unused").unwrap();
        assert_eq!(location.to_string(), "Postgres at host:6000/db");
        assert_discreet(&location);
    }
    let embedded = Location::new(None, "store.sqlite").unwrap();
    assert_eq!(embedded.to_string(), "SQLite file store.sqlite");
}

#[test]
fn a_url_may_leave_out_its_host() {
    for url in [
        "postgres://user:hunter2@/db?host=/socket/dir",
        "postgres://user:hunter2@:5432/db?host=%2Fsocket%2Fdir",
        "postgres:///db?host=/socket/dir&user=user",
        "postgres://user@%2Fsocket%2Fdir/db",
    ] {
        let location = Location::postgres(url).expect(url);
        assert_eq!(location.to_string(), "Postgres at /socket/dir:5432/db");
        assert!(location.is_on_this_machine());
    }
    let remote = Location::postgres("postgres://user:hunter2@/db?host=remote").unwrap();
    assert_eq!(remote.to_string(), "Postgres at remote:5432/db");
    assert!(!remote.is_on_this_machine());
}

#[test]
fn a_parameter_that_is_not_obeyed_is_named() {
    let with = |query| Location::postgres(&format!("postgres://user:hunter2@host/db?{query}"));
    for (query, name) in [
        ("channel_binding=require", "channel_binding"),
        ("sslnegotiation=direct", "sslnegotiation"),
        ("connect_timeout=10", "connect_timeout"),
        ("target_session_attrs=primary", "target_session_attrs"),
    ] {
        let location = with(query).unwrap();
        assert!(matches!(location.warnings(), [warning] if warning.contains(name)));
    }
    let obeyed = with("channel_binding=prefer&sslnegotiation=postgres&sslrootcert=system");
    assert_eq!(obeyed.unwrap().warnings(), [""; 0]);
    for (query, cause) in [
        ("sslcrl=revoked.pem", "sslcrl is not supported"),
        ("gssencmode=require", "gssencmode"),
        (
            "sslrootcert=system&sslmode=verify-ca",
            "needs sslmode=verify-full",
        ),
        ("sslmode=disable&channel_binding=require", "contradicts"),
    ] {
        let error = with(query).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
        assert_discreet(&error);
    }
}

/// This is the crate that the driver takes its roots from. See `crates/node/no-public-roots`.
#[test]
fn the_driver_trusts_no_root_of_its_own() {
    assert_eq!(webpki_roots::TLS_SERVER_ROOTS.len(), 0);
}

/// The store's error for a server that answers every sign-in with this one.
async fn refusal(code: &str, message: &str) -> StoreError {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let location = Location::postgres(&format!("postgres://me@{address}/db?sslmode=disable"));
    let fields = format!("SFATAL\0C{code}\0M{message}\0\0");
    let length = (4 + fields.len() as u32).to_be_bytes();
    let answering = async {
        let (mut client, _) = listener.accept().await.unwrap();
        let mut start_up = vec![0; client.read_u32().await.unwrap() as usize - 4];
        client.read_exact(&mut start_up).await.unwrap();
        let answer = [b"E", &length[..], fields.as_bytes()].concat();
        client.write_all(&answer).await.unwrap();
    };
    let location = location.unwrap().with_deadline(PATIENCE);
    tokio::join!(check(&location), answering).0.unwrap_err()
}

#[tokio::test]
async fn a_poolers_errors_are_told_apart_by_their_words() {
    for (code, message) in [
        ("XX000", "Max client connections reached"),
        ("XX000", "MaxClientsInSessionMode: max clients reached"),
        ("08P01", "no more connections allowed (max_client_conn)"),
    ] {
        let error = refusal(code, message).await;
        assert!(matches!(error, StoreError::TooManyConnections { .. }));
    }
    for (code, message, is_passing) in [
        ("XX000", "Tenant or user not found", false),
        ("08P01", "SASL authentication failed", false),
        ("XX000", "Couldn't connect to compute node", true),
        ("08P01", "query_wait_timeout", true),
    ] {
        assert_eq!(refusal(code, message).await.is_retryable(), is_passing);
    }
}

#[tokio::test]
async fn check_says_why_a_server_cannot_be_used() {
    assert_eq!(check(&Place::postgres().location).await, Ok(()));
    let (_, unprivileged) = role("").await;
    let (mut wrong_password, mut no_database) = (unprivileged.clone(), unprivileged.clone());
    wrong_password.set_query(Some("password=hunter3"));
    no_database.set_path("/absent");
    let cases = [
        (unprivileged, "GRANT CREATE"),
        (wrong_password, "password authentication failed"),
        (no_database, "does not exist"),
    ];
    for (url, cause) in cases {
        let location = (Location::postgres(url.as_str()).unwrap()).with_deadline(PATIENCE);
        let error = check(&location).await.unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
        assert!(!error.is_retryable());
        assert_discreet(&error);
    }
    let proxy = Proxy::start().await;
    proxy.set(Flow::Down);
    assert!(check(&proxy.location).await.unwrap_err().is_retryable());
}

#[tokio::test]
async fn check_creates_no_file() {
    let place = Place::sqlite();
    let directory = place.directory.as_ref().unwrap().path();
    assert_eq!(check(&place.location).await, Ok(()));
    let nowhere = Location::embedded(directory.join("absent/store.sqlite"));
    let error = check(&nowhere).await.unwrap_err();
    assert!(error.to_string().ends_with("its directory does not exist"));
    assert!(!place.open_at(&nowhere).await.unwrap_err().is_retryable());
    assert_eq!(directory.read_dir().unwrap().count(), 0);
}

#[test]
fn a_replacing_url_keeps_the_stored_tls_or_is_refused() {
    const FULL: &str = "?sslmode=verify-full&sslrootcert=/my%20ca.pem";
    let cases = [
        (FULL, "", Some(FULL)),
        (FULL, "?sslmode=verify-full", Some(FULL)),
        (
            FULL,
            "?sslrootcert=/new",
            Some("?sslrootcert=/new&sslmode=verify-full"),
        ),
        (FULL, "?sslmode=verify-ca", None),
        (FULL, "?sslmode=require", None),
        (FULL, "?sslmode=verify-full&sslmode=disable", None),
        (FULL, "?sslrootcert=system", None),
        ("?sslrootcert=system", "", Some("?sslrootcert=system")),
        ("?sslrootcert=system", "?sslrootcert=/new", None),
        (
            "?sslmode=require&sslcert=/c&sslkey=/k&port=1",
            "?sslmode=",
            Some("?sslmode=&sslmode=require&sslcert=/c&sslkey=/k"),
        ),
        ("?sslmode=require", "?sslmode=prefer", None),
        ("?sslmode=require", FULL, Some(FULL)),
        ("?channel_binding=require", "?channel_binding=prefer", None),
        ("", "?sslmode=disable", None),
        ("?sslmode=disable", "", Some("")),
    ];
    let url = |password: &str, query: &str| format!("postgres://me:{password}@db/ledger{query}");
    for (stored, given, expected) in cases {
        let merged = proxima_store::with_tls_of(&url("old", stored), &url("new", given));
        let expected = expected.map(|query| url("new", query));
        assert_eq!(merged, Ok(expected), "{stored} and then {given}");
    }
}
