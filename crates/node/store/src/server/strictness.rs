//! Keeps a URL that replaces another from checking the server less.

use sqlx::postgres::PgSslMode;
use url::form_urlencoded;

use super::{Parameters, parse_url, tls::SYSTEM};
use crate::StoreError;

const TLS_PARAMETERS: [&str; 6] = [
    "sslmode",
    "sslrootcert",
    "sslcert",
    "sslkey",
    "channel_binding",
    "sslnegotiation",
];

/// What a URL demands by itself, least first. `PGSSLMODE` does not count, as it is not stored.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Strictness {
    Plain,
    Optional,
    Encrypted,
    KnownIssuer,
    KnownHost,
}

impl Strictness {
    fn of(url: &Parameters) -> Self {
        let root = url.get("sslrootcert");
        let by_mode = match url.get("sslmode").and_then(|mode| mode.parse().ok()) {
            Some(PgSslMode::Disable) => return Self::Plain,
            Some(PgSslMode::VerifyFull) => Self::KnownHost,
            Some(PgSslMode::VerifyCa) => Self::KnownIssuer,
            Some(PgSslMode::Require) => Self::Encrypted,
            None if root == Some(SYSTEM) => Self::KnownHost,
            _ if url.needs_tls() => Self::Encrypted,
            _ => Self::Optional,
        };
        if by_mode == Self::Encrypted && root.is_some() {
            return Self::KnownIssuer;
        }
        by_mode
    }
}

/// `given`, with each TLS parameter of `stored` that it leaves out. `None` if it would still check
/// the server less than `stored` does.
pub fn with_tls_of(stored: &str, given: &str) -> Result<Option<String>, StoreError> {
    let read = |text: &str| Parameters::of(&parse_url(text)?.0);
    let (before, asked) = (read(stored)?, read(given)?);
    let mut merged = given.trim().to_owned();
    if Strictness::of(&before) > Strictness::Optional {
        let query = stored.trim().split_once('?').unwrap_or_default().1;
        for parameter in query.split('&') {
            let (name, _) =
                (form_urlencoded::parse(parameter.as_bytes()).next()).unwrap_or_default();
            if TLS_PARAMETERS.contains(&&*name) && asked.get(&name).is_none() {
                merged.push(if merged.contains('?') { '&' } else { '?' });
                merged.push_str(parameter);
            }
        }
    }
    let after = read(&merged)?;
    let pins_a_ca = |url: &Parameters| {
        Strictness::of(url) >= Strictness::KnownIssuer
            && url.get("sslrootcert").is_some_and(|root| root != SYSTEM)
    };
    let is_as_strict = Strictness::of(&after) >= Strictness::of(&before)
        && (pins_a_ca(&after) || !pins_a_ca(&before));
    Ok(is_as_strict.then_some(merged))
}
