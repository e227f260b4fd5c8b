//! URLs and paths, good and bad. No message shows a password.

use proxima_store::{Location, StoreError, check};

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
