//! A Postgres server, as its URL describes it.

mod parameters;
mod strictness;
mod tls;

use std::{fmt, net::IpAddr};

use proxima_files::FileError;
use sqlx::{ConnectOptions, postgres::PgConnectOptions};
use url::Url;

use crate::StoreError;
use parameters::Parameters;
pub use strictness::with_tls_of;
use tls::Tls;

pub(crate) struct Server {
    options: PgConnectOptions,
    tls: Tls,
    pub warnings: Vec<String>,
    pub is_on_this_machine: bool,
}

impl Server {
    /// No certificate is read here: it may lie in a container that is yet to start.
    pub fn from_url(text: &str) -> Result<Self, StoreError> {
        let (mut url, has_host) = parse_url(text)?;
        let parameters = Parameters::of(&url)?;
        (url.query_pairs_mut().clear()).extend_pairs(parameters.for_driver());
        let mut options = PgConnectOptions::from_url(&url).map_err(|_| {
            StoreError::Url("its sslmode, port, hostaddr or a percent escape has a bad value")
        })?;
        let has_host = has_host || parameters.get("host").is_some();
        if !has_host {
            options = options.host(PgConnectOptions::new_without_pgpass().get_host());
        }
        let is_socket = options.get_socket().is_some() || options.get_host().starts_with('/');
        let is_on_this_machine = match parameters.get("hostaddr") {
            Some(address) => is_loopback(address),
            None => !has_host || is_socket || is_loopback(options.get_host()),
        };
        Ok(Self {
            tls: Tls::new(&parameters, options.get_ssl_mode(), is_socket)?,
            // Poolers refuse a start-up parameter that they do not know, and no float is stored.
            options: options.extra_float_digits(None).disable_statement_logging(),
            warnings: parameters.warnings(),
            is_on_this_machine,
        })
    }

    /// For one connection. Certificates are read each time, so a renewed one needs no restart.
    pub fn options(&self) -> Result<PgConnectOptions, FileError> {
        self.tls.apply(self.options.clone())
    }
}

/// The URL, and whether it had a host. If not, `localhost` holds that place.
fn parse_url(text: &str) -> Result<(Url, bool), StoreError> {
    const FORM: &str = "expected postgres://USER:PASSWORD@HOST:PORT/DATABASE, with any of \
                        @ / ? # & % in the password percent-encoded";
    // The text may come from a file that an editor saved.
    let text = text.trim_start_matches('\u{feff}').trim();
    let (scheme, rest) = text.split_once("://").ok_or(StoreError::Url(FORM))?;
    let authority = rest.split(['/', '?']).next().unwrap_or_default();
    let (user, rest) = rest.split_at(authority.rfind('@').map_or(0, |at| at + 1));
    // libpq lets the host be left out after a user or before a port, and the URL standard does not.
    let has_host = !rest.is_empty() && !rest.starts_with([':', '/', '?']);
    let filler = if has_host { "" } else { "localhost" };
    let url = Url::parse(&format!("{scheme}://{user}{filler}{rest}"))
        .map_err(|_| StoreError::Url(FORM))?;
    // An unescaped password spills into the path or the fragment, and messages show the path.
    let has_spilled = url.path().contains(['@', '=']) || url.fragment().is_some();
    if matches!(url.scheme(), "postgres" | "postgresql") && !has_spilled {
        Ok((url, has_host))
    } else {
        Err(StoreError::Url(FORM))
    }
}

fn is_loopback(host: &str) -> bool {
    match host.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(address) => address.is_loopback() || address.is_unspecified(),
        Err(_) => host.eq_ignore_ascii_case("localhost"),
    }
}

impl fmt::Display for Server {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let options = &self.options;
        let host =
            (options.get_socket()).map_or(options.get_host().into(), |path| path.to_string_lossy());
        let database = options.get_database().unwrap_or(options.get_username());
        let port = options.get_port();
        write!(formatter, "Postgres at {host}:{port}/{database}")
    }
}
