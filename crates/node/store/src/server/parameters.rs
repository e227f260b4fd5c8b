//! The parameters of a Postgres URL: which are obeyed, which ignored aloud, and which refused.

use url::Url;

use crate::StoreError;

/// The driver would log any other with its value, which may be the tail of a password.
const FOR_DRIVER: [&str; 9] = [
    "application_name",
    "dbname",
    "host",
    "hostaddr",
    "options",
    "password",
    "port",
    "sslmode",
    "user",
];

const TLS_FILES: [&str; 3] = ["sslrootcert", "sslcert", "sslkey"];

const OWN_DEADLINE: &str = "timing.database_deadline_ms bounds each wait";

/// A name, the values that ask for nothing more than is done, and what is done.
const IGNORED: [(&str, &[&str], &str); 14] = [
    (
        "channel_binding",
        &["disable", "prefer"],
        "the sign-in is not bound to the TLS session, so use sslmode=verify-full to know the server",
    ),
    ("client_encoding", &["UTF8", "utf8"], "text is UTF-8"),
    ("connect_timeout", &[], OWN_DEADLINE),
    (
        "fallback_application_name",
        &[],
        "a connection is named after its schema",
    ),
    ("gssencmode", &["disable"], "only TLS encrypts"),
    ("keepalives", &["1"], OWN_DEADLINE),
    ("keepalives_count", &[], OWN_DEADLINE),
    ("keepalives_idle", &[], OWN_DEADLINE),
    ("keepalives_interval", &[], OWN_DEADLINE),
    ("pgbouncer", &["true"], "a pooler is recognised unaided"),
    (
        "sslnegotiation",
        &["postgres"],
        "TLS is asked for in the usual way, which every server accepts too",
    ),
    ("sslsni", &["1"], "the host's name is always sent"),
    (
        "target_session_attrs",
        &["any"],
        "the one host is used, and must be writable",
    ),
    ("tcp_user_timeout", &[], OWN_DEADLINE),
];

macro_rules! refusals {
    ($($name:literal),+) => {
        [$(($name, concat!("libpq's parameter ", $name, " is not supported; leave it out"))),+]
    };
}

/// To ignore one of these would trust more, or sign in otherwise, than the URL says.
const REFUSED: [(&str, &str); 11] = refusals![
    "krbsrvname",
    "passfile",
    "require_auth",
    "requirepeer",
    "service",
    "ssl_max_protocol_version",
    "ssl_min_protocol_version",
    "sslcertmode",
    "sslcrl",
    "sslcrldir",
    "sslpassword"
];

/// Known parameters, in the URL's order. One with an empty value is left out, as libpq does.
pub(super) struct Parameters(Vec<(String, String)>);

impl Parameters {
    pub fn of(url: &Url) -> Result<Self, StoreError> {
        let mut given: Vec<(String, String)> = url.query_pairs().into_owned().collect();
        for (key, value) in &given {
            if let Some((_, refusal)) = REFUSED.iter().find(|(name, _)| name == key) {
                return Err(StoreError::Url(refusal));
            }
            if key == "gssencmode" && value == "require" {
                return Err(StoreError::Url(
                    "gssencmode=require is not supported; use sslmode",
                ));
            }
            let ignored = IGNORED.iter().map(|(name, ..)| name);
            let mut known = FOR_DRIVER.iter().chain(&TLS_FILES).chain(ignored);
            // With a wrong separator, `password=...` becomes part of the value before it.
            if !known.any(|name| name == key) || (key != "password" && value.contains("password="))
            {
                return Err(StoreError::Url(
                    "it has an unknown parameter after the ?, or a password with a ? or & that is \
                     not percent-encoded",
                ));
            }
        }
        given.retain(|(_, value)| !value.is_empty());
        Ok(Self(given))
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        let last = self.0.iter().rfind(|(key, _)| key == name);
        last.map(|(_, value)| value.as_str())
    }

    /// Whether it asks for something that only TLS can give, whatever its `sslmode`.
    pub fn needs_tls(&self) -> bool {
        self.get("channel_binding") == Some("require")
            || self.get("sslnegotiation") == Some("direct")
    }

    pub fn for_driver(&self) -> impl Iterator<Item = &(String, String)> {
        (self.0.iter()).filter(|(key, _)| FOR_DRIVER.contains(&key.as_str()))
    }

    /// A warning for each parameter that is ignored. None quotes a value.
    pub fn warnings(&self) -> Vec<String> {
        let asks_more = |name, done: &[&str]| self.get(name).is_some_and(|it| !done.contains(&it));
        (IGNORED.iter())
            .filter(|(name, done, _)| asks_more(name, done))
            .map(|(name, _, instead)| format!("the database URL's {name} is ignored: {instead}"))
            .collect()
    }
}
