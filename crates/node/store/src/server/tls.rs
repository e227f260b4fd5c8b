//! Gives `sslmode` and `sslrootcert` the meaning that they have in libpq.

use std::{
    env,
    path::{self, Path},
};

use proxima_files::tls::Roots;
use proxima_files::{FileError, read_text};
use sqlx::postgres::{PgConnectOptions, PgSslMode};

use super::Parameters;
use crate::StoreError;

/// The value of `sslrootcert` that names no file.
pub(super) const SYSTEM: &str = "system";
const DEFAULT_ROOT_FILE: &str = ".postgresql/root.crt";

pub(super) struct Tls {
    mode: PgSslMode,
    root: Option<String>,
    certificate: Option<String>,
    key: Option<String>,
}

impl Tls {
    /// `mode` is the driver's reading of the URL and `PGSSLMODE`.
    pub fn new(url: &Parameters, mode: PgSslMode, is_socket: bool) -> Result<Self, StoreError> {
        let setting = |name: &str| {
            let variable = || env::var(format!("PG{}", name.to_uppercase())).ok();
            (url.get(name).map(String::from).or_else(variable)).filter(|value| !value.is_empty())
        };
        let root = setting("sslrootcert");
        let trusts_system = root.as_deref() == Some(SYSTEM);
        let needs_tls = url.needs_tls();
        let mode = match mode {
            // libpq uses no TLS on a socket, whatever the mode.
            _ if is_socket => PgSslMode::Disable,
            _ if trusts_system && setting("sslmode").is_none() => PgSslMode::VerifyFull,
            PgSslMode::VerifyFull => mode,
            _ if trusts_system => {
                return Err(StoreError::Url(
                    "sslrootcert=system needs sslmode=verify-full, since anyone can get a \
                     certificate from a public authority",
                ));
            }
            PgSslMode::Disable if needs_tls => {
                return Err(StoreError::Url(
                    "sslmode=disable contradicts channel_binding=require or sslnegotiation=direct",
                ));
            }
            PgSslMode::Allow | PgSslMode::Prefer if needs_tls => PgSslMode::Require,
            // The driver would never try TLS, even with a server that demands it.
            PgSslMode::Allow => PgSslMode::Prefer,
            _ => mode,
        };
        Ok(Self {
            mode,
            root,
            certificate: setting("sslcert"),
            key: setting("sslkey"),
        })
    }

    /// Reads the files, because the driver would report a missing one as an outage, and not name it.
    pub fn apply(&self, mut options: PgConnectOptions) -> Result<PgConnectOptions, FileError> {
        if matches!(self.mode, PgSslMode::Disable) {
            return Ok(options.ssl_mode(self.mode));
        }
        if let Some(certificate) = &self.certificate {
            options = options.ssl_client_cert_from_pem(pem(certificate, read_text)?);
        }
        if let Some(key) = &self.key {
            options = options.ssl_client_key_from_pem(pem(key, read_text)?);
        }
        let Some(roots) = self.roots()? else {
            return Ok(options.ssl_mode(self.mode));
        };
        let mode = match self.mode {
            PgSslMode::Require => PgSslMode::VerifyCa,
            mode => mode,
        };
        Ok(options.ssl_mode(mode).ssl_root_cert_from_pem(roots.into()))
    }

    /// The roots to verify the server by, in PEM. `None` if it is not to be verified.
    fn roots(&self) -> Result<Option<String>, FileError> {
        let default_file = env::home_dir().unwrap_or_default().join(DEFAULT_ROOT_FILE);
        let read = |file: &_| Roots::read(file).map(|roots| roots.to_pem());
        match (self.mode, self.root.as_deref()) {
            (PgSslMode::Prefer, _) => Ok(None),
            (_, Some(SYSTEM)) => Ok(Some(Roots::system().to_pem())),
            (_, Some(root)) => pem(root, read).map(Some),
            (_, None) if default_file.exists() => read(&default_file).map(Some),
            (PgSslMode::VerifyFull, None) => Ok(Some(Roots::system().to_pem())),
            (PgSslMode::VerifyCa, None) => Err(FileError::new(
                &default_file,
                "it does not exist, and sslmode=verify-ca needs a CA; name its file with sslrootcert",
            )),
            (_, None) => Ok(None),
        }
    }
}

/// A setting names a file, or in a variable may be the PEM text itself.
fn pem(
    setting: &str,
    read: impl Fn(&Path) -> Result<String, FileError>,
) -> Result<String, FileError> {
    if setting.trim_start().starts_with("-----BEGIN") {
        Ok(setting.into())
    } else {
        read(&path::absolute(setting).unwrap_or_else(|_| setting.into()))
    }
}
